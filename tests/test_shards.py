"""Budgets for shards."""

import numpy as np
import pandas as pd
import pytest

from numballoc import rebalance, solve
from oracle import medium


def skewed():
    A, R = medium(600)
    A = A[A[:, 1].argsort()]
    return [A[:20], A[20:100], A[100:]], R


@pytest.mark.parametrize("utility", ["log", "linear", "min"])
def test_shards_alone_on_their_budgets_are_optimal_together(utility):
    shards, R = skewed()
    demands, weights = [None, 2, np.arange(500) % 3 + 1], [np.full(20, 1.5), None, 1]
    plan = rebalance(shards, R, utility, demands=demands, weights=weights, tol=1e-5)
    combine = min if utility == "min" else sum

    def total(budgets):
        pieces = zip(shards, budgets, demands, weights, strict=True)
        alone = [solve(A, b, utility, demands=d, weights=w, tol=1e-7) for A, b, d, w in pieces]
        return combine(result.utility for result in alone)

    whole = solve(
        np.vstack(shards), R, utility, tol=1e-7,
        demands=np.r_[np.ones(20), np.full(80, 2), demands[2]],
        weights=np.r_[weights[0], np.ones(580)],
    )  # fmt: skip
    scale = 610 if utility == "log" else whole.utility
    np.testing.assert_allclose(plan.budgets.sum(axis=0), R)
    assert plan.success and total(plan.budgets) >= whole.utility - 1e-5 * scale
    np.testing.assert_allclose(plan.prices, whole.prices, rtol=0.05)
    assert plan.loss == pytest.approx(whole.utility - total([R / 3] * 3), abs=2e-5 * scale)
    assert plan.present_utility == pytest.approx(plan.utility - plan.loss)
    assert plan.rel_loss == pytest.approx(plan.loss / scale, rel=1e-3) and plan.rel_loss > 0.2


def test_a_good_split_loses_nothing_and_an_infeasible_one_everything():
    shards, R = skewed()
    budgets = rebalance(shards, R).budgets
    assert rebalance(shards, R, split=budgets).rel_loss < 1e-3
    assert rebalance(shards, R, split=[R, 0 * R, 0 * R]).loss == np.inf


def test_frames_are_matched_by_label_and_unlimited_stays_unlimited():
    first, second = pd.DataFrame({"a": [1.0], "b": [0.0]}), pd.DataFrame({"b": [5.0], "a": [0.0]})
    plan = rebalance([first, second, first[:0]], {"b": 0.5, "a": np.inf}, tol=1e-8)
    assert np.isinf(plan.budgets[:, 0]).all()
    assert plan.budgets[:, 1] == pytest.approx([0, 0.5, 0], abs=1e-7)


def test_bad_input_names_its_shard():
    shards, R = skewed()
    with pytest.raises(ValueError, match=r"shards\[1\] has shape"):
        rebalance([shards[0], shards[1][:, :3]], R)
    with pytest.raises(ValueError, match="more of resource 0"):
        rebalance(shards, R, split=[R] * 3)
    with pytest.raises(ValueError, match="one per shard"):
        rebalance(shards, R, weights=[1, 2])
    shards[2][7, 1] = np.nan
    with pytest.raises(ValueError, match=r"shards\[2\]\[7\]"):
        rebalance(shards, R)


def test_exact_is_passed_on():
    shards = [np.tile([1, 3], (9, 1)), np.tile([1, 2], (3, 1))]
    plans = [rebalance(shards, [4, 2], exact=exact) for exact in (None, False)]
    assert [plan.exact for plan in plans] == [True, False]
    np.testing.assert_allclose(plans[0].budgets, [[1.5, 2], [2.5, 0]], atol=1e-9)
