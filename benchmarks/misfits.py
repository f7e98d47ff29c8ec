"""Seeded tables that the model describes, and tables with one misfit each.

A misfit is about as small as it can be while it moves a coefficient, or the prediction of a new
row within the table's range, by two standard deviations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

ROWS = 50
_LENGTHS = 5, 8, 12, 20, 30, 50, 100, 300, 1000, 5000
_POPULATIONS = {
    "normal": lambda random, rows: random.normal(size=rows),
    "uniform": lambda random, rows: random.uniform(-1.7, 1.7, rows),
    "exponential": lambda random, rows: random.exponential(size=rows),
    "lognormal": lambda random, rows: random.lognormal(0, 0.8, rows) / 1.3,
    "two lumps": lambda random, rows: random.normal(random.choice([-1.0, 1.0], rows), 0.3),
}


def clean(index: int) -> dict:
    """The arguments of an ``EIVRegression``. Some tables are rounded, sorted or have limits."""
    random = np.random.default_rng([1, index])
    rows = _LENGTHS[index % len(_LENGTHS)]
    true_x = list(_POPULATIONS.values())[index // len(_LENGTHS) % len(_POPULATIONS)](random, rows)
    spread = random.choice([1, 2, 5])
    x_err, y_err = random.choice([0.1, 0.3, 0.6], 2)[:, None] * spread ** random.uniform(
        -0.5, 0.5, (2, rows)
    )
    true_y = random.normal(1 + random.choice([-1, 0.3, 2]) * true_x, random.choice([0, 0.3, 1]))
    table = {
        "x": random.normal(true_x, x_err),
        "y": random.normal(true_y, y_err),
        "x_err": x_err,
        "y_err": y_err,
    }
    habit = random.choice(["none", "rounded", "sorted by x", "sorted by y", "limits"])
    if habit == "rounded":
        return table | {name: table[name].round(1) for name in "xy"}
    if habit == "limits" and rows >= 20:
        limit = np.quantile(table["y"], 0.25)
        return table | {"y": table["y"].clip(min=limit), "y_upper": table["y"] < limit}
    order = np.argsort(table[habit[-1]]) if habit.startswith("sorted") else np.arange(rows)
    return {name: column[order] for name, column in table.items()}


def line(
    random: np.random.Generator, extra: Callable = lambda x: 0, true_x=None, scatter=0.3
) -> dict:
    """y = 1 + 2x. A new row has an sd of about 0.6, and the slope one of 0.08."""
    true_x = random.normal(size=ROWS) if true_x is None else true_x
    x_err, y_err = random.uniform(0.1, 0.3, (2, ROWS))
    true_y = random.normal(1 + 2 * true_x + extra(true_x), scatter)
    return {
        "x": random.normal(true_x, x_err),
        "y": random.normal(true_y, y_err),
        "x_err": x_err,
        "y_err": y_err,
    }


def _mistyped_x(random):
    table = line(random)
    table["x"][0] += 2.2 * np.sign(table["x"][0])
    return table


def _wild_y(random):
    table = line(random, true_x=np.r_[2.2, random.normal(size=ROWS - 1)])
    table["y"][0] -= 4
    return table


def _two_wild_rows(random):
    table = line(random)
    table["x"][:2], table["y"][:2] = random.normal(5, 0.1, 2), random.normal(0, 0.1, 2)
    return table


def _side_by_side(random):
    group = random.choice([-1.0, 1.0], ROWS)
    return line(random, lambda x: -2 * group, random.normal(1.5 * group, 0.7))


def _proportional(random):
    true_x = random.uniform(0, 10, ROWS)
    return line(random, lambda x: random.normal(0, 0.25 * (1 + 2 * x)), true_x, scatter=0)


def _shared(random):
    true_x = random.normal(size=ROWS // 5)
    table = line(random, true_x=true_x.repeat(5))
    order = random.permutation(ROWS)
    table |= {"x": random.normal(true_x, 0.4).round(2).repeat(5), "x_err": np.full(ROWS, 0.4)}
    return {name: column[order] for name, column in table.items()}


def _binary(random):
    table = line(random)
    return table | {"y": 1.0 * (table["y"] > 1), "y_err": None}


class Misfit(NamedTuple):
    table: Callable[[np.random.Generator], dict]
    named_by: str
    """Words that a warning must hold."""


MISFITS = {
    "a mistyped x": Misfit(_mistyped_x, r"Rows? 1\b.* far from"),
    "a wild y": Misfit(_wild_y, r"Rows? 1\b.* far from"),
    "two wild rows together": Misfit(_two_wild_rows, r"Rows 1(,| and) 2\b.* far from"),
    "a bend": Misfit(lambda r: line(r, lambda x: 0.4 * x * x), "bend with"),
    "two groups, one above the other": Misfit(
        lambda r: line(r, lambda x: r.choice([-1.2, 1.2], ROWS)), "two lumps"
    ),
    "two groups, side by side": Misfit(_side_by_side, "two lumps"),
    "noise that is 25% of y": Misfit(_proportional, "fan out"),
    "a fan": Misfit(
        lambda r: line(r, lambda x: r.normal(0, 0.7 * np.exp(0.7 * x)), scatter=0), "fan out"
    ),
    "a drift along the rows": Misfit(
        lambda r: line(r, lambda x: np.linspace(-1.2, 1.2, ROWS)), "rows' order"
    ),
    "x bars wider than x": Misfit(lambda r: line(r) | {"x_err": 1.8}, "as wide as the spread"),
    "x bars too large": Misfit(lambda r: line(r) | {"x_err": 0.45}, "closer to the line"),
    "bars too small, no scatter": Misfit(
        lambda r: line(r, scatter=0.6) | {"scatter": False}, "MSWD"
    ),
    "shared readings of x": Misfit(_shared, "share one reading"),
    "a 0/1 response": Misfit(_binary, "only two values"),
}
