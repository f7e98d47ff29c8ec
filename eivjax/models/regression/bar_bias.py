"""The bias that error bars bring if they follow the measured values, or go through a logarithm.

A row whose bar grows with its reading weighs more when it reads low. To first order that shifts its
residual by a known amount, and a rough fit turns those shifts into one of the line.
"""

from typing import NamedTuple

import numpy as np

from eivjax.inputs.columns import Columns
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, warning

_NOTABLE = 0.5  # Standard errors, at which a 95% interval holds the truth in 92% of tables.
_LEAST_ROWS, _CORRELATED, _ROUNDS = 8, 0.7, 4
_FOLLOWS = 0.5  # Of the spread that bars made from the true values would have about the measured.


class Barred(NamedTuple):
    """Some columns, with their error bars ``(rows, columns)``, which are zero if they have none."""

    columns: Columns
    bars: Floats


class _Line(NamedTuple):
    """A rough fit of one response, with each row over the sd of its residual."""

    basis: Floats
    y_share: Floats
    """Of the residual's variance, that which the error bar of y gives."""
    x_shares: Floats

    def shift(self, by_row: Floats) -> float:
        """The most standard errors by which these shifts of the residuals move any coefficient."""
        return float(np.linalg.norm(self.basis.T @ by_row))


def _rough(x: Barred, y: Barred, response: int, degree: int) -> _Line:
    values, scale = y.columns.values[:, response], x.columns.values.std(axis=0).clip(1e-300)
    z = (x.columns.values - x.columns.values.mean(axis=0)) / scale
    design = np.hstack([np.ones((len(z), 1)), *(z**power for power in range(1, degree + 1))])
    stated, spare, of_x = y.bars[:, response] ** 2, values.var(), 0 * z
    for _ in range(_ROUNDS):
        sd = np.sqrt(stated + of_x.sum(axis=1) + spare)
        coef = np.linalg.lstsq(design / sd[:, None], values / sd)[0]
        by_power = enumerate(coef[1:].reshape(degree, -1))
        of_x = (sum((k + 1) * c * z**k for k, c in by_power) * x.bars / scale) ** 2
        excess = (values - design @ coef) ** 2 - stated - of_x.sum(axis=1)
        spare = max(np.average(excess, weights=(sd / sd.max()) ** -4), 1e-12 * values.var())
    variance = stated + of_x.sum(axis=1) + spare
    basis = np.linalg.qr(design / variance[:, None] ** 0.5).Q
    return _Line(basis, stated / variance, of_x / variance[:, None])


def _growth(values: Floats, bars: Floats) -> Floats | None:
    """The derivative of each bar in its reading, if the bars were made from the readings."""
    has_bar = bars > 0
    size, own = np.abs(values[has_bar]), bars[has_bar]
    if len(own) < _LEAST_ROWS or np.ptp(own) < 1e-6 * own.max() or not np.ptp(size):
        return None
    if np.corrcoef(size, own)[0, 1] < _CORRELATED:
        return None
    # A share, a floor and the root of a count all make the variance a quadratic.
    unit = size.max()
    design = np.vander(size / unit, 3) / own[:, None] ** 2
    coef = np.linalg.lstsq(design, np.ones(len(own)))[0]
    rise = (2 * coef[0] * size / unit + coef[1]) / (2 * unit * own)
    if np.sum((design @ coef - 1) ** 2) > _FOLLOWS**2 * np.sum((2 * rise) ** 2):
        return None
    growth = np.zeros(len(values))
    growth[has_bar] = rise * np.sign(values[has_bar])
    return growth


def _largest_shift(
    x: Barred, y: Barred, side: str, column: int, degree: int, growth: Floats, bend: Floats | float
) -> float:
    """``bend`` is the mean of each row's error in its own bars, where that is not zero."""
    found = []
    for response in range(y.columns.width) if side == "x" else [column]:
        line = _rough(x, y, response, degree)
        share = line.x_shares[:, column] if side == "x" else line.y_share
        found.append(line.shift(np.sqrt(share) * (bend - 2 * growth * share)))
    return max(found)


def of_proportional_bars(x: Barred, y: Barred, degree: int = 1) -> list[Finding]:
    """``degree`` is that of a polynomial which roughly follows the mean."""
    found = []
    for side, (columns, bars) in ("x", x), ("y", y):
        for j, title in enumerate(columns.titles):
            if (growth := _growth(columns.values[:, j], bars[:, j])) is None:
                continue
            if (shift := _largest_shift(x, y, side, j, degree, growth, 0.0)) > _NOTABLE:
                share = np.median(np.abs(growth[bars[:, j] > 0]))
                found.append(
                    f"The error bars of {title!r} follow its measured values, which favours low "
                    f"readings and biases the fit by about {shift:.1f} standard errors. If they "
                    f"are a share of the true value, give {side}_err=Errors(relative={share:.2g}) "
                    f"(--{side}-err {100 * share:.2g}%)."
                )
    return list(map(warning, found))


def of_logarithms(
    x: Barred, y: Barred, side: str, column: int, *, is_share: bool, degree: int = 1
) -> list[Finding]:
    """For a column whose errors were normal before its base-10 logarithm was taken.

    ``x`` and ``y`` are as the model gets them. ``is_share`` says that the bars were a share of the
    value, and so do not follow the readings once converted.
    """
    columns, bars = x if side == "x" else y
    relative = np.log(10) * bars[:, column]
    growth = 0 * relative if is_share else -relative
    if (shift := _largest_shift(x, y, side, column, degree, growth, -relative / 2)) <= _NOTABLE:
        return []
    message = (
        f"Carrying the error bars over to {columns.titles[column]!r} biases the fit by about "
        f"{shift:.1f} standard errors, if the errors are normal on the linear scale. To keep them "
        "there, add --linear-errors."
    )
    return [warning(message)]
