"""The sums between cells and limits, against the matrix that they stand for."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from numballoc._input.limits import Budgets, Limits
from numballoc._input.tree import Tree


def random_limits(seed):
    """Some limits on a random tree, and their B: a row for each, and a column for each cell."""
    rng = np.random.default_rng(seed)
    teams, m, count = rng.integers(1, 9), rng.integers(1, 4), rng.integers(4)
    number = np.append(0, 1 + rng.permutation(teams))
    parent = np.zeros(1 + teams, int)
    parent[number[1:]] = number[rng.integers(np.arange(1, 1 + teams))]
    is_below = np.identity(1 + teams)
    for node in number[1:]:
        is_below[:, node] += is_below[:, parent[node]]
    rates = rng.integers(3, size=(count, m)) * 1.5
    budgets = Budgets(rng.integers(1 + teams, size=count), rates, np.ones(count))
    of_budgets = (is_below[budgets.nodes, 1:, None] * rates[:, None]).reshape(count, teams * m)
    B = np.vstack([np.kron(is_below[:, 1:], np.identity(m)), of_budgets])
    is_listed = (rng.random(len(B)) < 0.7) & B.any(axis=1)
    return Limits(Tree.of(parent), budgets, rng.random(len(B)), is_listed), B[is_listed], teams


@pytest.mark.parametrize("seed", range(40))
def test_each_sum_is_a_product_with_the_matrix_of_rates(seed):
    (limits, B, teams), rng = random_limits(seed), np.random.default_rng(0)
    m = limits.m
    prices, usage, blocks = rng.random(len(B)), rng.random(teams * m), rng.random((teams, m, m))
    blocks += blocks.swapaxes(1, 2)
    np.testing.assert_allclose(limits.by_cell(prices).ravel(), prices @ B)
    np.testing.assert_allclose(limits.totals(usage), B @ usage)
    np.testing.assert_allclose(limits.matrix(blocks), B @ block_diag(*blocks) @ B.T)
    least = np.where(B > 0, prices[:, None], 2).min(axis=0, initial=2)
    np.testing.assert_array_equal(limits.least_by_cell(prices, 2.0).ravel(), least)
    limit, cell, rate = limits.entries(*np.divmod(np.arange(teams * m), m))
    np.testing.assert_array_equal(sparse.coo_array((rate, (limit, cell)), B.shape).toarray(), B)
