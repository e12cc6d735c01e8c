"""A file is replaced whole, and keeps its owner and permissions."""

import errno
import os
import shutil
import stat
import struct
import sys
from pathlib import Path

import pytest

from numballoc._runtime.atomic import replacing
from numballoc.cluster import Scheduler

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's permissions")
ACL = "system.posix_acl_access"
OLD = b"old and long"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "state").write_bytes(OLD)
    return tmp_path / "state"


@pytest.fixture
def cannot_keep_permissions(monkeypatch):
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def write(path):
    with replacing(path) as file:
        file.write(b"new")


def permissions(path):
    status = path.stat()
    return status.st_uid, status.st_gid, status.st_mode


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o2775])
def test_the_owner_and_mode_stay_and_the_draft_is_private(path, mode, monkeypatch):
    if os.geteuid() == 0:
        os.chown(path, 12345, 23456)
    path.chmod(mode)
    before, real_open, modes = permissions(path), os.open, []

    def watched(name, *args, **kwargs):
        descriptor = real_open(name, *args, **kwargs)
        modes.append(stat.S_IMODE(os.fstat(descriptor).st_mode))
        return descriptor

    (link := path.with_name("link")).symlink_to(path)
    monkeypatch.setattr(os, "open", watched)
    write(link)
    assert modes[0] == mode & 0o600
    assert permissions(path) == before and path.read_bytes() == b"new" and link.is_symlink()


def test_a_new_file_has_the_usual_mode(path):
    write(new := path.with_name("new"))
    assert permissions(new) == permissions(path)


def test_an_access_control_list_is_neither_lost_nor_gained(path):
    entries = (1, 6, -1), (2, 4, 12345), (4, 0, -1), (16, 4, -1), (32, 0, -1)  # 12345 may read
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, ACL, acl)
    except OSError:
        pytest.skip("the file system has no access control lists")
    write(path)
    assert os.getxattr(path, ACL) == acl
    os.removexattr(path, ACL)
    os.setxattr(path.parent, "system.posix_acl_default", acl)
    write(path)
    assert ACL not in os.listxattr(path)


def test_the_file_itself_is_written_if_only_that_keeps_its_owner(path, cannot_keep_permissions):
    inode = path.stat().st_ino
    write(path)
    assert path.stat().st_ino == inode and path.read_bytes() == b"new"
    assert os.listdir(path.parent) == ["state"]


def test_the_draft_outlives_a_failed_copy(path, cannot_keep_permissions, monkeypatch):
    monkeypatch.setattr(shutil, "copyfileobj", failing(errno.ENOSPC))
    with pytest.raises(OSError, match="No space") as caught:
        write(path)
    assert Path(caught.value.strerror.split(" is in ")[1]).read_bytes() == b"new"


def test_a_pipe_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    for name in "pipe", "link", ".":
        with pytest.raises(OSError, match="not a regular file"):
            Scheduler({"a": 1}).save(tmp_path / name)
    assert (tmp_path / "pipe").is_fifo() and len(os.listdir(tmp_path)) == 2


def test_the_draft_is_synced_before_the_rename_and_the_folder_after(path, monkeypatch):
    synced = []

    def sync(descriptor):
        synced.append((is_folder := stat.S_ISDIR(os.fstat(descriptor).st_mode), path.read_bytes()))
        if is_folder:
            raise OSError(errno.EINVAL, "this file system syncs no folders")

    monkeypatch.setattr(os, "fsync", sync)
    write(path)
    assert synced == [(False, OLD), (True, b"new")]
