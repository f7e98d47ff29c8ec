"""Keep compiled programs between runs of the command line.

JAX's own cache is keyed by the traced program, and tracing takes as long as compiling. This one is
keyed by what the trace depends on, so a warm run does neither. Whoever can write to the folder can
run code in the process, so it is used only if it is the user's alone.
"""

import hashlib
import os
import pickle
import platform
import re
import stat
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from importlib import metadata
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled
from platformdirs import user_cache_path

import eivjax
from eivjax.cli.text import tell
from eivjax.io.files import replacing
from eivjax.numerics.compiler import stored_in

_MOST_FILES = 300
_SUFFIX = ".eivjax-program"
# The first words of the names of packages that are traced into programs, or that run them.
_LIBRARIES = {"jax", "jaxlib", "libtpu", "numpyro", "nvidia", "optax", "scipy"}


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


def _installed_versions() -> list[tuple[str, str]]:
    """Read from the packages' records, since importing NumPyro would cost a warm run its gain."""
    versions = []
    for package in metadata.distributions():
        # Parsing each record whole would take several times as long.
        found = re.search(r"^Name: *(\S+)", package.read_text("METADATA") or "", re.MULTILINE)
        name = found[1] if found else ""
        is_library = re.split(r"[-_.]", name.lower())[0] in _LIBRARIES
        if is_library or "jax_plugins" in package.entry_points.groups:
            versions.append((name, package.version))
    # Copies of one package stay in the order of the path, where the first is the one in use.
    return sorted(versions, key=lambda entry: entry[0])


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
    devices = [(d.platform, d.device_kind, d.client.platform_version) for d in jax.devices()]
    machine = processor, os.cpu_count(), devices
    return repr((machine, source.hexdigest(), settings, versions, _installed_versions()))


def _calls_lapack(program: Compiled) -> bool:
    text = program.as_text()
    return text is None or "lapack" in text


def _start_lapack() -> None:
    """jaxlib finds LAPACK's routines only when it lowers a call to one (JAX issue 29610).

    A stored program is not lowered, so it would call a null pointer and crash the process.
    """
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


class DiskCache:
    """One file for each program. Files appear whole, so processes may share the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.environment = folder, _environment()
        self._loaded: dict[str, Compiled] = {}

    def __call__(self, description: str, compile_: Callable[[], Compiled]) -> Compiled:
        if description not in self._loaded:
            name = hashlib.sha256((self.environment + description).encode()).hexdigest()
            path = self.folder / (name + _SUFFIX)
            self._loaded[description] = self._read(path) or self._written(path, compile_())
        return self._loaded[description]

    def _read(self, path: Path) -> Compiled | None:
        # Whatever is wrong with a file, compiling again mends it.
        with suppress(Exception):
            stored = path.read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                os.utime(path)
                code, inputs, outputs, devices, calls_lapack = pickle.loads(stored[32:])
                if calls_lapack:
                    _start_lapack()
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, execution_devices=jax.local_devices()[:devices]
                )
        return None

    def _written(self, path: Path, program: Compiled) -> Compiled:
        # A full disk, or a device whose programs cannot be stored, must not cost the user a fit.
        with suppress(Exception):
            devices = len(jax.tree.leaves(program.output_shardings)[0].device_set)
            parts = *serialize_executable.serialize(program), devices, _calls_lapack(program)
            payload = pickle.dumps(parts)
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)
            by_age = sorted(self.folder.glob("*" + _SUFFIX), key=lambda file: file.stat().st_mtime)
            for old in by_age[:-_MOST_FILES]:
                old.unlink(missing_ok=True)
        return program


def cached_programs() -> AbstractContextManager[None]:
    folder = private_folder()
    return stored_in(DiskCache(folder) if folder else None)
