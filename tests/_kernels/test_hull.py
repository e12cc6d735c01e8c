"""Properties of the hull solver: the public `lower_hull`, and the compiled kernel via `respond`."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import numballoc
import oracle
from numballoc import lower_hull
from strategies import points, priced_jobs, shapes, table

pytestmark = pytest.mark.usefixtures("each_sweep")


def corners(a, p):
    hull = lower_hull(a, p)
    return np.r_[0, a[hull]], np.r_[0, p[hull]]


def test_the_papers_example():
    a, p = [1, 2, 3, 5], [1, 1, 4, 6]
    assert lower_hull(a, p).tolist() == [1, 3]
    assert numballoc.respond([a], np.ones(4), "log", p).X.tolist() == [[0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("a", "p", "expected"),
    [
        ([1, 2, 3], [1, 2, 3], [2]),
        ([2, 2, 2], [3, 1, 1], [1]),
        ([0, 0], [1, 0], []),
        ([1, 3, 2], [0, 0, 0], [1]),
        ([3, 1, 2], [9, 1, 4], [1, 2, 0]),
        ([], [], []),
    ],
)
def test_ties_and_degenerate_points(a, p, expected):
    assert lower_hull(a, p).tolist() == expected


@given(points())
def test_the_hull_is_convex_and_below_every_point(job):
    a, p = job
    x, y = corners(a, p)
    assert (np.diff(x) > 0).all() and x[-1] == a.max()
    slopes = np.diff(y) / np.diff(x)
    assert (slopes >= 0).all() and (np.diff(slopes) >= -1e-12 * slopes[1:]).all()
    assert (p >= np.interp(a, x, y) - 1e-12).all()


@given(st.integers(1, 9).flatmap(lambda m: table((2, m), st.integers(0, 6).map(float))))
def test_only_true_corners_are_listed(job):
    x, y = corners(*job)
    slopes = [Fraction(int(dy), int(dx)) for dx, dy in zip(np.diff(x), np.diff(y), strict=True)]
    assert all(left < right for left, right in pairwise(slopes))


@given(points(), st.floats(0, 1))
def test_the_hull_is_the_linear_programs_cost(job, fraction):
    a, p = job
    t = fraction * a.max()
    assert np.interp(t, *corners(a, p)) == pytest.approx(oracle.cheapest(a, p, t), abs=1e-4)


@given(points(), st.integers(-900, 900), st.integers(-900, 900))
def test_the_hull_ignores_units(job, a_power, p_power):
    a, p = job
    assert lower_hull(a * 2.0**a_power, p * 2.0**p_power).tolist() == lower_hull(a, p).tolist()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", oracle.SHAPES)
@settings(max_examples=50)
@given(priced_jobs(most_jobs=70, most_resources=7))
def test_the_kernel_agrees_with_all_pairs(name, dtype, case):
    A, prices, extras = case
    oracle.assert_best_responses(oracle.SHAPES[name], A.astype(dtype), prices, **extras)


@settings(max_examples=40)
@given(shapes, priced_jobs(most_jobs=3))
def test_the_kernel_pays_the_linear_programs_cost(shape, case):
    A, prices, _ = case
    unit = prices.max() or 1
    for a, x in zip(A, numballoc.respond(A, prices + 1, shape.utility, prices).X, strict=True):
        assert x @ prices / unit == pytest.approx(
            oracle.cheapest(a, prices / unit, a @ x), abs=1e-4
        )


@given(priced_jobs(), st.sampled_from([-900, -100, -20, 20, 100, 900]), st.booleans())
def test_the_kernel_at_extreme_scales(case, power, single):
    A, prices, extras = case
    A = A.astype(np.float32) if single and abs(power) <= 100 else A
    R, scale = np.ones(len(prices)), A.dtype.type(2.0**power)
    plain = numballoc.respond(A, R, "log", prices, **extras)
    scaled = numballoc.respond(A * scale, R, "log", prices, **extras)
    weight = oracle.full(extras["weights"], (len(A),)).sum()
    expected = plain.dual_value + weight * power * np.log(2)
    assert scaled.dual_value == pytest.approx(expected, rel=1e-5 if single else 1e-12)
    plain, scaled = (numballoc.respond(A * s, R, "linear", prices * float(s)) for s in (1, scale))
    assert scaled.dual_value == pytest.approx(plain.dual_value * float(scale), rel=1e-6, abs=0)


@pytest.mark.parametrize("m", [1, 2, 3, 4, 5, 33])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_whole_and_partial_tiles_of_every_width(m, dtype):
    rng = np.random.default_rng(m)
    A = rng.uniform(0.1, 3, (101, m)).astype(dtype)
    demands, weights = rng.integers(1, 5, A.shape), rng.integers(1, 5, 101)
    oracle.assert_best_responses(oracle.SHAPES["log"], A, rng.random(m), demands, weights)


def test_a_price_of_minus_zero_is_free():
    assert numballoc.respond([[1, 2]], [1, 1], "log", [-0.0, -0.0]).X.tolist() == [[0, 1]]


def test_a_hull_with_a_corner_at_every_resource():
    a = np.arange(1.0, 1025)
    assert lower_hull(a, a**2).tolist() == list(range(1024))
    # log a - 1e-6 a**2 peaks near 707.1.
    assert numballoc.respond([a], a, "log", 1e-6 * a**2).X.argmax() == 706
