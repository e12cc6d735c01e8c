"""A fault in Numba's cache costs a compile and a warning."""

import os
from pathlib import Path

import numba
import pytest

from numballoc._runtime import compiling


def doubled(x):
    return 2 * x


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: compiling.compiled(doubled, (numba.intp,))


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("part", [0, 0.5])
def test_a_damaged_file_is_replaced(build, tmp_path, pattern, part):
    build()
    (file,) = tmp_path.rglob(pattern)
    os.truncate(file, int(file.stat().st_size * part))
    with pytest.warns(RuntimeWarning, match="cannot be read"):
        assert build()(21) == 42
    assert build().stats.cache_hits


def denied(*_, **__):
    raise PermissionError(13, "Permission denied")


def test_a_file_that_can_be_neither_read_nor_removed(build, monkeypatch):
    build()
    monkeypatch.setattr(numba.core.caching, "open", denied, raising=False)
    monkeypatch.setattr(Path, "unlink", denied)
    with pytest.warns(RuntimeWarning, match=r"cannot be read \(PermissionError"):
        assert build()(21) == 42


def test_a_write_that_fails(build, monkeypatch):
    monkeypatch.setattr(os, "replace", denied)
    with pytest.warns(RuntimeWarning, match="cannot be written"):
        assert build()(21) == 42
