"""DataFrames are matched by label, never by position."""

from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray

import numballoc
from numballoc import InfeasibleError, TargetPriority, solve

JOBS, GPUS = ["a", "b", "c"], ["k80", "v100"]
VALUES, LIMITS, WEIGHTS = [[1.0, 2], [2, 3], [1, 6]], [1, 0.5], [1, 2, 3]
R = {"v100": 0.5, "k80": 1}
PANDAS = pd.DataFrame(VALUES, pd.Index(JOBS, name="job"), GPUS)
POLARS = pl.DataFrame({"k80": [1, 2, 1], "job": JOBS, "v100": [2.0, 3, 6]})
frames = pytest.mark.parametrize("A", [PANDAS, POLARS], ids=["pandas", "polars"])


@frames
@pytest.mark.parametrize("limits", [R, pd.Series(R), LIMITS])
@pytest.mark.parametrize(
    "weights",
    [
        {"c": 3, "a": 1, "b": 2},
        pd.Series({"c": 3, "a": 1, "b": 2}),
        pl.DataFrame({"job": ["c", "a", "b"], "w": [3, 1, 2]}),
        pl.Series(WEIGHTS),
    ],
)
def test_order_does_not_matter(A, limits, weights):
    expected = solve(VALUES, LIMITS, weights=WEIGHTS)
    assert np.array_equal(solve(A, limits, weights=weights).X, expected.X)


@frames
def test_every_argument_is_matched(A):
    demands = pd.DataFrame([[1, 2], [2, 1], [3, 1]], JOBS, GPUS)
    targets, floors = pd.Series([2, 3, 4], JOBS), pd.Series([0.3, 0, 0], JOBS)
    expected = solve(
        VALUES, LIMITS, TargetPriority([2, 3, 4]),
        demands=demands.to_numpy(), floors=[0.3, 0, 0], prices=[1, 2],
    )  # fmt: skip
    result = solve(
        A, R, TargetPriority(targets[::-1]),
        demands=demands.iloc[::-1, ::-1], floors=floors[::-1], prices={"v100": 2, "k80": 1},
    )  # fmt: skip
    assert np.array_equal(result.X, expected.X)


@frames
def test_frames_carry_the_labels(A):
    result = solve(A, R)
    frame, summary = result.to_frame(), result.summary()
    assert list(frame.index) == JOBS and list(frame) == [*GPUS, "throughput", "charge"]
    np.testing.assert_allclose(frame.throughput, (frame[GPUS] * PANDAS).sum(axis=1))
    np.testing.assert_allclose(frame.charge, frame[GPUS] @ summary.price)
    assert list(summary) == ["limit", "usage", "price"] and summary.limit.to_dict() == R
    np.testing.assert_allclose(summary.usage, frame[GPUS].sum())
    frame.iloc[:] = -1
    assert result.X.min() >= 0


def test_frames_of_plain_arrays_are_numbered():
    result = solve(VALUES, pd.Series(LIMITS), weights=pd.Series(WEIGHTS))
    assert list(result.to_frame()) == [0, 1, "throughput", "charge"]
    assert result.summary().limit.to_dict() == {0: 1, 1: 0.5}


def test_integer_and_tuple_labels():
    expected = solve(VALUES, LIMITS, weights=WEIGHTS).X
    pairs = pd.MultiIndex.from_tuples([("m", 2), ("m", 1), ("n", 1)])
    for jobs, gpus in [([2, 0, 1], [1, 0]), (pairs, pairs[:2])]:
        A, limits = pd.DataFrame(VALUES, jobs, gpus), pd.Series(LIMITS, gpus).sort_index()
        result = solve(A, limits, weights=pd.Series(WEIGHTS, jobs).sort_index())
        assert np.array_equal(result.X, expected)
        assert list(result.to_frame().index) == list(jobs)
        assert list(result.summary().index) == list(gpus)


@pytest.mark.parametrize(
    "A",
    [
        PANDAS.convert_dtypes(),
        PANDAS.convert_dtypes(dtype_backend="pyarrow"),
        PANDAS.astype(object),
        PANDAS.map(Decimal),
        POLARS.cast({"k80": pl.Decimal(5, 1), "job": pl.Categorical}),
        POLARS.drop("job"),
    ],
)
def test_column_types(A):
    assert np.array_equal(solve(A, R).X, solve(VALUES, LIMITS).X)


def test_float32_stays_float32():
    for A in (PANDAS.astype("float32"), POLARS.cast(dict.fromkeys(GPUS, pl.Float32))):
        assert solve(A, R).X.dtype == np.float32


def test_repeated_names_need_no_matching_if_they_agree():
    A = PANDAS.set_axis(["a", "a", "c"])
    result = solve(A, R, weights=pd.Series(WEIGHTS, A.index))
    assert np.array_equal(result.X, solve(VALUES, LIMITS, weights=WEIGHTS).X)
    with pytest.raises(ValueError, match="A repeats the job 'a'"):
        solve(A, R, weights=pd.Series(WEIGHTS, ["c", "a", "a"]))


@frames
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"R": {"k80": 1, "V100": 1}}, "it lacks 'v100' and A lacks 'V100'"),
        ({"R": pd.Series(LIMITS)}, "it lacks 'k80', 'v100' and A lacks 0, 1"),
        ({"weights": pd.Series(WEIGHTS, list("abd"))}, "it lacks 'c' and A lacks 'd'"),
        ({"weights": pd.Series(WEIGHTS)}, "it lacks 'a', 'b', 'c'"),
        ({"demands": PANDAS[["k80"]]}, "demands and A.*it lacks 'v100'"),
        ({"weights": pd.Series([1, None, 1], JOBS, "Int64")}, r"job 'b' \(row 1\), is nan"),
    ],
)
def test_mismatches_are_named(A, options, message):
    with pytest.raises(ValueError, match=message):
        solve(A, **{"R": R, **options})


@pytest.mark.parametrize(
    ("A", "options", "message"),
    [
        (VALUES, {"R": R}, "R has labels but A has none"),
        (VALUES, {"R": pd.Series(R)}, "R has labels but A has none"),
        (VALUES, {"R": LIMITS, "weights": pd.Series(WEIGHTS, [2, 0, 1])}, "A's rows have none"),
        (POLARS.drop("job"), {"R": R, "weights": pd.Series(WEIGHTS, JOBS)}, "A's rows have none"),
        (PANDAS.reset_index(), {"R": R}, r"A.set_index\('job'\)"),
        (PANDAS.assign(k80=[1, "OOM", 2]), {"R": R}, "'k80' holds 'OOM' for job 'b'"),
        (POLARS.with_columns(owner=pl.lit("me")), {"R": R}, "'job', 'owner' are not numbers"),
        (POLARS.lazy(), {"R": R}, r"A.collect\(\)"),
    ],
)
def test_what_cannot_be_matched_is_refused(A, options, message):
    with pytest.raises(TypeError, match=message):
        solve(A, **options)


def test_bad_values_are_named_by_label():
    missing = PANDAS.assign(k80=pd.Series([1, None, 2], JOBS, object))
    for A in (missing, POLARS.with_columns(k80=pl.Series([1, None, 2]))):
        with pytest.raises(ValueError, match=r"job 'b' \(row 1\) on resource 'k80', is nan"):
            solve(A, R)
    with pytest.raises(InfeasibleError, match="job 'c'"):
        solve(PANDAS.mul([1, 1, 0], axis=0), R)
    with pytest.raises(ValueError, match="named 'charge'"):
        solve(PANDAS.set_axis(["k80", "charge"], axis=1), LIMITS).to_frame()


def test_xarray_and_dask_are_matched_by_label():
    frame = pd.DataFrame([[1.0, 4], [2, 3]], ["a", "b"], ["k", "v"])
    limits, weights = pd.Series({"v": 0.5, "k": 2}), pd.Series({"b": 3, "a": 1})
    expected = numballoc.solve(frame, limits, weights=weights).X
    for convert in (xarray.DataArray, lambda value: dd.from_pandas(value, 1, sort=False)):
        for A in (frame, convert(frame)):
            result = numballoc.solve(A, convert(limits), weights=convert(weights))
            assert (expected == result.X).all() and result.summary().index.tolist() == ["k", "v"]
        with pytest.raises(TypeError, match="R has labels but A has none"):
            numballoc.solve(frame.to_numpy(), convert(limits))
    demands = xarray.DataArray(frame.iloc[::-1, ::-1])
    assert (
        numballoc.solve(frame, limits, demands=demands).X
        == numballoc.solve(frame, limits, demands=frame).X
    ).all()
    assert (expected == numballoc.solve(frame, xarray.DataArray([2, 0.5]), weights=weights).X).all()
    beside = xarray.DataArray([0.5, 2], {"gpu": ("i", ["v", "k"])}, "i")
    assert (expected == numballoc.solve(frame, beside, weights=weights).X).all()
    with pytest.raises(TypeError, match="xarray Dataset, whose labels"):
        numballoc.solve(xarray.Dataset(frame), limits)


def test_an_array_that_speaks_only_dlpack():
    class Tensor:
        array = np.array([[1.0, 4], [2, 3]])

        def __dlpack__(self, **options):
            return self.array.__dlpack__(**options)

        def __dlpack_device__(self):
            return self.array.__dlpack_device__()

    assert (numballoc.solve(Tensor(), [1, 1]).X == numballoc.solve(Tensor.array, [1, 1]).X).all()


def test_the_word_that_made_a_column_text_is_blamed():
    frame = pd.DataFrame({"slow": ["2", "OOM", "1"], "fast": [10, 5, 8]})
    with pytest.raises(TypeError, match=r"holds 'OOM' for job 1.*na_values='OOM'"):
        numballoc.solve(frame, [1, 1])
