"""A table's reference, by whichever method suits it, kept on disk between runs."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from benchmarks.calibration.density import Posterior
from benchmarks.calibration.grid import Table
from benchmarks.calibration.marginal import Marginal, Reference
from benchmarks.calibration.particles import particles
from benchmarks.calibration.quadrature import quadrature

_HERE = Path(__file__).parent
CACHE = _HERE.parent / "output" / "calibration"
_SOURCES = "density", "marginal", "quadrature", "charts", "particles"


def _key(table: Table, prior: dict) -> str:
    """It covers the references' code too, so that a stale result is never used."""
    stated = {name: np.asarray(value).tolist() for name, value in prior.items()}
    digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode())
    for column in table:
        digest.update(column.tobytes())
    for name in _SOURCES:
        digest.update((_HERE / f"{name}.py").read_bytes())
    return digest.hexdigest()[:24]


def compute(table: Table, prior: dict) -> Reference:
    posterior = Posterior(table, prior)
    return (particles if posterior.has_limits or posterior.width > 1 else quadrature)(posterior)


def reference(table: Table, prior: dict, cache: Path = CACHE) -> Reference:
    path = cache / f"{_key(table, prior)}.json"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        # A run that is killed must not leave half a file.
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(compute(table, prior), default=np.ndarray.tolist))
        draft.replace(path)
    marginals, worth = json.loads(path.read_text())
    return Reference([Marginal(np.array(v), k, np.array(d)) for v, k, d in marginals], worth)
