"""An explanation's figures, checked by changing the price and letting the job choose again."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from organisations import organisation

import numballoc
from numballoc import cluster, respond, solve


@pytest.mark.parametrize("seed", range(16))
def test_a_job_uses_a_resource_once_it_falls_that_far(seed):
    rng, n, m = np.random.default_rng(seed), 14, 4
    A, d = rng.uniform(0.2, 2, (n, m)), rng.integers(1, 3, (n, m))
    utility = ["log", "linear", numballoc.Power(-1), numballoc.TargetPriority(1.0, 2)][seed % 4]
    given = {"demands": d, "weights": rng.uniform(1, 3, n), "costs": rng.uniform(0, 0.2, m)}
    given |= {"floors": rng.choice([0, 0.7], n) * A.max(axis=1), "replicas": 1 + seed // 8 * 2}
    given |= {"teams": np.arange(n) % 2, "caps": [[2, 9, 3, 9], [9, 9, 9, 9]]}
    R, checked = [7, 5, 4, 6], 0
    result = solve(A, R, utility, **given)
    for i in range(n):
        why = result.explain(i)
        assert why.pays == pytest.approx(d[i] * (why.prices + why.team_prices + why.costs))
        assert why.shares @ (why.pays - d[i] * why.costs) == pytest.approx(result.charges[i])
        assert not why.must_fall[why.shares > 0].any()

        def choice(j, fall, i=i, why=why):
            costs = np.tile(why.pays / d[i], (n, 1))
            costs[i, j] = max(costs[i, j] - fall / d[i, j], 0)
            return respond(A, R, utility, np.zeros(m), **given | {"costs": costs}).X[i, j]

        for j in np.flatnonzero(why.must_fall > 0):
            fall = min(why.must_fall[j], why.pays[j])
            assert choice(j, fall * 0.999) == 0
            if why.reasons[j] == "too expensive":
                assert choice(j, fall * 1.001) > 0
                checked += 1
    assert checked >= 5


def test_what_a_job_cannot_use():
    A = pd.DataFrame([[1, 0, 1, 1, 1]], ["a"], [*"vwxyz"])
    quotas = {"teams": ["t"], "caps": {"t": [9, 9, 9, 0, 1]}}
    why = cluster.proportional_fairness(A, [2, 2, 0, 2, 2], demands=2, **quotas).explain("a")
    assert why.to_frame()["reason"].to_dict() == {
        "v": "runs here",
        "w": "cannot run here",
        "x": "none is on offer",
        "y": "its team's cap is 0",
        "z": "its demand does not fit",
    }
    assert why.must_fall.tolist() == [0] + [np.inf] * 4


def test_a_guarantee_shows_as_what_the_job_must_have():
    A, teams = [[1]] * 5, [0, 1, 1, 1, 1]
    result = solve(A, [2], teams=teams, guarantees=[[0.9], [0]])
    assert ["least that it must have" in str(result.explain(i)) for i in (0, 4)] == [True, False]


@pytest.mark.parametrize("utility", ["min", "leximin"])
def test_each_job_has_the_prices_of_its_own_stage(utility):
    """The first job sets the level, and takes all of the first resource."""
    result = solve([[1, 0, 0], [9, 4, 3], [9, 3, 4], [9, 4, 4]], [0.5, 1, 1], utility)
    worst, other = result.explain(0), result.explain(1)
    assert worst.pays.tolist() == pytest.approx([1, 0, 0])
    assert other.reasons == ["used up by worse-off jobs", "runs here", "too expensive"]
    assert other.must_fall[2] == pytest.approx(other.pays[2] / 4)


def test_a_plan_is_explained_in_the_units_of_the_table():
    plan = cluster.min_makespan([[10, 60], [20, 30], [20, 10]], [1, 1], work=[300, 200, 100])
    why = plan.explain(0)
    assert why.throughputs.tolist() == [10, 60]
    assert why.must_fall[0] == pytest.approx(plan.prices[0] - plan.prices[1] / 6)
    assert "fixed split" in str(cluster.isolated([[1]], [1]).explain(0))


def test_lazy_and_inexact_answers():
    A = np.array([[1.0, 6], [2, 3], [2, 1]])
    why = solve(da.from_array(A, 2), [1, 1], exact=False).explain(0)
    assert why.must_fall == pytest.approx([0.9, 0], rel=0.05) and "approximate" in str(why)
    with pytest.raises(ValueError, match="give a row below 3"):
        solve(A, [1, 1]).explain(3)


def test_a_plan_has_the_tables_of_a_result():
    A = pd.DataFrame([[1, 6], [2, 3], [2, 1], [4, 5]], [*"abcd"], ["old", "new"])
    given = {"teams": [*"xxyy"], "caps": {"x": [1, 1], "y": [3, 3]}, "weights": [9, 1, 1, 1]}
    given |= {"guarantees": {"x": [1, 0], "y": [0, 0.5]}}
    plan, result = cluster.proportional_fairness(A, [2, 2], **given), solve(A, [2, 2], **given)
    assert plan.team_prices.any() and plan.objective == result.utility
    assert (plan.jobs, plan.resources, plan.teams) == ([*"abcd"], ["old", "new"], ["x", "y"])
    for table in "to_frame", "summary", "team_summary":
        pd.testing.assert_frame_equal(getattr(plan, table)(), getattr(result, table)())
    assert str(plan.explain("b")) == str(result.explain("b"))


def test_a_closed_resource_that_is_beyond_price_costs_nothing():
    quotas = {"teams": [0, 1], "caps": [[0], [np.inf]]}
    result = solve([[1], [1]], [10], numballoc.Power(0.5), demands=2, **quotas)
    assert result.charges.tolist() == [0, 0] and result.explain(0).pays.tolist() == [np.inf]


@pytest.mark.parametrize("utility", ["min", "leximin"])
def test_under_max_min_no_faster_resource_is_called_useless(utility):
    """In these, settled jobs just fill a limit, which then needs no price."""
    seen = set()
    for n, m, teams, seed in (6, 3, 3, 8), (10, 6, 5, 10), (12, 12, 6, 20), (12, 12, 6, 44):
        p = organisation(n, m, teams, "leximin", seed)
        result = p.solve(utility)
        for i, t in enumerate(result.throughputs):
            seen |= set(np.array(result.explain(i).reasons)[p.A[i] > 1.001 * t])
    assert "used up by other jobs" in seen and "of no use, even if free" not in seen
