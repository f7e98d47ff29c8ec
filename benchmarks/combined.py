"""Coverage of the 95% intervals, for options that one row model lets a table combine."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import eivjax as ej
from benchmarks.measure import header, row, timed

_ROWS = 100
_GROUPS = 20
_SCATTER_DF = 4.0
_TARGET = 0.92, 0.98


class Case(NamedTuple):
    model_of: Callable[[np.random.Generator], object]
    truth: dict[str, float]
    settings: dict[str, object]
    tables: int


def two_noisy_x_with_groups(random):
    """The true x have a correlation of 0.5. Each group has its own intercept and means of them."""
    groups = np.arange(_ROWS) % _GROUPS
    within = random.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], _ROWS)
    true_x = [5, 2] + 0.7 * random.normal(size=(_GROUPS, 2))[groups] + within
    intercepts = 1 + 0.8 * random.normal(size=_GROUPS)[groups]
    true_y = intercepts + true_x @ [2, -1] + 0.7 * random.normal(size=_ROWS)
    x_err = random.uniform(0.2, 0.5, true_x.shape)
    y_err = random.uniform(0.2, 0.4, _ROWS)
    x = random.normal(true_x, x_err)
    y = random.normal(true_y, y_err)
    return ej.EIVRegression(x, y, x_err=x_err, y_err=y_err, groups=groups)


def curve_with_student_t(random):
    """An exponential, whose scatter has four degrees of freedom."""
    true_x = random.normal(size=_ROWS)
    true_y = 2 * np.exp(0.7 * true_x) + 0.5 * random.standard_t(_SCATTER_DF, _ROWS)
    x_err = random.uniform(0.1, 0.3, _ROWS)
    y_err = random.uniform(0.1, 0.3, _ROWS)
    x = random.normal(true_x, x_err)
    y = random.normal(true_y, y_err)
    return ej.CurveRegression(x, y, "a*exp(b*x)", x_err=x_err, y_err=y_err, scatter_df=_SCATTER_DF)


CASES = {
    "groups": Case(
        two_noisy_x_with_groups,
        {"intercept": 1, "slope[0]": 2, "slope[1]": -1, "scatter": 0.7, "group_sd[intercept]": 0.8},
        # The spreads of the groups' means of x mix slowly, and would set the length of each run.
        {"sampler": "gibbs", "burn_in": 200, "draws": 800},
        400,
    ),
    "curve": Case(curve_with_student_t, {"a": 2, "b": 0.7, "scatter": 0.5}, {}, 1200),
}


def coverage(name, tables):
    model_of, truth, settings, usual_count = CASES[name]
    tables = tables or usual_count
    models = [model_of(np.random.default_rng(seed)) for seed in range(tables)]
    batch, seconds = timed(lambda: ej.sample_batch(models, **settings))
    header(
        f"{name}: {tables} tables of {_ROWS} rows",
        "Truth",
        "Mean",
        "Covered",
        "On target",
        "Median ESS",
    )
    for label, value in truth.items():
        fits = batch.summary().xs(label, level="label")
        covered = np.mean((fits["q2.5"] < value) & (value < fits["q97.5"]))
        is_on_target = _TARGET[0] <= covered <= _TARGET[1]
        mean = f"{fits['mean'].mean():.3f}"
        row(label, value, mean, f"{covered:.1%}", is_on_target, fits["ess"].median())
    messages = batch.status()["message"]
    print(f"\n{seconds:.0f} s. Of the fits, {np.mean(messages != ''):.1%} have a warning.")
    for words, count in messages[messages != ""].str[:60].value_counts().head().items():
        print(f"- {count}: {words}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=list(CASES))
    parser.add_argument("--tables", type=int)
    options = parser.parse_args()
    for name in options.case or CASES:
        coverage(name, options.tables)


if __name__ == "__main__":
    main()
