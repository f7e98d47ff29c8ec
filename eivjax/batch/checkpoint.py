"""A folder of finished chunks, from which a killed batch resumes."""

import warnings
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile
from zlib import error as DamagedError

import eivjax
from eivjax.batch.chunk import Chunk, from_bytes, to_bytes
from eivjax.batch.engine import Settings
from eivjax.batch.fingerprint import fingerprint
from eivjax.batch.stack import Source
from eivjax.errors import InputError, ResultWarning
from eivjax.files import replacing

_MANIFEST = "eivjax-batch.txt"
# A checkpoint under the first kind of key, which left some arguments out, cannot be trusted.
_KEY = "key 2"


class Checkpoint:
    def __init__(self, folder: str | Path, source: Source, settings: Settings) -> None:
        self.folder = Path(folder)
        self._has_warned = False
        wanted = {
            "version of eivjax": f"{eivjax.__version__} ({_KEY})",
            "settings": fingerprint([settings]),
            "tables or priors": fingerprint([source.names, *source.built_from()]),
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
            return
        other = [name for name, line in zip(wanted, lines, strict=True) if line not in stored]
        if stored and lines[0] not in stored:
            other = other[:1]  # Another version's hashes say nothing about the tables.
        if other:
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
        """A full disk must not end the batch, whose results are still in memory."""
        try:
            with replacing(self._path(part)) as path:
                path.write_bytes(to_bytes(chunk))
        except InputError as error:
            if not self._has_warned:
                message = f"The batch goes on, but its checkpoint is incomplete: {error}"
                warnings.warn(message, ResultWarning, stacklevel=1)
            self._has_warned = True
