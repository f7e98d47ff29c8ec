"""Seeded tables for errors-in-variables regression. ``table(index).model()`` is one to fit."""

from itertools import product
from typing import NamedTuple

import numpy as np

import eivjax as ej

SEED = 0
FORMS = "plain", "limits", "two"
_X_ERRORS = 0.0, 0.3, 0.7, 1.5, 3.0
_SLOPES = -1.0, 0.0, 0.5, 2.0
_Y_ERROR = 0.3
# Few distinct bars let a reference sum over the levels, and not over the rows.
_LEVELS = {"equal": np.ones(1), "unequal": np.geomspace(1 / 6, 6, 4)}
_LEAST_DETECTIONS = 4


class Settings(NamedTuple):
    """``x_error`` and ``scatter`` are relative to a true x whose sd is 1."""

    form: str
    rows: int
    x_error: float
    scatter: float
    bars: str

    def __str__(self) -> str:
        return (
            f"{self.form}, {self.rows} rows, x error {self.x_error:g}, "
            f"scatter {self.scatter:g}, {self.bars} bars"
        )


class Table(NamedTuple):
    """``x`` and ``x_err`` are ``(rows, predictors)``. Where ``upper`` is set, y is a limit."""

    x: np.ndarray
    y: np.ndarray
    x_err: np.ndarray
    y_err: np.ndarray
    upper: np.ndarray

    def model(self, prior: dict | None = None) -> ej.EIVRegression:
        x, x_err = (a[:, 0] if a.shape[1] == 1 else a for a in (self.x, self.x_err))
        limits = {"y_upper": self.upper} if self.upper.any() else {}
        return ej.EIVRegression(x, self.y, x_err=x_err, y_err=self.y_err, prior=prior, **limits)


def _grid() -> list[Settings]:
    # Each form and padded length is compiled anew, so there are few lengths.
    blocks = [
        ("plain", (4, 5, 8, 15, 30, 200) * 2, (0.0, 0.3, 1.5)),
        ("plain", (2000,), (0.0, 1.5)),
        ("limits", (8, 15, 30), (0.0, 0.3, 1.5)),
        ("two", (5, 15, 30, 200), (0.0, 1.0)),
    ]
    cells = [
        Settings(form, *cell)
        for form, rows, scatters in blocks
        for cell in product(rows, _X_ERRORS, scatters, _LEVELS)
    ]
    # Shuffled, so that every n-th table is a fair sample.
    return [cells[i] for i in np.random.default_rng(SEED).permutation(len(cells))]


GRID = _grid()


def table(index: int) -> Table:
    """The table whose settings are ``GRID[index]``."""
    form, rows, x_error, scatter, bars = GRID[index]
    random, width = np.random.default_rng([SEED, index]), 2 if form == "two" else 1
    true_x = random.normal(size=(rows, width))
    if width == 2:
        correlation = random.choice([0.0, 0.5, 0.9])
        true_x[:, 1] = correlation * true_x[:, 0] + np.sqrt(1 - correlation**2) * true_x[:, 1]
    true_x += random.uniform(-2, 2, width)
    true_y = random.normal(1 + true_x @ random.choice(_SLOPES, width), scatter)

    levels = _LEVELS[bars]
    level = random.permutation(rows) % len(levels)
    *x_levels, y_levels = (random.permutation(levels)[level] for _ in range(width + 1))
    x_err, y_err = x_error * np.column_stack(x_levels), _Y_ERROR * y_levels
    x, y = random.normal(true_x, x_err), random.normal(true_y, y_err)

    upper = np.zeros(rows, bool)
    if form == "limits":
        hidden = min(round(rows * random.uniform(0.2, 0.7)), rows - _LEAST_DETECTIONS)
        threshold = np.sort(y)[hidden - 1 : hidden + 1].mean()
        y, upper = y.clip(min=threshold), y < threshold
    x_unit, y_unit = 10 ** random.uniform(-2, 2, width), 10 ** random.uniform(-2, 2)
    return Table(x * x_unit, y * y_unit, x_err * x_unit, y_err * y_unit, upper)


def select(every: int = 1, forms: tuple = FORMS, rows: tuple | None = None) -> list[int]:
    """The indices of every n-th table among those of these forms and lengths."""
    matching = [i for i, s in enumerate(GRID) if s.form in forms and (not rows or s.rows in rows)]
    return matching[::every]
