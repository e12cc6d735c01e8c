"""`out` never destroys an input."""

import mmap
import os
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray

from numballoc import TargetPriority, solve
from numballoc._input import overlap

A, R = np.random.default_rng(0).uniform(1, 2, (40, 2)), [10, 5]
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists its maps")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("0.npy", A)


@pytest.fixture(params=["listed", "by name alone"])
def each_system(request, monkeypatch):
    if request.param != "listed":
        monkeypatch.setattr(overlap, "_regions_of_process", list)


def mapped(path="0.npy"):
    return np.load(path, mmap_mode="r+")


def assert_refused(table, out, *utility, **arguments):
    with pytest.raises(ValueError, match="out overlaps the input"):
        solve(table, R, *utility, out=out, **arguments)
    np.testing.assert_array_equal(out, A[-len(out) :])


def test_other_names_of_the_file(each_system):
    table = mapped()
    os.symlink("0.npy", "soft.npy")
    os.symlink(".", "current")
    os.link("0.npy", "hard.npy")
    os.mkdir("inner")
    os.chdir("inner")
    for name in "0.npy", "soft.npy", "current/0.npy", "hard.npy":
        assert_refused(table, mapped(f"../{name}"))


@on_linux
def test_a_file_that_was_renamed_or_that_numpy_did_not_open():
    table = mapped()
    os.rename("0.npy", "moved.npy")
    assert_refused(table, mapped("moved.npy"))
    with open("moved.npy", "r+b") as file:
        raw = np.frombuffer(mmap.mmap(file.fileno(), 0), offset=table.offset)
    assert_refused(raw.reshape(A.shape), table)


def test_views_count_by_their_own_bytes(each_system):
    offset = mapped().offset + A[:20].nbytes
    second_half = np.memmap("0.npy", float, "r+", offset, (20, 2))
    for view in mapped()[20:], mapped()[:19:-1], np.asarray(mapped())[1:21]:
        assert_refused(view, second_half)
    assert solve(mapped()[:20], R, out=second_half).success
    assert solve(mapped()[:20], R, out=mapped()[20:]).success
    np.testing.assert_array_equal(mapped()[:20], A[:20])


def test_other_columns_of_one_map_and_another_file_are_allowed(each_system):
    np.save("wide.npy", np.hstack([A, A]))
    wide = mapped("wide.npy")
    assert solve(wide[:, :2], R, out=wide[:, 2:]).success
    assert solve(mapped(), R, out=wide[:, 2:]).success


@pytest.mark.parametrize("name", ["demands", "weights", "floors", "replicas", "teams"])
@pytest.mark.parametrize("wrap", [np.asarray, xarray.DataArray, lambda x: pd.Series(x, copy=False)])
def test_every_argument(name, wrap):
    assert_refused(A, mapped(), **{name: wrap(mapped()[:, 0])})


def test_inputs_that_the_solver_copies():
    assert_refused(table := A.copy(), table, replicas=2)
    assert_refused(pd.DataFrame(mapped(), copy=False), mapped(), replicas=2)
    assert_refused(A, mapped(), TargetPriority(mapped()[:, 0]), replicas=2)
    assert_refused(A, mapped(), costs=mapped()[0])


def test_dask_arrays_over_the_file():
    da.to_npy_stack(".", da.from_array(A))  # which writes 0.npy
    held, loaded = dask.delayed(mapped()), dask.delayed(np.load)("0.npy", mmap_mode="r")
    blocks = [da.from_delayed(block, A.shape, float) for block in (held, loaded)]
    for lazy in *blocks, da.from_npy_stack("."):
        assert_refused(A, mapped(), demands=2 * lazy)
        assert_refused(lazy, mapped(), replicas=2)


def test_an_earlier_answer_may_be_overwritten_by_its_warm_start():
    earlier = solve(A, R)
    assert solve(A, R, prices=earlier, out=earlier.X).success
