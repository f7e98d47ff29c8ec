"""Write a file whole or not at all, and leave its permissions as they were."""

import os
import secrets
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from eivjax.errors import InputError

_ACCESS_LIST = "system.posix_acl_access"


def _existing(path: Path) -> os.stat_result | None:
    """The status of the file that would be replaced, if there is one."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"cannot write {path}: it is a folder. Give a file's name.")
    if not (stat.S_ISREG(status.st_mode) and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is read-only, or not a plain file.")
    return status


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """An empty file beside ``path``, which is removed unless it has been renamed.

    A file from a temporary folder would bring that folder's access list along, on Windows.
    """
    try:
        # A new file takes the umask's mode. A replacement is private until it is complete.
        mode = 0o666 if _existing(path) is None else 0o600
        scratch = path.resolve().with_name(f".eivjax-{secrets.token_hex(8)}.tmp")
        scratch.touch(mode, exist_ok=False)
        try:
            yield scratch
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None


def _copy_access_list(source: Path, scratch: Path) -> None:
    """Where there is such a list, the mode's group bits alone would let other people in."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(scratch, _ACCESS_LIST)  # It may have inherited the folder's.
        try:
            entries = os.getxattr(source, _ACCESS_LIST)
        except OSError:
            return
        os.setxattr(scratch, _ACCESS_LIST, entries)


def _copy_permissions(source: Path, scratch: Path) -> None:
    if (status := _existing(source)) is None:
        return
    mode = status.st_mode & 0o777
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(scratch, -1, status.st_gid)
            os.chown(scratch, status.st_uid, -1)  # Only root may give a file away.
    if scratch.stat().st_gid == status.st_gid:
        _copy_access_list(source, scratch)
    else:
        # The old group's rights must not pass to another, which gets only what everyone has.
        mode = (mode & ~stat.S_IRWXG) | (mode & stat.S_IRWXO) << 3
    # Some file systems, such as FAT, have no modes.
    with suppress(PermissionError):
        scratch.chmod(mode)


def check_writable(path: Path) -> None:
    with _scratch(path):
        pass


def make_folder(folder: Path) -> None:
    """Make the folder unless it exists, and check that files can be written in it."""
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in the folder {folder}: it is read-only.")


def check_folder(folder: Path, *others: Path | None) -> None:
    """Check that ``make_folder`` would work, and that none of the ``others`` has its name."""
    if any(other and other.resolve() == folder.resolve() for other in others):
        raise InputError(
            f"{folder} is a file that this command uses. Give the folder another name."
        )
    existed = os.path.lexists(folder)
    make_folder(folder)
    if not existed:
        # Another process of the same job may be making the same check.
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields an empty file to write, which takes the place of ``path`` if all goes well.

    Write into that file. One that is deleted and made again would lose its private mode.
    """
    with _scratch(path) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        _copy_permissions(path, scratch)
        scratch.replace(path.resolve())


def check_output(path: Path, *others: Path | None) -> None:
    """``others`` are the files that the same command reads or writes."""
    if any(other and other.resolve() == path.resolve() for other in others):
        raise InputError(
            f"{path} would overwrite a file that this command uses. Give another name."
        )
    check_writable(path)
