"""The tables that the benchmarks share, as arguments of eivjax's models."""

import os
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import eivjax as ej

PAPER_PRIOR = {
    **dict.fromkeys(["true_x_mean", "intercept_mean", "slope_mean"], 0.0),
    **dict.fromkeys(["true_x_var", "intercept_var", "slope_var"], 1000.0),
    **dict.fromkeys(["wishart_df", "wishart_scale"], 0.002),
}
USUGA_PRIOR = {
    **dict.fromkeys(["intercept_var", "slope_var", "true_x_mean_var"], 15),
    **{f"{name}_shape": 2 for name in ("true_x_var", "y_var", "x_err_var")},
    **{f"{name}_scale": 5 for name in ("true_x_var", "y_var", "x_err_var")},
    "intercept_mean": [2, -1],
    "slope_mean": [2, 4],
    "true_x_mean_mean": [1, 5],
}
SIMULATED = {"moderate": (0.3, 0.3, 0.5), "error-dominated": (0.5, 0.2, 0.1)}
LINES = ["galaxies", *SIMULATED]


class MissingTableError(Exception):
    pass


@contextmanager
def skipping():
    try:
        yield
    except MissingTableError as error:
        print(error, file=sys.stderr)


def shared_path(name: str) -> Path:
    path = Path(os.environ.get("EIVJAX_DATA", ".")) / name
    if not path.exists():
        raise MissingTableError(f"skipped: {name} is not in the folder that EIVJAX_DATA names")
    return path


def shared(name: str) -> pd.DataFrame:
    return pd.read_csv(shared_path(name))


def line_table(name: str, rows: int = 1000) -> dict[str, np.ndarray]:
    if name == "galaxies":
        table = shared("m_sigma.csv")
        columns = {"x": "obsx", "y": "obsy", "x_err": "errx", "y_err": "erry"}
        return {argument: table[column].to_numpy() for argument, column in columns.items()}
    random, (*errors, scatter) = np.random.default_rng(0), SIMULATED[name]
    true_x = random.normal(size=rows)
    bars = np.array(errors)[:, None] * random.uniform(0.5, 1.5, (2, rows))
    true_y = 1 + 2 * true_x + scatter * random.normal(size=rows)
    x, y = np.array([true_x, true_y]) + bars * random.normal(size=(2, rows))
    return {"x": x, "y": y, "x_err": bars[0], "y_err": bars[1]}


def line_model(name: str, population: str = "fixed", rows: int = 1000) -> ej.EIVRegression:
    """With Brown's priors and a fixed population, or else the default model."""
    prior = PAPER_PRIOR | ({} if name == "galaxies" else {"true_x_var": 1.0})
    return ej.EIVRegression(
        **line_table(name, rows),
        population=population,
        prior=prior if population == "fixed" else None,
    )


def berkson_table(m: int, p: int, seed: int = 0, df: float | None = None) -> dict[str, np.ndarray]:
    """Brown's simulation. With ``df`` the true x scatters by a t law, which the model denies."""
    random, rows = np.random.default_rng(seed), 50
    x, coef = random.uniform(-1, 1, (rows, p)), random.uniform(-2, 2, (p + 1, m))
    spread = np.sqrt(0.2) * random.normal(size=(rows, p))
    scatter = 0.6 ** np.abs(np.subtract.outer(np.arange(m), np.arange(m)))
    errors = random.multivariate_normal(np.zeros(m), scatter, rows)
    if df is not None:
        spread /= np.sqrt(random.chisquare(df, (rows, 1)) / df)
    return {"x": x, "y": coef[0] + (x + spread) @ coef[1:] + errors, "x_err": np.sqrt(0.2)}


def berkson_model(m: int, p: int, seed: int = 0, df: float | None = None) -> ej.EIVRegression:
    prior = {
        name: PAPER_PRIOR[name] for name in PAPER_PRIOR if name.startswith(("intercept", "slope"))
    }
    prior |= {"wishart_df": m, "wishart_scale": 0.001}
    return ej.EIVRegression(**berkson_table(m, p, seed, df), errors="berkson", prior=prior)


def changepoint_model(rows: int, k: int) -> ej.ChangepointRegression:
    """The law of Usuga and Hernández's section 3.1."""
    random, second = np.random.default_rng([rows, k]), (np.arange(rows) >= k).astype(int)
    a, b, mean, spread, noise = np.array([[2, 2, 1, 1, 1.5], [-1, 4, 5, 2, 2.5]])[second].T
    true_x = random.normal(mean, spread**0.5)
    x, y = random.normal([true_x, a + b * true_x], noise**0.5)
    return ej.ChangepointRegression(x, y, prior=USUGA_PRIOR)


def plane_table() -> dict[str, np.ndarray]:
    """The fundamental plane: radius on surface brightness and velocity dispersion."""
    table = shared("fundamental_plane_6dfgs.csv")
    return {
        "x": table[["logIe_J", "logsigma"]].to_numpy(),
        "y": table["logRe_J"].to_numpy(),
        "x_err": table[["logIe_J_err", "logsigma_err"]].to_numpy(),
        "y_err": table["logRe_J_err"].to_numpy(),
        "corr": np.array([-0.95, 0.0]),
    }


def jacobi_prior(*stages: str, terms: tuple[str, ...] = ("intercept", "slope")) -> dict[str, float]:
    """Variances of 100, and a Wishart(5, I) prior on the errors' precision."""
    names = [stage + term for stage in stages or [""] for term in terms]
    prior = {f"{name}_mean": 0.0 for name in names} | {f"{name}_var": 100.0 for name in names}
    return prior | {"wishart_df": 5.0, "wishart_scale": 1.0}


def uk_table() -> dict[str, object]:
    """Earnings on the age at leaving school, instrumented by the 1947 reform."""
    table = shared("oreopoulos2006_uk_ghs.csv")
    cohort = (table["x"] - 50) / 10
    return {
        "x": table["agelfted"],
        "y": table["learn"],
        "instruments": (table["x"] >= 47).astype(float),
        "covariates": {f"cohort^{power}": cohort**power for power in range(1, 5)},
    }


def uk_model() -> ej.JointRegression:
    prior = jacobi_prior("", "first_", terms=("intercept", "coef", "slope"))
    return ej.JointRegression(**uk_table(), prior=prior)


def linear_model(k: int, rows: int = 1000, df: float | None = None) -> ej.LinearRegression:
    """k coefficients, of which the first is the intercept unless it is alone."""
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, max(k - 1, 1)))
    y = (k > 1) + x.sum(axis=1) + (random.standard_t(df, rows) if df else random.normal(size=rows))
    kind = partial(ej.StudentTRegression, df=df) if df else ej.LinearRegression
    return kind(x, y, intercept=k > 1, prior=jacobi_prior(terms=("intercept", "slope")[k == 1 :]))


def coefficient_means(k: int) -> list[str]:
    return ["intercept_mean", "slope_mean"][k == 1 :]
