"""Every form of good input gives the clean result; bad input is named."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

import numballoc
from numballoc import InfeasibleError, solve
from numballoc._backends import cpu
from oracle import medium

pytestmark = pytest.mark.usefixtures("each_sweep")

A = np.array([[1.0, 2, 3], [2, 0, 5], [4, 4, 1], [1, 7, 7]])
R = np.array([1.0, 1, 1])


class Wrapper:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist, np.asfortranarray, read_only, unaligned, Wrapper, np.ma.array,
        lambda x: x.astype(np.uint8), lambda x: x.astype(">f8"), lambda x: x.astype(np.float16),
        lambda x: np.repeat(x, 2, axis=0)[::2], lambda x: x[::-1].copy()[::-1],
        lambda x: np.vectorize(Decimal)(x),
    ],
)  # fmt: skip
def test_every_form_gives_the_clean_result(form):
    arrays = {"A": A, "R": R, "demands": A + 1, "weights": A[:, 0], "prices": R}
    copies = {name: array.copy() for name, array in arrays.items()}
    result = solve(**{name: form(array) for name, array in copies.items()})
    assert result.X.dtype == np.float64 and (result.X == solve(**arrays).X).all()
    assert all((copies[name] == arrays[name]).all() for name in arrays)


def test_scalars_stand_for_per_job_arrays():
    options = {"demands": 2, "weights": 3, "floors": 0.1}
    spread = {name: np.full(4, value) for name, value in options.items()}
    assert (solve(A, R, **options).X == solve(A, R, **spread).X).all()


@pytest.mark.parametrize("dtype", ["<f4", ">f4"])
def test_float32_gives_float32(dtype):
    assert solve(A.astype(dtype), R).X.dtype == np.float32


@pytest.mark.parametrize("utility", ["log", "linear", "min"])
def test_the_smallest_problems(utility):
    for nothing in ([], np.empty((0, 3))):
        empty = solve(nothing, R, utility)
        assert empty.success and empty.X.shape == (0, 3) and not empty.prices.any()
    assert solve([[2]], [0.25], utility, tol=1e-9).X[0, 0] == pytest.approx(0.25)
    unlimited = solve(A, [np.inf, np.inf, 0], utility)
    assert unlimited.throughputs.tolist() == [2, 2, 4, 7] and unlimited.gap == 0


def test_jobs_that_run_nowhere_get_nothing_if_their_utility_allows():
    assert solve([[0, 0], [1, 2]], [1, 1], "linear").X.tolist() == [[0, 0], [0, 1]]
    assert solve(A, [0, 0, 0], numballoc.Power(0.5)).utility == 0
    assert solve(0 * A, R, "linear").success


def test_a_job_with_no_demand_uses_nothing_up():
    assert solve([[1], [1]], [0.5], demands=[0, 1], tol=1e-9).X[:, 0] == pytest.approx([1, 0.5])


@pytest.mark.parametrize("utility", ["log", "min", numballoc.Power(-1), numballoc.AlphaFair(2)])
def test_a_job_that_can_run_nowhere_is_named(utility):
    with pytest.raises(InfeasibleError, match="job 1 can run nowhere") as caught:
        solve(A, [0, 1, 0], utility)
    assert caught.value.jobs == (1,) and isinstance(caught.value, ValueError)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, -1.0])
@pytest.mark.parametrize("n", [10, 40_000])
def test_the_first_bad_throughput_is_named(bad, n):
    big, limits = medium(n, dtype=np.float32)
    big[n // 2 + 1, 2:] = big[n // 2 + 2 :, 0] = bad
    with pytest.raises(ValueError, match=rf"A\[{n // 2 + 1}, 2\].* is {bad}; throughputs must"):
        solve(big, limits)


def test_values_too_small_for_float32_are_not_read_as_zero():
    with pytest.raises(ValueError, match=r"demands\[0\] is -1e-50"):
        solve(A.astype("f4"), R, demands=np.full(4, -1e-50))


def test_a_bad_value_that_the_sample_misses_is_still_found():
    big, limits = medium(40_000, dtype=np.float32)
    for row in range(39_990, 39_994):
        weights = np.ones(len(big))
        weights[row] = np.nan
        with pytest.raises(ValueError, match=rf"weights\[{row}\] is nan"):
            solve(big, limits, weights=weights)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"A": np.ma.masked_equal(A, 5)}, ValueError, r"A\[1, 2\].*masked.*filled"),
        ({"A": A + 1j * (A == 5)}, TypeError, r"A\[1, 2\].*complex"),
        ({"A": [[1, 2, 3], [1, None, 3]]}, TypeError, r"A\[1, 1\].*None"),
        ({"A": [[1, 2, 3], [1, "fast", 3]]}, TypeError, r"A\[1, 1\].*'fast'"),
        ({"A": [[1, 2, 3], [1]]}, ValueError, "A must be a rectangular"),
        ({"A": [1, 2, 3]}, ValueError, r"A has shape \(3,\)"),
        ({"A": np.ones((2, 1025))}, ValueError, "1 to 1024 resources"),
        ({"A": A * 1e300}, ValueError, "job 0 .*rescale"),
        ({"R": [1, 1]}, ValueError, r"R has shape \(2,\)"),
        ({"R": [1, np.nan, 1]}, ValueError, r"R\[1\] is nan"),
        ({"R": [1, 1, -1]}, ValueError, r"R\[2\] is -1"),
        ({"demands": [1, 1, 1]}, ValueError, r"demands has shape \(3,\)"),
        ({"demands": A - 1}, ValueError, r"demands\[1, 1\].* is -1"),
        ({"weights": [1, 1, 0, 1]}, ValueError, r"weights\[2\] is 0.*positive"),
        ({"weights": -2}, ValueError, "weights is -2"),
        ({"floors": [0, 0, 0, np.inf]}, ValueError, r"floors\[3\] is inf"),
        ({"floors": -1}, ValueError, "floors is -1"),
        ({"prices": [1, np.inf, 1]}, ValueError, r"prices\[1\] is inf"),
        ({"utility": "sqrt"}, ValueError, "utility 'sqrt' is unknown"),
        ({"utility": numballoc.Log}, TypeError, "utility is .*instance"),
        ({"utility": numballoc.TargetPriority([1, 1, -1, 1])}, ValueError, r"targets\[2\] is -1"),
        ({"utility": numballoc.TargetPriority(1, [1, 2])}, ValueError, "priorities has shape"),
        ({"tol": 0}, ValueError, "tol is 0"),
        ({"tol": np.nan}, ValueError, "tol is nan"),
        ({"tol": "small"}, TypeError, "tol is 'small'"),
        ({"exact": "yes"}, TypeError, "exact is 'yes'"),
        ({"max_iter": 0}, ValueError, "max_iter is 0"),
        ({"max_iter": 1.5}, TypeError, "max_iter is 1.5"),
        ({"time_limit": -1}, ValueError, "time_limit is -1"),
        ({"method": "newton"}, ValueError, "method 'newton'"),
        ({"device": "tpu"}, ValueError, "device is 'tpu'"),
        ({"callback": 3}, TypeError, "callback is 3"),
        ({"out": np.empty((4, 2))}, ValueError, "out has shape"),
        ({"out": np.empty((4, 3), int)}, TypeError, "out must be"),
        ({"out": read_only(A)}, ValueError, "out is read-only"),
        ({"out": A}, ValueError, "out overlaps"),
    ],
)
def test_bad_input_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        solve(**{"A": A, "R": R, **changes})


@pytest.mark.parametrize(
    ("kind", "value"),
    [("Power", 0), ("Power", 2), ("AlphaFair", -1), ("AlphaFair", np.inf), ("Exponential", 0)],
)
def test_bad_parameters_are_refused_at_once(kind, value):
    with pytest.raises(ValueError, match=f"is {value}"):
        getattr(numballoc, kind)(value)


@pytest.mark.parametrize(
    "out", [np.empty((4, 3)), np.empty((3, 4), ">f8").T, np.empty((4, 3), "f4")]
)
def test_out_receives_the_allocation(out):
    result = solve(A, R, out=out)
    assert result.X is out and result.success
    assert result.utility == pytest.approx(np.log((A * out).sum(axis=1)).sum(), rel=1e-12)


def test_bad_input_leaves_out_untouched():
    big, limits = medium(40_000, dtype=np.float32)
    big[-1, 0], out = np.nan, np.full_like(big, 7)
    with pytest.raises(ValueError, match="nan"):
        solve(big, limits, prices=[0.7, 1.75, 3.9, 6.2], out=out)
    assert (out == 7).all()


@pytest.mark.parametrize(("dtype", "fortran"), [("<f4", False), (">f4", False), ("<f4", True)])
def test_a_memory_map_is_never_copied_whole(tmp_path, monkeypatch, dtype, fortran):
    monkeypatch.setattr(cpu, "_SLAB_ENTRIES", 1 << 16)
    big, limits = medium(600_000, dtype=np.float32)
    expected = solve(big, limits).X
    np.save(tmp_path / "a.npy", big.astype(dtype, order="F" if fortran else "C"))
    mapped = np.load(tmp_path / "a.npy", mmap_mode="r")
    out = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.float32, big.shape)
    tracemalloc.start()
    result = solve(mapped, limits, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < big.nbytes / 4
    np.testing.assert_allclose(np.load(tmp_path / "x.npy"), expected, atol=1e-5)
    with pytest.raises(ValueError, match="overlaps"):
        solve(mapped, limits, out=np.load(tmp_path / "a.npy", mmap_mode="r+"))
