"""Keep compiled programs between runs of the command line.

JAX's own cache is keyed by the traced program, and tracing takes as long as compiling. This one is
keyed by what the trace depends on, so a warm run does neither. Whoever can write to the folder can
run code in the process, so it is used only if it is the user's alone.
"""

import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from platformdirs import user_cache_path

import eivjax
from eivjax.cli.text import tell
from eivjax.numerics.compiler import stored_in

_MOST_FILES = 300
_SUFFIX = ".eivjax-program"


def private_folder() -> Path | None:
    """The cache's folder, or None if it is turned off or cannot be trusted."""
    setting = os.environ.get("EIVJAX_CACHE", "")
    if setting == "off":
        return None
    folder = Path(setting) if setting else user_cache_path("eivjax", appauthor=False)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = folder.resolve()
        status = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (
        status.st_uid != os.getuid() or stat.S_IMODE(status.st_mode) & 0o077
    ):
        tell(f"note: compiled programs are not kept, as {folder} is not yours alone (mode 700).")
        return None
    return folder


def _environment() -> str:
    """Everything outside a program's arguments that its machine code depends on."""
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    source = hashlib.sha256()
    for path in sorted(Path(eivjax.__file__).parent.rglob("*.py")):
        source.update(path.read_bytes())
    settings = sorted((k, v) for k, v in os.environ.items() if k.startswith(("JAX_", "XLA_")))
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    devices = [(d.platform, d.device_kind) for d in jax.devices()]
    return repr((processor, os.cpu_count(), source.hexdigest(), settings, versions, devices))


class DiskCache:
    def __init__(self, folder: Path) -> None:
        self.folder, self.environment = folder, _environment()
        self._loaded: dict[str, Any] = {}

    def __call__(self, description: str, compile_: Callable[[], Any]) -> Any:
        if description not in self._loaded:
            name = hashlib.sha256((self.environment + description).encode()).hexdigest()
            path = self.folder / (name + _SUFFIX)
            self._loaded[description] = self._read(path) or self._written(path, compile_())
        return self._loaded[description]

    def _read(self, path: Path) -> Any:
        # Whatever is wrong with a file, compiling again mends it.
        with suppress(Exception):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                path.touch()
                code, inputs, outputs, devices = pickle.loads(stored[32:])
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, execution_devices=jax.local_devices()[:devices]
                )
        return None

    def _written(self, path: Path, program: Any) -> Any:
        # A full disk, or a device whose programs cannot be stored, must not cost the user a fit.
        with suppress(Exception), tempfile.TemporaryDirectory(dir=self.folder) as scratch:
            devices = len(jax.tree.leaves(program.output_shardings)[0].device_set)
            payload = pickle.dumps((*serialize_executable.serialize(program), devices))
            (whole := Path(scratch) / "whole").write_bytes(
                hashlib.sha256(payload).digest() + payload
            )
            whole.replace(path)
            by_age = sorted(self.folder.glob("*" + _SUFFIX), key=lambda file: file.stat().st_mtime)
            for old in by_age[:-_MOST_FILES]:
                old.unlink()
        return program


def cached_programs() -> AbstractContextManager[None]:
    folder = private_folder()
    return stored_in(DiskCache(folder) if folder else None)
