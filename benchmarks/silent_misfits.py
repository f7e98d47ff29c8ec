"""Misfits that leave no pattern along x: how often a warning names each, or its interval holds.

Each is sized to move its coefficient by about two standard deviations, or to double its real error.
The table gives both figures, as measured.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import eivjax as ej
from benchmarks.measure import header, row
from eivjax.protocol.model import Model

_GROUPS = np.arange(12).repeat(8)


def means_with_offsets(random: np.random.Generator, size: float = 0.35) -> Model:
    means = random.normal(0, 1.2, 12)
    offsets = size * means + random.normal(0, 0.15, 12)
    x = random.normal(means[_GROUPS], 0.6)
    y = random.normal(x + offsets[_GROUPS], 0.4)
    return ej.EIVRegression(x, y, y_err=0.2, groups=_GROUPS)


def varying_slopes(random: np.random.Generator, size: float = 0.2) -> Model:
    slopes = random.normal(1, size, 12)
    x = random.normal(size=len(_GROUPS))
    y = random.normal(slopes[_GROUPS] * x + random.normal(0, 0.5, 12)[_GROUPS], 0.3)
    return ej.EIVRegression(x, y, y_err=0.2, groups=_GROUPS)


def understated_relative_errors(random: np.random.Generator, size: float = 0.09) -> Model:
    x = np.geomspace(1, 1000, 30)
    y = x * random.normal(1, 0.05 + size, 30)
    return ej.EIVRegression(x, y, y_err=ej.Errors(relative=0.05))


def subjects_with_offsets(random: np.random.Generator, size: float = 0.3) -> Model:
    subjects = np.arange(16).repeat(8)
    true_x = random.normal(size=16)
    x = random.normal(true_x, 0.15)[subjects]
    y = random.normal(random.normal(true_x, size)[subjects], 0.3)
    return ej.EIVRegression(x, y, x_err=0.15, y_err=0.2, same_x=subjects)


def skewed_x(random: np.random.Generator, size: float = 1.0) -> Model:
    true_x = random.exponential(1.5, 150) if size else random.normal(1.5, 1.0, 150)
    y = random.normal(8 * np.exp(-true_x), 0.15)
    x = random.normal(true_x, 0.3)
    return ej.CurveRegression(x, y, "a*exp(-slope*x)", x_err=0.3, y_err=0.15)


def many_instruments(random: np.random.Generator, size: float = 40) -> Model:
    instruments = random.normal(size=(1500, int(size)))
    noise, other = random.normal(size=(2, 1500))
    x = instruments.sum(axis=1) * np.sqrt(10.5 / 1500) + noise
    return ej.JointRegression(x, x + noise + 0.4 * other, instruments=instruments)


def _changing_line(random: np.random.Generator, slopes: np.ndarray) -> Model:
    true_x = random.normal(0, 2, len(slopes))
    y = random.normal(slopes * true_x, 0.5)
    return ej.ChangepointRegression(random.normal(true_x, 0.3), y, x_err=0.3)


def two_changes(random: np.random.Generator, size: float = 0.6) -> Model:
    return _changing_line(random, 1 + size * (np.arange(90) // 30 == 1))


def steady_drift(random: np.random.Generator, size: float = 1.0) -> Model:
    return _changing_line(random, 1 + size * np.linspace(0, 1, 90))


def one_change(random: np.random.Generator) -> Model:
    """A table that the changepoint model does describe."""
    size = random.choice([0, 0.3, 0.6, 1.5])
    return _changing_line(random, 1 + size * (np.arange(90) >= random.integers(15, 75)))


class Misfit(NamedTuple):
    model: Callable[..., Model]
    """It takes a generator, and the size of the misfit. The true slope is one."""
    named_by: tuple[str, ...]
    """A warning must hold one of these phrases."""


MISFITS = {
    "offsets that go with the groups' mean x": Misfit(means_with_offsets, ("go with their mean",)),
    "slopes that differ between groups": Misfit(varying_slopes, ("differs between the groups",)),
    "understated relative errors": Misfit(understated_relative_errors, ("for their error bars",)),
    "subjects with offsets": Misfit(subjects_with_offsets, ("an offset of its own",)),
    "a skewed x under a curve": Misfit(skewed_x, ("are skewed", "far from normal")),
    "many weak instruments": Misfit(many_instruments, ("each says little", "are weak")),
    "a second change": Misfit(two_changes, ("change twice",)),
    "a steady drift": Misfit(steady_drift, ("steady drift",)),
    "none: one change at most": Misfit(one_change, ("change twice", "steady drift")),
}


def is_named(misfit: Misfit, fit: ej.Fit) -> bool:
    return any(phrase in warning for phrase in misfit.named_by for warning in fit.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--only", help="a part of a misfit's name", default="")
    options = parser.parse_args()
    header("Misfit", "Bias, in sds", "Real error, in sds", "Named", "Named, or the interval holds")
    for name, misfit in MISFITS.items():
        if options.only not in name:
            continue
        outcomes = []
        for index in range(options.tables):
            fit = ej.sample(misfit.model(np.random.default_rng([5, index])), precision=0.04)
            # A changepoint model's first slope is one too, at the table's start.
            slope = fit.summary().filter(regex=r"^slope(\[1\])?$", axis=0).iloc[0]
            holds = slope["q2.5"] < 1 < slope["q97.5"]
            outcomes.append(((slope["mean"] - 1) / slope["sd"], is_named(misfit, fit), holds))
        z, named, holds = np.transpose(outcomes)
        errors = f"{z.mean():+.1f}", f"{np.sqrt(np.mean(z**2)):.1f}"
        row(name, *errors, f"{named.mean():.0%}", f"{np.maximum(named, holds).mean():.0%}")


if __name__ == "__main__":
    main()
