"""The sums between cells and limits, against the matrix that they stand for."""

import numpy as np
from scipy.linalg import block_diag

from numballoc._solver.dual.limits import Limits

TABLE = np.array([[4, np.inf, 0, 2], [1, 3, np.inf, np.inf], [np.inf, 0, np.inf, 1]])
# A row for each priced limit, and a column for each team's part of each resource.
B = np.array([
    [1, 0, 0, 0, 1, 0, 0, 0],
    [0, 0, 0, 1, 0, 0, 0, 1],
    [1, 0, 0, 0, 0, 0, 0, 0],
    [0, 1, 0, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 0, 0, 0, 1],
])  # fmt: skip


def test_each_sum_is_a_product_with_the_incidence_matrix():
    limits, rng = Limits(TABLE), np.random.default_rng(0)
    prices, usage, blocks = rng.random(5), rng.random(8), rng.random((2, 4, 4))
    assert limits.supply.tolist() == [4, 2, 1, 3, 1]
    np.testing.assert_allclose(limits.by_cell(prices).ravel(), prices @ B)
    np.testing.assert_allclose(limits.totals(usage), B @ usage)
    np.testing.assert_allclose(limits.matrix(blocks), B @ block_diag(*blocks) @ B.T)
