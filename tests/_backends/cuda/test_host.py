"""The host code against a stand-in driver. `test_build.py` starts it in a process of its own."""

import os

import numpy as np
import pytest

import numballoc
from numballoc import solve
from numballoc._input import device
from oracle import SHAPES, assert_certified, medium, on_host

if not os.environ.get("STAND_IN_DRIVER"):
    pytest.skip("test_build.py runs these", allow_module_level=True)

from numba import cuda
from numba.cuda.cudadrv import dummyarray

import stand_in_driver

A, R = medium(30)


class Foreign:
    """Another library's view of a device array."""

    def __init__(self, array, view=lambda array: array, **fields):
        self.owner, viewed = cuda.to_device(array), view(array)
        address = self.owner.device_ctypes_pointer.value + viewed.ctypes.data - array.ctypes.data
        self.__cuda_array_interface__ = {
            **self.owner.__cuda_array_interface__,
            "shape": viewed.shape,
            "strides": viewed.strides,
            "data": (address, False),
            **fields,
        }


def test_the_stand_in_faults_on_another_devices_array():
    with cuda.gpus[1]:
        elsewhere = cuda.to_device(A)
    with cuda.gpus[0], pytest.raises(stand_in_driver.DeviceFault):
        stand_in_driver.configured(lambda array: None, 1, 1)(elsewhere)


@pytest.mark.parametrize("name", ["demands", "weights", "costs"])
def test_no_upload_loops_over_the_jobs(monkeypatch, name):
    calls, original = [], dummyarray.compute_index
    monkeypatch.setattr(dummyarray, "compute_index", lambda *a: calls.append(a) or original(*a))
    values = np.broadcast_to(1.0, (1000, 1) if name == "costs" else 1000)
    given = {name: np.ones(1000) if name == "demands" else values}
    numballoc.respond(np.ones((1000, 1)), [1], "log", [1], device="cuda", **given)
    assert len(calls) < 500


@pytest.mark.parametrize(
    "view", [lambda a: a[:1][::-1], lambda a: a[:, :1][:, ::-1], lambda a: a[::-2], lambda a: a.T]
)
@pytest.mark.parametrize("is_resident", [False, True])
def test_any_strides(view, is_resident):
    matrix = view(A[:9])
    limits, weights = np.full(matrix.shape[1], 0.2), np.arange(1.0, len(matrix) + 1)
    given = Foreign(A[:9], view) if is_resident else matrix
    result = solve(given, limits, weights=Foreign(weights, lambda w: w[::-1]), device="cuda")
    assert_certified(result, SHAPES["log"], matrix, limits, 1e-3, weights=weights[::-1])


def test_a_reversed_vector_of_one_is_downloaded():
    assert solve([[1]], Foreign(np.array([0.5]), lambda r: r[::-1])).usage == pytest.approx(0.5)


@pytest.mark.parametrize("wrap", [cuda.to_device, Foreign])
def test_an_array_on_another_device_is_refused(wrap):
    with cuda.gpus[1]:
        elsewhere = wrap(A)
    with cuda.gpus[0], pytest.raises(ValueError, match="A is not on the current GPU"):
        solve(elsewhere, R)


def test_lazy_fields_use_the_device_of_the_solve():
    weights = np.arange(1.0, 61)
    with cuda.gpus[1]:
        result = solve(Foreign(A), R, weights=Foreign(weights, lambda w: w[::2]))
    expected = solve(A, R, weights=weights[::2])
    with cuda.gpus[0]:
        np.testing.assert_allclose(on_host(result.throughputs), expected.throughputs, rtol=1e-6)
        np.testing.assert_allclose(on_host(result.charges), expected.charges, rtol=1e-6)
        assert result.mean_throughput == pytest.approx(expected.mean_throughput)
        assert cuda.get_current_device().id == 0


@pytest.mark.parametrize(
    "wrap", [lambda r: Foreign(r, stream=1), lambda r: cuda.to_device(r, cuda.stream())]
)
def test_a_download_waits_for_its_stream(wrap):
    np.testing.assert_allclose(solve(A, wrap(R)).usage, solve(A, R).usage)
    assert not stand_in_driver.queued


@pytest.mark.parametrize("version", [2, 3])
def test_a_producer_is_waited_for_and_its_stream_forgotten(version):
    foreign, written = Foreign(A, stream=7, version=version), np.zeros(A.shape)
    if version == 2:  # it cannot name its stream
        del foreign.__cuda_array_interface__["stream"]
    stand_in_driver.queued.append((written.ctypes.data, A.ctypes.data, A.nbytes))
    assert not device.adopt(foreign, "A").stream
    assert (written == A).all()


def test_a_misaligned_array_is_refused():
    packed = np.ones(5 * 36, np.uint8)
    field = Foreign(packed, lambda p: p.view([("id", "i4"), ("a", "f8", 4)])["a"], typestr="<f8")
    with pytest.raises(ValueError, match="A is not aligned"):
        solve(field, R)


def test_values_too_small_for_float32_are_not_read_as_zero():
    single, tiny = cuda.to_device(A.astype(np.float32)), cuda.to_device(np.full(30, 1e-50))
    assert numballoc.respond(single, R, "log", R, demands=tiny).usage.sum() == pytest.approx(
        3e-49, abs=0
    )
    with pytest.raises(ValueError, match=r"floors\[0\] is -1e-50"):
        solve(single, R, floors=cuda.to_device(np.full(30, -1e-50)))
