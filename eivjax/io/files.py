"""Write a file whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eivjax.errors import InputError


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder. Give a file's name.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"cannot write {path}: it is read-only, or not a plain file.")
        with tempfile.TemporaryDirectory(dir=path.resolve().parent, prefix=".eivjax-") as folder:
            yield Path(folder) / path.name
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}.") from None


def check_writable(path: Path) -> None:
    with _scratch(path) as scratch:
        scratch.touch()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write, which takes the place of ``path`` if all goes well."""
    with _scratch(path) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path.resolve())


def check_output(path: Path, *others: Path | None) -> None:
    """``others`` are the files that the same command reads or writes."""
    if any(other and other.resolve() == path.resolve() for other in others):
        raise InputError(
            f"{path} would overwrite a file that this command uses. Give another name."
        )
    check_writable(path)
