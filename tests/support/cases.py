"""Tables and checks that several test files share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eivjax as ej

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "tests" / "tables"


def shared_path(name):
    folder = os.environ.get("EIVJAX_DATA")
    if not folder or not (Path(folder) / name).exists():
        pytest.skip(f"{name} is not in the folder that EIVJAX_DATA names")
    return Path(folder) / name


def slow_but(usual, cases, *marks):
    """Parameters of which only ``usual`` is in the everyday run."""
    return [pytest.param(c, marks=marks if c == usual else pytest.mark.slow) for c in cases]


def long_but(in_ci, others):
    """Slow parameters. CI runs the first list, and `make test-long` runs the others."""
    slow = pytest.mark.slow
    return [
        *(pytest.param(case, marks=slow) for case in in_ci),
        *(pytest.param(case, marks=[slow, pytest.mark.long]) for case in others),
    ]


def simulate_line(rows=46, x_err=0.3, y_err=0.3, scatter=0.7, seed=0):
    """y = 1 + 2 x, with a standard normal true x and uneven error bars."""
    random = np.random.default_rng(seed)
    true_x = random.normal(size=rows)
    bars = np.array([[x_err], [y_err]]) * random.uniform(0.5, 1.5, (2, rows))
    y = 1 + 2 * true_x + scatter * random.normal(size=rows)
    x, y = np.array([true_x, y]) + bars * random.normal(size=(2, rows))
    return {"x": x, "y": y, "x_err": bars[0], "y_err": bars[1]}


def tables(count, longest=32):
    rows = 17 + np.arange(count) % (longest - 16)
    each = [simulate_line(longest, seed=seed) for seed in range(count)]
    return {name: np.array([table[name] for table in each]) for name in each[0]} | {"rows": rows}


LINE = simulate_line()
# Informative, so that every derivative is far from zero.
PRIOR = {
    "intercept_mean": 0.5,
    "intercept_var": 0.5,
    "slope_mean": 1.5,
    "slope_var": 0.25,
    "wishart_df": 3.0,
    "wishart_scale": 1.0,
    "true_x_mean": 0.2,
    "true_x_var": 1.5,
    "x_err_scale": 1.0,
    "y_err_scale": 1.0,
}
GRIDS = np.linspace(0.2, 3.6, 137), np.linspace(-2.5, 1.2, 121)

PAPER_PRIOR = {
    **dict.fromkeys(["true_x_mean", "intercept_mean", "slope_mean"], 0.0),
    **dict.fromkeys(["true_x_var", "intercept_var", "slope_var"], 1000.0),
    **dict.fromkeys(["wishart_df", "wishart_scale"], 0.002),
}
# By quadrature: the derivatives of the means of intercept, slope and scatter.
GALAXY_DERIVATIVES = pd.DataFrame(
    {
        "intercept_mean": [3.1267e-6, 6.769e-7, -2.794e-7],
        "slope_mean": [6.769e-7, 1.05809e-4, -4.132e-6],
        "slope_var": [3.040e-9, 4.7125e-7, -1.776e-8],
        "wishart_df": [0.0010946, 0.015974, -0.013188],
        "wishart_scale": [-0.021111, -0.29652, 0.23375],
        "true_x_mean": [-9.591e-6, -2.0995e-5, 3.483e-6],
        "true_x_var": [-4.850e-10, -1.0711e-8, 3.350e-10],
        "x_err_scale": [0.04188, 0.00727, -0.15942],
        "y_err_scale": [0.004335, 0.12705, -0.14296],
    },
    index=["intercept", "slope", "scatter"],
)


def fixed_model(table=LINE, prior=PRIOR):
    return ej.EIVRegression(**table, population="fixed", prior=prior)


def galaxies():
    table = pd.read_csv(shared_path("m_sigma.csv"))
    names = {"x": "obsx", "y": "obsy", "x_err": "errx", "y_err": "erry"}
    return {name: table[column].to_numpy() for name, column in names.items()}


def assert_within(estimate, truth, mcse, errors=4.0, slack=0.0):
    """``slack`` allows for the rounding of a printed reference value."""
    z = (np.abs(np.asarray(estimate - truth)) - slack) / np.asarray(mcse)
    assert np.all(z <= errors), f"off by these many Monte Carlo errors:\n{np.round(z, 1)}"


def sd_error(draws):
    """The Monte Carlo error of a standard deviation, by the delta method."""
    return ej.diagnostics.mcse((draws - draws.mean()) ** 2) / (2 * draws.std())
