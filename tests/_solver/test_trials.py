"""Some of the long run's problems, and those in which it has found a fault."""

from dataclasses import replace

import large_trials
import numpy as np
import pytest
from organisations import greatest_fair_rise, organisation

import trials


@pytest.mark.parametrize("seed", range(20, 40))
def test_a_trial_that_may_have_nested_teams_is_sound(seed):
    assert trials.check(replace(trials.draw(seed), backend="numpy"))


@pytest.mark.parametrize("seed", [*range(10), 941, 2463, 2555, 102526])
def test_a_trial_is_sound(seed):
    """The last four have a leximin level that rounding puts a hair out of reach."""
    assert trials.check(replace(trials.draw(seed, may_nest=False), backend="numpy"))


def test_a_tied_job_that_hardly_runs_is_exact_by_its_own_stake():
    trial = trials.draw(71030572, may_nest=False)
    assert 0 < trials.solve(trial).X[16].sum() < 2e-4
    assert trials.check(trial)


def test_the_least_running_time_keeps_a_cap_that_only_other_jobs_use():
    assert trials.check(replace(trials.draw(71005261, may_nest=False), backend="numpy"))


def test_steps_that_cycle_under_a_steep_utility_are_damped():
    assert trials.check(trials.draw(83027197, may_nest=False))


def test_leximin_finds_a_bottleneck_that_is_a_hair_tighter_than_the_last():
    assert large_trials.check(large_trials.draw(83190429, may_nest=False))


@pytest.mark.slow
def test_leximin_does_not_go_on_with_a_supply_of_which_only_rounding_is_left():
    """Its price would be worth too little to show that it is sold out."""
    result, _ = large_trials.solve(large_trials.draw(330021343))
    assert result.exact


def test_leximin_does_not_let_capped_teams_use_up_a_supply_that_poorer_jobs_need():
    """Filled alone, the teams that stop would take just all of it."""
    rng = np.random.default_rng(703)
    for size in 4, 3, 4, 5:  # the draws that chose this problem's shape
        rng.choice(size)
    p = organisation(40, 12, 10, "leximin", rng)
    result = p.solve("leximin")
    assert result.exact and greatest_fair_rise(p, result.X) < 1e-5


def test_the_oracle_is_right_where_a_job_gains_1e5_times_what_others_give():
    assert trials.check(replace(trials.draw(97050220, may_nest=False), backend="numpy"))


@pytest.mark.parametrize("seed", [2003481, 2005962, 2005253])
def test_a_trial_with_a_limit_that_is_nearly_sold_out_is_exact(seed):
    assert trials.check(trials.draw(seed, may_nest=False))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [251203, 265714, 228202, 229500, 232035, 245587, 253576])
def test_a_trial_is_sound_on_its_own_back_end(seed):
    """In the first two, rounding gives a limit a price. In the rest, a share underflows float32."""
    assert trials.check(trials.draw(seed, may_nest=False))


@pytest.mark.parametrize("seed", range(4))
def test_the_check_sees_a_worse_allocation(monkeypatch, seed):
    trial = replace(trials.draw(seed, may_nest=False), backend="numpy")
    result = trials.solve(trial)
    worse = replace(result, X=result.X * 0.99, usage=result.usage * 0.99)
    worse = worse if result.teams is None else replace(worse, team_usage=result.team_usage * 0.99)
    monkeypatch.setattr(trials, "solve", lambda _: worse)
    with pytest.raises(AssertionError):
        trials.check(trial)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(8), 1247, 1327])
def test_a_large_trial_is_sound(seed):
    """In the last two, leximin keeps tied jobs through many levels, and overlooks a faint price."""
    assert large_trials.check(large_trials.draw(seed, may_nest=False))


@pytest.mark.parametrize("name", ["log", "min", "leximin"])
def test_the_check_of_a_large_trial_sees_a_smaller_supply(monkeypatch, name):
    p = organisation(200, 4, 5, name, 1)
    p = replace(p, R=p.R / 4, caps=p.caps / 4)
    worse = replace(p, R=p.R * 0.99, caps=p.caps * 0.99).solve(name)
    trial = large_trials.Trial(p, name, [], None, {})
    assert large_trials.check(trial)
    monkeypatch.setattr(large_trials, "solve", lambda _: (worse, name))
    with pytest.raises(AssertionError):
        large_trials.check(trial)
