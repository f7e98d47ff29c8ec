"""Timing on one core, and tables of results."""

import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eivjax import diagnostics


def use_one_core() -> None:
    """Every sampler, and any process that it starts, gets the same core. Call this before JAX."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    return f"{name}; JAX {version('jax')}, NumPyro {version('numpyro')}; float64"


def timed(call: Callable[[], object]) -> tuple[object, float]:
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def side_by_side(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """The median time of each, compiled first and then run in turn."""
    for call in calls:
        call()
    return list(np.median([[timed(call)[1] for call in calls] for _ in range(repeats)], axis=0))


def _with_peak_memory(function: Callable[..., object], *arguments: object) -> tuple[object, float]:
    result = function(*arguments)
    # Unlike getrusage, this does not inherit the parent's peak.
    status = Path("/proc/self/status").read_text()
    return result, int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def in_fresh_process(function: Callable[..., object], *arguments: object) -> tuple[object, float]:
    """The result, and the process's peak resident memory in GB. It needs Linux."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_peak_memory, (function, *arguments))


class Result(NamedTuple):
    """One run. Draws are by name, ``(chain, draw, ...)``; the seconds include the warm-up."""

    draws: dict[str, np.ndarray]
    seconds: float
    compilation: float

    def flat(self, names: Iterable[str]) -> np.ndarray:
        arrays = [np.asarray(self.draws[name]) for name in names]
        return np.concatenate([a.reshape(*a.shape[:2], -1) for a in arrays], axis=2)

    def rate(self, names: Iterable[str]) -> float:
        """The smallest bulk effective sample size per second."""
        return float(diagnostics.ess(self.flat(names)).min() / self.seconds)

    def gap(self, other: "Result", names: Iterable[str]) -> float:
        """The largest difference of a posterior mean from the other's, in Monte Carlo errors."""
        both = self.flat(names), other.flat(names)
        errors = [a.std(axis=(0, 1)) / np.sqrt(diagnostics.ess(a, "mean")) for a in both]
        means = [a.mean(axis=(0, 1)) for a in both]
        return float((np.abs(np.subtract(*means)) / np.hypot(*errors)).max())


def figure(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 10 ** (digits - 1) else f"{rounded:g}"


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(figure(c) if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )
