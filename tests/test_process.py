"""A good guest in any process. Each case runs in a process of its own."""

import os
import platform
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from numba.core import event
from threadpoolctl import threadpool_info

import numballoc
from numballoc._runtime.loading import load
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


def run(code, cwd=None, prelude=PRELUDE, **environment):
    done = subprocess.run(
        [sys.executable, "-c", prelude + textwrap.dedent(code)],
        env=os.environ | environment, cwd=cwd, capture_output=True, text=True, timeout=400,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_the_same_bits_for_any_thread_count():
    assert len({run("print(digest())", NUMBA_NUM_THREADS=count) for count in "125"}) == 1


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("module", ["numba", "numballoc._kernels.launch"])
def test_a_fork_while_another_thread_loads_the_kernels(module):
    code = f"""
        import faulthandler, time
        faulthandler.dump_traceback_later(120, exit=True)
        (thread := threading.Thread(target=lambda: print(len(digest())))).start()
        while {module!r} not in sys.modules:
            time.sleep(0.0005)
        if os.fork() == 0:
            os._exit(0)
        os.wait(), thread.join()
    """
    assert run(code, prelude=PRELUDE.replace("numba, ", "")) == "64"


@pytest.mark.slow
def test_a_thread_may_solve_after_the_main_one_has_ended():
    code = """
        import scipy.optimize
        def work():
            threading.main_thread().join()
            print(len(digest()), numballoc.solve(A[np.arange(len(A)) % 20], [1e4] * 4).exact)
        threading.Thread(target=work).start()
    """
    assert run(code) == "64 True"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a signal")
def test_ctrl_c_stops_a_solve_and_the_next_one_works():
    code = """
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        expected = digest()
        wide = np.random.default_rng(0).random((200_000, 60), np.float32)
        try:
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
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


HEAVY = "print(sorted({'numba', 'llvmlite', 'scipy.optimize'} & set(sys.modules)))"


def test_the_import_and_the_help_need_neither_numba_nor_scipy():
    code = f"""
        import contextlib, io, sys, numballoc
        from numballoc._cli import main
        for flags in (["--help"], ["--version"], ["solve", "--help"]):
            with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
                main(flags)
        {HEAVY}
    """
    assert run(code, prelude="") == "[]"


def test_a_few_small_problems_import_no_numba():
    code = f"""
        import itertools, sys, numpy as np, numballoc as nb
        from numballoc import cluster
        from numballoc._runtime import on_demand
        on_demand._TO_START = 5.0  # so that a busy machine changes nothing
        A, R = np.random.default_rng(0).uniform(0.1, 1, (2048, 4)), np.arange(1, 5) * 30.0
        for utility in ("log", "linear", nb.Power(0.5)):
            assert nb.solve(A[:300].astype("f4"), R / 7, utility, floors=0.01).exact
        nb.respond(A, R, "log", np.ones(4)), nb.lower_hull(A[0], R)
        plan = cluster.max_min_fairness(np.repeat(A[:64], 32, axis=0), R)
        list(itertools.islice(cluster.rounds(plan.X, R), 30))
        {HEAVY}
    """
    assert run(code, prelude="") == "['scipy.optimize']"


@pytest.mark.slow
def test_it_works_with_the_compiler_disabled():
    code = """
        import math
        from numballoc import cluster
        R = [30_000, 9_000, 2_000, 500]
        own = numballoc.Custom(lambda t: math.log(t), lambda t: 1 / t)
        direct = numballoc.Custom(math.log, own.derivative)
        large, small = numballoc.solve(A, R), numballoc.solve(A[:50], [9, 5, 2, 1], own)
        copies = numballoc.solve(A[np.arange(len(A)) % 50], R, direct)
        busy = (next(cluster.rounds(large.X, R)) >= 0).sum()
        assert large.success and small.exact and copies.exact and busy > 41_000
        print(round(large.utility, -3), small.prices.round(4), copies.prices.round(4))
    """
    assert run(code, NUMBA_DISABLE_JIT="1") == run(code)


@pytest.mark.slow
def test_after_the_compile_command_nothing_is_compiled(tmp_path):
    """Nor does a forked child, which takes no threads, need a kernel of its own."""
    flags = ["compile", "--utility", "log", "--dtype", "float32", "--resources", "4"]
    printed = run(f"from numballoc._cli import main; main({flags})", NUMBA_CACHE_DIR=str(tmp_path))
    assert printed.startswith(f"The kernels are in {tmp_path}")
    assert len(list(tmp_path.rglob("cpu.sweep*.nbc"))) == 1
    code = """
        from numba.core import event
        from numballoc import cluster
        from numballoc._runtime import on_demand
        from numballoc._runtime.pool import thread_pool
        with event.install_recorder("numba:compile") as compiles:
            with thread_pool(True):  # so that the solve finds it taken
                serial = digest()
            assert digest() == serial
            on_demand.compile_from_now_on()
            quotas = {"teams": np.arange(3000) % 3, "caps": np.full((3, 4), 150)}
            assert numballoc.solve(A[:3000], [400] * 4, "min", **quotas).exact
            X = numballoc.solve(A[np.arange(len(A)) % 50], [30_000, 9_000, 2_000, 500]).X
            schedule = cluster.rounds(X, [30_000, 9_000, 2_000, 500], owed=3.0 * (X > 0))
            next(schedule)
        print(len(compiles.buffer))
    """
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "0"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"utilities": "cubic"}, "unknown"),
        ({"utilities": [numballoc.Custom(lambda t: t, lambda t: 1)]}, "Custom"),
        ({"dtypes": ["float32", "int8"]}, "'int8'"),
        ({"resources": 0}, "resources has 0"),
    ],
)
def test_precompile_names_a_bad_argument(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        numballoc.precompile(**arguments)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 features")
@pytest.mark.parametrize(("processor", "features"), [("x86-64", ""), ("haswell", "+avx2")])
def test_narrower_registers_give_the_same_answers(processor, features):
    if features and features not in load("_runtime.compiling").target()[2]:
        pytest.skip(f"needs {features}")
    code = """
        from numballoc._backends import cpu
        from numballoc._kernels.simd import lanes
        for m, real in ((3, "f4"), (4, "f4"), (7, "f8")):
            wide = A.ravel()[: 1001 * m].reshape(-1, m).astype(real)
            problem = wide, np.ones(m), "linear", np.linspace(0.1, 0.7, m)
            cpu.MOST_UNCOMPILED = 10**9
            expected = numballoc.respond(*problem)
            cpu.MOST_UNCOMPILED = 0
            for ours, theirs in zip(numballoc.respond(*problem), expected):
                np.testing.assert_allclose(ours, theirs, rtol=1e-6)
        print(lanes.REGISTER_BYTES)
    """
    size = run(code, NUMBA_CPU_NAME=processor, NUMBA_CPU_FEATURES=features)
    assert size == ("32" if features else "16")


@pytest.mark.slow
def test_no_cache_directory_can_be_written(tmp_path):
    """Files stand where the directories would go, which stops root too."""
    package = tmp_path / "numballoc"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(numballoc.__file__).parent, package, ignore=ignore)
    blocked = package / "_kernels" / "__pycache__"
    blocked.touch()
    code = """
        print(numballoc.__file__, digest())
        try:
            numballoc.precompile()
        except ValueError as error:
            print(error)
    """
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    solved, refusal = run(code, tmp_path, **places).splitlines()
    assert solved == f"{package / '__init__.py'} {run('print(digest())')}"
    assert "NUMBA_CACHE_DIR" in refusal


@pytest.mark.slow
def test_new_data_and_parameters_never_recompile(compiled):
    A, R = medium(30)
    numballoc.solve(A[[0, 0, 1]], R, numballoc.Power(0.5))
    with event.install_recorder("numba:compiler_lock") as compiles:
        numballoc.solve(
            A[:3, :3].T, [1, 1, 1], numballoc.AlphaFair(4), weights=[1, 2, 3], floors=0.1
        )
        numballoc.solve([[1]], [1], numballoc.Power(-2), demands=[[2]], out=np.empty((1, 1)))
    assert not compiles.buffer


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


def test_blas_is_left_as_it_was_by_solves_that_overlap():
    code = """
        import scipy.linalg
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info, threadpool_limits
        def threads():
            return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        def start(pool):
            has_begun, may_end = threading.Event(), threading.Event()
            pause = lambda _: has_begun.set() or may_end.wait(60)
            solving = pool.submit(numballoc.solve, A[:9], [1] * 4, callback=pause)
            has_begun.wait(60)
            return lambda: may_end.set() or solving.result()
        seen = []
        with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
            end_first, end_second = start(one), start(other)
            end_first(), seen.append(threads())
            end_second(), seen.append(threads())
            with threadpool_limits(1):  # it works, though the threads that solved live on
                seen.append(threads())
                end = start(one)
            end(), seen.append(threads())
        print(seen)
    """
    assert run(code, OPENBLAS_NUM_THREADS="2") == "[{1}, {2}, {1}, {2}]"


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "spawn"])
def test_the_start_method_stays_as_it_was(method):
    code = f"""
        import multiprocessing
        multiprocessing.set_start_method({method!r}, force=True)
        digest(), numballoc.solve(A[np.arange(len(A)) % 20], [1e4] * 4)
        print(multiprocessing.get_start_method(allow_none=True))
    """
    assert run(code) == str(method)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's flag")
def test_a_child_that_imports_us_after_its_parent_used_openmp():
    code = f"""
        import numba, numpy, os, signal
        numba.njit(parallel=True)(lambda x: (x + x).sum())(numpy.ones(99))
        if (child := os.fork()) == 0:
            signal.alarm(200)
            exec({PRELUDE!r})
            os._exit(len(digest()))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    """
    assert run(code, prelude="", NUMBA_THREADING_LAYER="omp", NUMBA_NUM_THREADS="2") == "64"


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler_lock.global_compiler_lock",
        "del numba.extending.lower_builtin",
        "from numballoc._kernels.simd import lanes; lanes.cgutils = None",
        "sys.modules['numba'] = None",
    ],
)
def test_a_numba_that_has_changed_costs_only_speed(change, tmp_path):
    code = f"""
        import math, warnings
        from numballoc import cluster
        from numballoc._runtime import on_demand
        {change}
        R = [9_000, 3_000, 700, 200]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            large = numballoc.solve(A[:30_000], R)
            on_demand.compile_from_now_on()
            own = numballoc.Custom(math.log, lambda t: 1 / t)
            small = [numballoc.solve(A[:9], [1] * 4, u).utility for u in (own, "log")]
            busy = (next(cluster.rounds(large.X, R)) >= 0).sum()
        assert large.success and math.isclose(*small, rel_tol=1e-6) and busy > 12_000
        print(*[str(each.message)[:24] for each in caught])
    """
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "numballoc cannot compile"
