"""Keep compiled programs between processes.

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
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled, Wrapped
from platformdirs import user_cache_path

from eivjax.files import replacing
from eivjax.formatting import printable

_MOST_FILES = 300
_SUFFIX = ".eivjax-program"
# The first words of the names of packages that are traced into programs, or that run them.
_LIBRARIES = {"jax", "jaxlib", "libtpu", "numpyro", "nvidia", "optax", "scipy"}
# Settings that a program compiled ahead would ignore.
_UNUSUAL = "jax_default_device", "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


def private_folder(setting: str) -> Path | None:
    """The folder that EIVJAX_CACHE names, or None if it cannot be trusted."""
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
        note = f"note: compiled programs are not kept, as {folder} is not yours alone (mode 700)."
        print(printable(note), file=sys.stderr)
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
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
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
    """jaxlib finds LAPACK's routines only when it lowers a call to one.

    A stored program is not lowered, so it would call a null pointer and crash the process.
    """
    jax.jit(jnp.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


class DiskCache:
    """One file for each program. Files appear whole, so processes may share the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.environment = folder, _environment()
        self.loaded: dict[Hashable, Compiled] = {}

    def program(self, description: str, compile_: Callable[[], Compiled]) -> Compiled:
        settings = repr(sorted(jax.config.values.items()))
        name = hashlib.sha256((self.environment + settings + description).encode()).hexdigest()
        path = self.folder / (name + _SUFFIX)
        # A notebook may outlive the folder, or its mode.
        if private_folder(str(self.folder)) != self.folder:
            return compile_()
        return self._read(path) or self._written(path, compile_())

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


@cache
def disk_cache(setting: str) -> DiskCache | None:
    folder = None if setting == "off" else private_folder(setting)
    return DiskCache(folder) if folder else None


def _is_ours(static: object) -> bool:
    """Whether ``repr`` and this package's source describe it in full. A user's code may change."""
    if static is None or isinstance(static, bool | int | float | str | jax.Device):
        return True
    if type(static) is tuple:
        return all(map(_is_ours, static))
    maker = static if isinstance(static, type | FunctionType) else type(static)
    if (maker.__module__ or "").partition(".")[0] != "eivjax" or "<" in maker.__qualname__:
        return False
    if maker is static:
        return True
    if is_dataclass(static):
        return all(_is_ours(getattr(static, field.name)) for field in fields(static))
    return isinstance(static, tuple) and all(map(_is_ours, static))


def stored_program(
    function: Callable[..., Any], jitted: Wrapped, static: Hashable, arguments: tuple[Any, ...]
) -> Compiled | None:
    """The program for these arguments, from memory or disk or new. None if it may not be kept."""
    config, store = jax.config, disk_cache(os.environ.get("EIVJAX_CACHE", ""))
    if store is None or any(getattr(config, name) for name in _UNUSUAL):
        return None
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(
        (np.shape(leaf), getattr(leaf, "dtype", type(leaf)), getattr(leaf, "weak_type", False))
        for leaf in leaves
    )
    name, precision = (function.__module__, function.__name__), jax.default_matmul_precision.value
    key: Any = name, static, structure, types, jax.enable_x64.value, precision
    if key not in store.loaded:
        if not _is_ours(static):
            return None
        # A module's own function is known by its name. Its address changes with each process.
        description = re.sub(r"(<function \w+) at 0x\w+", r"\1", repr(key))
        store.loaded[key] = store.program(
            description, lambda: jitted.lower(static, *arguments).compile()
        )
    return store.loaded[key]
