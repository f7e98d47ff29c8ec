"""A folder of finished chunks, from which a killed batch resumes."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as DamagedError

import jax
import numpy as np

import eivjax
from eivjax.batch.chunk import Chunk, from_bytes, to_bytes
from eivjax.batch.engine import Settings
from eivjax.batch.stack import Source
from eivjax.errors import InputError
from eivjax.files import replacing

_MANIFEST = "eivjax-batch.txt"
_FITS_AT_ONCE = 4096


def _digest(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def _contents(source: Source) -> Iterable[object]:
    yield source.names
    for first in range(0, len(source.names), _FITS_AT_ONCE):
        stacks, refused = source.stacks(range(len(source.names))[first : first + _FITS_AT_ONCE])
        yield refused
        for stack in stacks:
            yield from (
                stack.like.description.name,
                stack.like.description.equation,
                stack.like.priors,
                stack.like.gibbs.form if stack.like.gibbs else None,
                stack.like.quantities.labels,
                *jax.tree.leaves(stack.fits),
            )


class Checkpoint:
    def __init__(self, folder: str | Path, source: Source, settings: Settings) -> None:
        self.folder = Path(folder)
        wanted = {
            "version of eivjax": eivjax.__version__,
            "settings": _digest([settings]),
            "tables or priors": _digest(_contents(source)),
        }
        lines, manifest = [f"{k}: {v}" for k, v in wanted.items()], self.folder / _MANIFEST
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stored = (
                manifest.read_text(errors="replace").splitlines() if manifest.exists() else None
            )
        except OSError as error:
            raise InputError(f"cannot use {folder} for a checkpoint: {error.strerror}.") from None
        if stored is None and any(self.folder.glob("fits-*.npz")) and not manifest.exists():
            stored = []
        if stored is None:
            with replacing(manifest) as path:
                path.write_text("\n".join(lines))
        elif other := [
            name for name, line in zip(wanted, lines, strict=True) if line not in stored
        ]:
            raise InputError(
                f"the checkpoint in {folder} differs from this run in its {' and '.join(other)}. "
                "Give another folder, or delete that one."
            )

    def _path(self, part: range) -> Path:
        return self.folder / f"fits-{part.start}-{part.stop}.npz"

    def read(self, part: range) -> Chunk | None:
        """None if the chunk is missing or damaged, which fitting it again mends."""
        with suppress(OSError, ValueError, EOFError, BadZipFile, DamagedError):
            return from_bytes(self._path(part).read_bytes())
        return None

    def write(self, part: range, chunk: Chunk) -> None:
        with replacing(self._path(part)) as path:
            path.write_bytes(to_bytes(chunk))
