"""Files that appear whole or not at all, and keep their owner and permissions."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

_ACL = "system.posix_acl_access"  # the attribute in which Linux keeps a file's access control list
# Windows cannot open a folder, nor can a user who may not list it; some file systems sync none.
_CANNOT_SYNC = errno.EACCES, errno.EPERM, errno.EINVAL, errno.ENOTSUP, errno.EBADF


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A new file, the *draft*, whose content takes the place of `path` if the block succeeds.

    The draft is renamed if it can be given the old file's owner and permissions. Otherwise it is
    copied into the old file, and kept until that is done.
    """
    old = _regular_file_at(path)
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".numballoc-{secrets.token_hex(6)}.tmp")
    # Private at first: whoever opens a file can still read it after its mode has changed.
    mode = 0o666 if old is None else old.st_mode & 0o600
    is_only_copy = False
    try:
        with open(draft, "x+b", opener=partial(os.open, mode=mode)) as file:
            yield file
            file.flush()
            can_rename = old is None or _copy_permissions(target, old, file)
            os.fsync(file.fileno())
            if not can_rename:
                _sync_folder(target.parent)
                with open(target, "r+b") as kept:
                    is_only_copy = True
                    _copy_content(file, kept)
                is_only_copy = False
        if can_rename:
            os.replace(draft, target)
            _sync_folder(target.parent)
    except OSError as error:
        if is_only_copy:
            cause = f"{error.strerror}; it is partly written, and the whole is in {draft}"
            raise OSError(error.errno, cause, os.fspath(path)) from None
        if str(error.filename) == str(draft):  # a name that the caller has never seen
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    finally:
        if not is_only_copy:
            with suppress(OSError):
                draft.unlink()


def _regular_file_at(path: str | os.PathLike[str]) -> os.stat_result | None:
    """None if nothing is there. A rename would destroy a pipe, socket or device."""
    try:
        status = os.stat(path)
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        code = errno.EISDIR if stat.S_ISDIR(status.st_mode) else errno.EINVAL
        raise OSError(code, "it is not a regular file; give a file name", os.fspath(path))
    return status


def _copy_permissions(target: Path, old: os.stat_result, draft: IO[bytes]) -> bool:
    """Whether it could. The mode comes last, since it opens the draft to its group."""
    descriptor = draft.fileno()
    own = os.fstat(descriptor)
    try:
        if (own.st_uid, own.st_gid) != (old.st_uid, old.st_gid):
            os.fchown(descriptor, old.st_uid, old.st_gid)
        if (acl := _acl_of(target)) is not None:
            os.setxattr(descriptor, _ACL, acl)
        elif _acl_of(descriptor) is not None:  # inherited from the folder
            os.removexattr(descriptor, _ACL)
        file = descriptor if os.chmod in os.supports_fd else draft.name
        os.chmod(file, stat.S_IMODE(old.st_mode))
    except OSError:
        return False
    return True


def _acl_of(file: Path | int) -> bytes | None:
    try:
        return os.getxattr(file, _ACL)
    except (OSError, AttributeError):  # it has none, or this is not Linux
        return None


def _copy_content(source: IO[bytes], target: IO[bytes]) -> None:
    source.seek(0)
    shutil.copyfileobj(source, target)
    target.truncate()
    target.flush()
    os.fsync(target.fileno())


def _sync_folder(folder: Path) -> None:
    """Makes its new names survive a loss of power."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
