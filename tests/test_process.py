"""A good guest in any process. Each case runs in a process of its own."""

import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import numballoc
from numballoc._kernels import cpu
from numballoc._kernels.compiling import entry_point
from oracle import medium

PRELUDE = """
import hashlib, os, sys, threading
import numba, numpy as np, numballoc
A = np.random.default_rng(0).random((100_003, 4), np.float32)
def digest():
    result = numballoc.solve(A, [30_000, 9_000, 2_000, 500], tol=1e-4)
    assert result.success
    return hashlib.sha256(result.X.tobytes() + result.prices.tobytes()).hexdigest()
"""


def run(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + textwrap.dedent(code)],
        env=os.environ | environment, cwd=cwd, capture_output=True, text=True, timeout=400,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_same_bits_for_any_thread_count():
    assert len({run("print(digest())", NUMBA_NUM_THREADS=count) for count in "125"}) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_threads_and_forked_children(layer):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info
        expected, pools = digest(), threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            pending = [pool.submit(digest) for _ in range(16)]
            assert {future.result() for future in pending} == {expected}
            assert threadpool_info() == pools
            # Forked while other threads are in mid-solve.
            pending = [pool.submit(digest) for _ in range(8)]
            pending[0].result()
            if (child := os.fork()) == 0:
                os._exit(digest() != expected)
            assert os.waitpid(child, 0)[1] == 0
        print(numba.threading_layer())
    """
    assert run(code, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2") == layer


@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_stops_a_solve_and_the_next_one_works():
    code = """
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        expected = digest()
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        wide = np.random.default_rng(0).random((200_000, 60), np.float32)
        try:
            numballoc.solve(wide, np.full(60, 9.0), method="subgradient", tol=1e-15, max_iter=10**6)
        except KeyboardInterrupt:
            print(digest() == expected)
    """
    assert run(code) == "True"


def test_the_import_is_light():
    code = """
        digest()
        heavy = {"pandas", "polars", "matplotlib", "dask", "torch", "cvxpy", "numba.cuda", "cuda"}
        layers = {f"numballoc.{name}" for name in ("plot", "cluster", "fungible", "_cli")}
        print(sorted((heavy | layers) & set(sys.modules)))
    """
    assert run(code) == "[]"


def test_a_second_process_compiles_nothing():
    code = """
        from numba.core import event
        with event.install_recorder("numba:compile") as compiles:
            digest()
        print(len(compiles.buffer))
    """
    run(code)
    assert run(code) == "0"


def test_no_cache_directory_can_be_written(tmp_path):
    """Files stand where the directories would go, which stops root too."""
    package = tmp_path / "numballoc"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(numballoc.__file__).parent, package, ignore=ignore)
    blocked = package / "_kernels" / "__pycache__"
    blocked.touch()
    code = "print(numballoc.__file__, numballoc.lower_hull([1, 2, 3, 5], [1, 1, 4, 6]))"
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert run(code, tmp_path, **places) == f"{package / '__init__.py'} [1 3]"


def test_new_data_and_parameters_never_recompile():
    A, R = medium(30)
    numballoc.solve(A, R, numballoc.Power(0.5))
    kernel = entry_point(cpu.sweep, "PowerFormd", False, True)
    numballoc.solve(A[:9, :3].T, np.ones(9), numballoc.AlphaFair(4), weights=[1, 2, 3], floors=0.1)
    numballoc.solve([[1]], [1], numballoc.Power(-2), demands=[[2]], out=np.empty((1, 1)))
    assert len(kernel.signatures) == 1


def test_no_global_setting_stays_changed():
    def fail(_):
        raise ZeroDivisionError

    def state():
        blas = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        return blas, np.geterr(), np.random.get_state()[1].tolist()

    before = state()
    numballoc.solve(*medium(30))
    with pytest.raises(ZeroDivisionError):
        numballoc.solve(*medium(30), callback=fail)
    assert state() == before
