"""Which stages a solve runs, and how much work each does. Each bound guards a saving of time."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import large_trials
import numpy as np
import pytest
from organisations import organisation

from numballoc import cluster, solve
from numballoc.cluster._policies.shared import solving
from oracle import medium
from stages import named, work, working_sets

UTILITIES = ["log", "linear", "min"]


def names(result, purpose="objective"):
    return [stage.name for stage in result.stages if stage.purpose == purpose]


def test_a_small_problem_goes_straight_to_the_interior_point(capsys):
    result = solve(*medium(100), verbose=True)
    assert names(result) == ["start", "interior point", "certificate"]
    assert working_sets(result) == [100] and 5 < result.stages[1].steps < 16
    assert sum(stage.passes for stage in result.stages) <= result.nfev
    assert all(stage.seconds > 0 for stage in result.stages)
    printed = [line for line in capsys.readouterr().out.splitlines() if line.startswith("stage")]
    assert printed == list(map(str, result.stages))


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize(("n", "teams"), [(30, 0), (200, 0), (2000, 0), (2000, 20), (400, 100)])
def test_an_answer_that_need_not_be_exact_starts_with_lbfgsb(utility, n, teams):
    result = organisation(n, 4, teams, utility, 0).solve(utility, exact=False)
    assert result.success and names(result)[:2] == ["start", "L-BFGS-B"]


@pytest.mark.parametrize("n", [200, 2000])
def test_lbfgsb_needs_no_help_under_log_utility(n):
    assert names(solve(*medium(n), exact=False)) == ["start", "L-BFGS-B"]


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize(("n", "teams"), [(2000, 0), (2000, 20), (2000, 500)])
def test_the_interior_point_takes_few_steps(utility, n, teams):
    """Without its long steps it takes half as many again."""
    results = [organisation(n, 4, teams, utility, seed).solve(utility) for seed in range(3)]
    steps = [stage.steps for result in results for stage in named(result, "interior point")]
    assert np.median(steps) < {"log": 18, "linear": 23, "min": 24}[utility]


@pytest.mark.parametrize("utility", UTILITIES)
def test_a_large_problem_searches_on_a_sample_and_settles_a_working_set(utility):
    result = organisation(20_000, 4, 0, utility, 1).solve(utility)
    assert result.exact and names(result, "sample")[:2] == ["start", "L-BFGS-B"]
    assert "L-BFGS-B" not in names(result) and result.nfev < 30
    assert max(working_sets(result)) < 1500


def test_newtons_steps_reach_the_gap_in_two_or_three_passes():
    """That takes the sample's curvature, and an aim just inside the limits."""
    result = solve(*medium(60_000, 1))
    assert names(result) == ["start", "bundle"] and result.nit <= 3


def test_max_min_finds_its_level_among_the_bottlenecks():
    """Otherwise all jobs that tie among the free resources would be in the working set."""
    p = organisation(20_000, 4, 0, "min", 1)
    result = replace(p, R=p.R.sum() * np.array([0.5, 0.5, 0.5, 0.004])).solve("min")
    assert result.exact and names(result, "bottlenecks") and not working_sets(result, "objective")


def test_leftovers_are_shared_only_among_the_jobs_that_can_rise():
    result = organisation(2000, 4, 20, "min", 0).solve("min")
    assert working_sets(result, "objective") == [2000] > working_sets(result, "leftovers") > [0]


def test_copies_are_merged_before_any_pass():
    A, R = medium(50)
    result = solve(np.tile(A, (400, 1)), 400 * R)
    assert names(result)[0] == "merging" and {stage.jobs for stage in result.stages[1:]} == {50}


def test_guarantees_need_no_search_for_floors():
    A, R = medium(300)
    result = solve(A, R, teams=np.arange(300) % 2, guarantees=[R / 3, R / 2])
    assert {stage.purpose for stage in result.stages} == {"guarantees", "objective"}


@pytest.mark.parametrize("utility", UTILITIES)
@pytest.mark.parametrize("teams", [0, 20])
def test_a_warm_start_saves_work(utility, teams):
    p = organisation(20_000, 4, teams, utility, 2)
    before = p.solve(utility)
    p.A[:5] *= [1, 1.2, 0.9, 1.1]
    cold, warm = p.solve(utility), p.solve(utility, prices=before)
    assert warm.exact and not any("sample" in stage.purpose for stage in warm.stages)
    assert not named(warm, "L-BFGS-B") if teams == 0 else work(warm) < 0.7 * work(cold)


def test_after_a_change_in_the_other_jobs_polishing_is_enough():
    """To follow the path again would take three times the steps."""
    (stage,) = named(organisation(6000, 16, 0, "log", 0).solve(), "interior point")
    assert stage.passes > 2 and stage.steps < 30


@pytest.mark.parametrize("seed", range(3))
def test_float32_shares_are_settled_only_to_their_rounding(seed):
    """To aim at the accuracy of float64 takes twice the passes, and cannot succeed."""
    p = organisation(12_000, 4, 0, "log", seed)
    result = replace(p, A=p.A.astype(np.float32)).solve()
    assert result.exact and named(result, "interior point")[0].passes <= 3


@pytest.mark.slow
def test_fifty_resources_take_few_passes():
    """It takes twice as many if an unused resource's price is not lowered to the highest bid, or
    if an outdated curvature is kept. The sample's are fewer if worthless ones keep a least price.
    """
    rng, n, m = np.random.default_rng(2), 30_000, 50
    A = rng.uniform(0.1, np.linspace(0.3, 1.0, m), (n, m)).astype(np.float32)
    result = solve(A, n * rng.uniform(0.1, 1.0, m) / 1.5 ** np.arange(m))
    assert result.nfev <= 7 and sum(stage.passes for stage in result.stages) < 135


def test_the_prices_may_move_further_than_the_working_sets_margins():
    """In a box that is only as wide as those, each of these takes a second, larger working set."""
    for seed in [6, 3], [7, 3]:
        (size,) = working_sets(organisation(20_000, 4, 20, "log", seed).solve())
        assert size < 2000


@pytest.mark.slow
def test_polishing_keeps_a_price_within_a_narrow_range_of_optimal_ones(monkeypatch):
    """Whole jobs fill the limits. If the prices drift, it takes over 800 steps."""
    monkeypatch.setattr("numballoc._solver.route.screening_pays", lambda *_: False)
    result = organisation(100_000, 4, 1000, "linear", [54, 6]).solve("linear", exact=True)
    assert result.exact and named(result, "interior point")[0].steps < 60


@pytest.mark.slow
def test_a_level_that_starts_from_tied_prices_takes_one_working_set(monkeypatch):
    """The tied jobs must be taken off the usage just as the first pass counted them."""
    p, results = organisation(100_000, 4, 0, "min", [0, 100_000]), []

    def recorded(*arguments, solve=solving.solve_problem, **options):
        results.append(solve(*arguments, **options))
        return results[-1]

    monkeypatch.setattr(solving, "solve_problem", recorded)
    assert cluster.water_filling(p.A, p.R, demands=p.demands).exact
    assert max(working_sets(results[0])) < 5000


def test_a_job_that_changes_places_gives_a_linear_problem_no_curvature():
    """Here one does, outside the working set. With a secant through that, it takes 2,600 steps."""
    result, _ = large_trials.solve(large_trials.draw(420000252))
    assert result.exact and sum(stage.steps for stage in named(result, "interior point")) < 100
    assert result.X[result.X > 0].min() > 1e-8


def test_a_steep_path_survives_a_very_short_predictor():
    """Its marginal utilities range over 140 orders of magnitude."""
    cases = Path(__file__).parents[3] / "shared" / "acceptance"
    if not cases.exists():
        pytest.skip("the acceptance cases are not at hand")
    code = "import cases, run; assert run.solve(cases.random_case(575096227), exact=True).exact"
    subprocess.run([sys.executable, "-c", code], cwd=cases, check=True)
