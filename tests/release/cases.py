"""The fits that a release saves for its pin: every model, and every option at least once.

The tests read the saved files and the questions stored beside them, so this list may change for a
later release. Only ``own_model`` must stay as it is, because a file cannot hold its functions.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy import stats

import eivjax as ej

ROWS = 14
_noise = np.random.default_rng(14).normal(size=(12, ROWS))
_true_x = 5 + 2 * _noise[0]
X = _true_x + 0.3 * _noise[1]
X2 = -3 + _noise[2]
Z = 10 + 3 * _noise[3]
Y = 20 + 1.5 * _true_x + 0.3 * Z + _noise[4]
Y2 = 100 - 4 * _true_x + 5 * X2 + 3 * _noise[5]
INSTRUMENT = _true_x + _noise[6]
X_ERR = 0.3 * np.exp(0.5 * _noise[7])
Y_ERR = 0.8 * np.exp(0.4 * _noise[8])
AGAIN = [_true_x + 0.3 * _noise[9], np.where(np.arange(ROWS) < 3, np.nan, X + 0.3 * _noise[10])]
BENT = np.where(np.arange(ROWS) < 7, 1 + 2 * _true_x, 30 - _true_x) + 0.8 * _noise[11]
WAVE = np.sin(X) + 0.1 * _noise[11]
XS = pd.DataFrame({"mass": X, "größe": X2})
YS = pd.DataFrame({"flux": Y, "speed": Y2})
BARS = {"x_err": X_ERR, "y_err": Y_ERR}
LOW, HIGH = np.quantile(Y, [0.2, 0.85])

SHORT = {"chains": 2, "draws": 50, "burn_in": 50, "sampler": "gibbs", "seed": 3}
LONG = SHORT | {"draws": 160}  # The least that influence takes.
TUNED = LONG | {"burn_in": None}

ONE = {"x_new": [3.0, 8.0]}
NOISY = ONE | {"x_err": 0.5, "y_err": [0.2, 0.4]}
LINE = ONE | {"kind": "line"}
TWO = {"x_new": {"größe": [-3.5, -2.0], "mass": [3.0, 8.0]}}
WITH_Z = {"covariates": [9.0, 12.0]}


class Case(NamedTuple):
    """A model, how it is sampled, and what is asked of the saved fit."""

    model: Callable
    sampling: dict = SHORT
    predict: tuple = (ONE, NOISY)
    what_if: dict | None = None
    """By default, a step in the slope's prior."""
    wrt: list | None = None
    densities: tuple = ("score", "what_if", "log_densities")
    saved_densities: bool = False
    has_quadrature: bool = False
    """Whether its likelihood is a numerical integral, which a later release may improve."""


EVERY_DENSITY = "score", "what_if", "log_densities", "influence"


def _without(values, *rows):
    values = np.array(values)
    values[list(rows)] = np.nan
    return values


def _with_units():
    from astropy import units

    x, y = X * units.km, Y * units.s
    return ej.EIVRegression(x, y, x_err=1000 * X_ERR * units.m, y_err=Y_ERR * units.s, corr=0.3)


def _sweep(key, state, prior, y):
    keys = jax.random.split(key, 3)
    weight = len(y) * state["precision"] + 1 / prior["mu_var"]
    centre = (state["precision"] * y.sum(axis=0) + prior["mu_mean"] / prior["mu_var"]) / weight
    mu = centre + jax.random.normal(keys[0], (2,)) / jnp.sqrt(weight)
    rate = prior["rate"][0, 0] + jnp.sum((y - mu) ** 2) / 2
    precision = ej.random.gamma(keys[1], prior["shape"] + y.size / 2, rate)
    return {"mu": mu, "precision": precision, "spare": jax.random.normal(keys[2])}


def _log_likelihood(state, prior, y):
    return stats.norm.logpdf(y, state["mu"], state["precision"] ** -0.5).sum(axis=1)


def _log_density(state, prior, y):
    of_mu = stats.norm.logpdf(state["mu"], prior["mu_mean"], prior["mu_var"] ** 0.5).sum()
    scale = 1 / prior["rate"][0, 0]
    of_precision = stats.gamma.logpdf(state["precision"], prior["shape"], scale=scale)
    return of_mu + of_precision + _log_likelihood(state, prior, y).sum()


def own_model():
    """Two normal means with one precision. The rate is in a matrix, to store that kind of prior."""
    return ej.GibbsModel(
        _sweep,
        prior={"mu_mean": [0.0, 1.0], "mu_var": [4.0, 9.0], "shape": 2.0, "rate": np.eye(2)},
        start=[{"mu": [m, -m], "precision": 1.0, "spare": 0.0} for m in (-3.0, 3.0)],
        data=np.array([[1.2, 0.4], [2.2, 1.9], [0.8, -0.3], [1.5, 0.1], [0.2, 1.1]]),
        log_density=_log_density,
        log_likelihood=_log_likelihood,
        latent="spare",
    )


def _wide():
    """Past 40 parameters, the collapsed sampler is NUTS."""
    x = np.random.default_rng(1).normal(size=(60, 41)).round(2)
    return ej.LinearRegression(x[:, 1:], x[:, :4].sum(axis=1))


_eiv = partial(partial, ej.EIVRegression)
_changepoint = partial(partial, ej.ChangepointRegression, X, BENT)
_SEGMENTS = ONE, NOISY | {"segment": 1}, LINE | {"segment": 2}
_WITH_Y_ERR = _SEGMENTS[1:]  # A model that was given its y noise needs that of a new row.
_PENALTY = {"penalty_shape": -0.8}

COLLAPSED = {"chains": 2, "draws": 160, "sampler": "collapsed", "seed": 3}
LABS = np.array(list("abcabcabcabcdd"))
SUBJECTS = np.arange(ROWS) // 2
DRIFT = 0.25 * 0.6 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
LINEAR_Y = Y - 0.3 * Z
DECAY = 20 * np.exp(-_true_x / 4) + 0.3 * _noise[4]
IN_GROUPS = ONE | {"groups": ["a", None]}, NOISY | {"groups": "d"}


def _collapsed(model, predict=(ONE, NOISY), **settings):
    return Case(model, COLLAPSED, predict, densities=EVERY_DENSITY, **settings)


def _curve(predict=(ONE, NOISY), has_quadrature=True, formula="a*exp(-x/tau)", **arguments):
    model = partial(ej.CurveRegression, X, DECAY, formula, **arguments)
    what_if = {"tau_mean": 4.0, "tau_var": 4.0}
    return _collapsed(model, predict, what_if=what_if, has_quadrature=has_quadrature)


def _with_errors(x_err, y_err, x=X, y=LINEAR_Y, **arguments):
    """Each of the errors holds the arguments of ``Errors``, which the first release lacks."""
    return lambda: ej.EIVRegression(
        x, y, x_err=ej.Errors(**x_err), y_err=ej.Errors(**y_err), **arguments
    )


def _named_rows_and_dates():
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta((10 * X).round(), "D")
    table = pd.DataFrame({"day": days, "flux": LINEAR_Y}, [f"site {i}" for i in range(ROWS)])
    return ej.EIVRegression(table["day"], table["flux"], y_err=0.8)


CASES = {
    "eiv-tuned-burn-in": Case(
        _eiv(X, Y, **BARS), TUNED, (ONE, NOISY, LINE), densities=EVERY_DENSITY
    ),
    "eiv-collapsed-units-corr": Case(
        _with_units,
        SHORT | {"sampler": "collapsed", "burn_in": None},
        (NOISY | {"corr": -0.2},),
        saved_densities=True,
    ),
    "eiv-auto-capped": Case(
        lambda: ej.EIVRegression(XS["mass"], YS["flux"], x_err=0.3, y_err=0.8).with_prior(
            {"slope_mean": 1.0, "slope_var": 2.0, "x_err_scale": 1.2, "y_err_scale": 0.7}
        ),
        {"chains": 2, "max_draws": 100, "burn_in": 30, "start": {"slope": 0.0}},
    ),
    "eiv-berkson-covariate": Case(
        _eiv(X, Y, **BARS, errors="berkson", covariates=Z, prior={"intercept_mean": 18.0}),
        predict=(ONE | WITH_Z, NOISY | WITH_Z),
    ),
    "eiv-fixed-wishart": Case(
        _eiv(
            X,
            Y,
            **BARS,
            population="fixed",
            prior={
                "true_x_mean": 4.0,
                "true_x_var": 9.0,
                "wishart_df": 3.0,
                "wishart_scale": 2.0,
                "joint_cov": [[900.0, -10.0], [-10.0, 4.0]],
            },
        )
    ),
    "eiv-no-scatter-no-intercept": Case(_eiv(X, Y, **BARS, scatter=False, intercept=False)),
    "eiv-exact-x-dropped-rows": Case(
        _eiv(_without(X, 2), _without(Y, 9), y_err=Y_ERR, missing="drop"),
        LONG,
        densities=EVERY_DENSITY,
    ),
    "eiv-several-columns": Case(
        _eiv(
            XS,
            YS,
            x_err=pd.DataFrame({"a": X_ERR, "b": X_ERR / 2}),
            y_err=[0.8, 1.5],
            corr=np.tile([[0.2, 0.0], [0.1, -0.3]], (ROWS, 1, 1)),
            covariates=pd.DataFrame({"age": Z}),
        ),
        predict=(TWO | WITH_Z, TWO | WITH_Z | {"x_err": 0.4, "y_err": 0.3}),
    ),
    "eiv-covariances-wishart": Case(
        _eiv(
            XS.to_numpy(),
            YS.to_numpy(),
            x_cov=X_ERR[:, None, None] ** 2 * np.array([[1.0, 0.2], [0.2, 0.5]]),
            y_cov=[[0.6, -0.2], [-0.2, 2.0]],
            prior={"wishart_df": 4.0, "wishart_scale": [[2.0, 0.5], [0.5, 9.0]]},
        ),
        predict=({"x_new": [[3.0, -3.5]], "x_cov": [[0.2, 0.05], [0.05, 0.1]]},),
    ),
    "eiv-mixture": Case(_eiv(X, Y, **BARS, population="mixture", components=2)),
    "eiv-limits": Case(_eiv(X, Y.clip(LOW, HIGH), **BARS, y_upper=Y < LOW, y_lower=Y > HIGH)),
    "eiv-two-limits-in-a-row": Case(
        _eiv(X, YS, x_err=0.3, y_err=0.8, y_upper=np.outer(np.arange(ROWS) == 4, [True, True])),
        densities=(),
    ),
    "eiv-student-t": Case(_eiv(X, Y, **BARS, scatter_df=4)),
    "eiv-student-t-learnt": Case(_eiv(X, Y, **BARS, scatter_df="learn")),
    "eiv-inferred-values": Case(
        _eiv(
            _without(X, 1),
            np.column_stack([Y, _without(Y2, 5)]),
            x_err=0.3,
            y_err=0.8,
            missing="infer",
        )
    ),
    "eiv-replicates": Case(_eiv(X, Y, y_err=Y_ERR, x_replicates=AGAIN)),
    "eiv-error-factors": Case(
        _eiv(X, Y, **BARS, prior={"x_err_scale_sd": 0.2, "y_err_scale_sd": 0.3})
    ),
    "linear": Case(
        partial(ej.LinearRegression, XS, YS["flux"], covariates=Z, prior={"slope_var[mass]": 4.0}),
        LONG,
        (TWO | WITH_Z, TWO | WITH_Z | {"x_err": 0.4}),
        densities=EVERY_DENSITY,
    ),
    "linear-nuts": Case(
        _wide,
        {"chains": 2, "draws": 50, "sampler": "collapsed"},
        ({"x_new": [[0.5] * 40]},),
        wrt=["intercept_mean", "scatter_scale"],
    ),
    "student-t": Case(
        partial(ej.StudentTRegression, X, Y, df=3, intercept=False, prior={"wishart_df": 3.0})
    ),
    "joint": Case(
        partial(ej.JointRegression, X, Y, instruments=INSTRUMENT, covariates=Z),
        LONG,
        (ONE | WITH_Z,),
        densities=EVERY_DENSITY,
    ),
    "seemingly-unrelated": Case(
        partial(
            ej.JointRegression.seemingly_unrelated,
            X,
            YS["flux"],
            XS,
            YS["speed"],
            intercept=False,
            prior={"wishart_df": 4.0},
        ),
        predict=(ONE,),
    ),
    "changepoint-known-x": Case(
        _changepoint(x_err=X_ERR, labels=range(2001, 2001 + ROWS)),
        LONG,
        _SEGMENTS,
        densities=EVERY_DENSITY,
    ),
    "changepoint-known-y": Case(
        _changepoint(y_err=Y_ERR, prior={"y_err_scale": 1.3}), predict=_WITH_Y_ERR
    ),
    "changepoint-known-both": Case(_changepoint(x_err=0.3, y_err=0.8), predict=_WITH_Y_ERR),
    "changepoint-ratio": Case(
        _changepoint(ratio=4.0, prior={"slope_mean": [2.0, -1.0], "intercept_var": 400.0}),
        predict=_SEGMENTS,
    ),
    "changepoint-unknown": Case(_changepoint(), predict=_SEGMENTS),
    "rvm-tuned": Case(
        partial(ej.RVM, X, WAVE, folds=3), predict=(ONE, LINE), what_if={"noise_rate": 2e-4}
    ),
    "rvm-polynomial": Case(
        partial(ej.RVM, XS, WAVE, "polynomial", 2.0, degree=3, prior={"noise_shape": 1.0}),
        predict=(TWO,),
        what_if={"penalty_rate": 0.011},
    ),
    "sprvm-cross-validation": Case(
        partial(ej.SPRVM, X, WAVE, folds=4), predict=(ONE, LINE), what_if=_PENALTY
    ),
    "sprvm-marginal-likelihood": Case(
        partial(ej.SPRVM, X, WAVE, kernel_scale=0.8, tuning="marginal-likelihood"),
        predict=(ONE,),
        what_if=_PENALTY,
    ),
    "sprvm-laplace-untuned": Case(
        partial(
            ej.SPRVM,
            XS,
            WAVE,
            "laplace",
            2.0,
            20.0,
            scale_columns=False,
            prior={"penalty_shape": 1.0, "penalty_rate": 0.5},
        ),
        predict=(TWO,),
        what_if={"penalty_rate": 0.6},
    ),
    "own-sweep": Case(own_model, TUNED, (), {"shape": 2.5}, densities=EVERY_DENSITY),
    "eiv-bounds": _collapsed(
        _eiv(X, LINEAR_Y, **BARS, bounds={"slope": (0, 1.6), "intercept": (20, 20)})
    ),
    "eiv-row-priors": _collapsed(
        _eiv(X, Y, **BARS, population="fixed", prior={"true_x_mean": INSTRUMENT, "true_x_var": 2})
    ),
    "eiv-named-rows-and-dates": _collapsed(_named_rows_and_dates, ({"x_new": ["2024-05-01"]},)),
    "eiv-groups": _collapsed(_eiv(X, LINEAR_Y, **BARS, groups=LABS), IN_GROUPS),
    "eiv-varying-slopes": _collapsed(
        _eiv(X, LINEAR_Y, y_err=Y_ERR, groups=LABS, varying=["intercept", "slope"]), IN_GROUPS
    ),
    "eiv-same-x": _collapsed(
        _eiv(X[2 * SUBJECTS], LINEAR_Y[2 * SUBJECTS] + _noise[5], x_err=0.3, same_x=SUBJECTS),
        has_quadrature=True,
    ),
    "eiv-relative-errors": _collapsed(
        _with_errors({"sd": X_ERR}, {"sd": 0.2, "relative": 0.03}), has_quadrature=True
    ),
    "eiv-unequal-errors": _collapsed(
        _with_errors({"lower": 0.2, "upper": 0.4}, {"sd": Y_ERR}), has_quadrature=True
    ),
    "eiv-log-y": _collapsed(
        _eiv(X, DECAY, x_err=0.3, y_err=0.3, log_y=True), (ONE,), has_quadrature=True
    ),
    "eiv-shared-offsets": _collapsed(
        _with_errors({"sd": X_ERR, "shared": 0.2}, {"sd": Y_ERR, "shared": 0.5})
    ),
    "eiv-shared-factor": _collapsed(
        _with_errors({"sd": X_ERR}, {"sd": Y_ERR, "shared_relative": 0.02}), has_quadrature=True
    ),
    "eiv-row-covariance": _collapsed(_with_errors({"sd": X_ERR}, {"sd": Y_ERR, "cov": DRIFT})),
    "eiv-row-covariance-of-x": _collapsed(_with_errors({"cov": DRIFT / 4}, {"sd": 0.8})),
    "curve": _curve(x_err=X_ERR, y_err=0.3, guess={"tau": 3.0}, bounds={"tau": (0, None)}),
    "curve-exact-x-covariate": _curve(
        (ONE | {"covariates": {"z": [9.0, 12.0]}},),
        has_quadrature=False,
        formula="a*exp(-x/tau) + b*z",
        covariates=pd.DataFrame({"z": Z}),
        y_err=0.6,
    ),
    "curve-groups": _curve(IN_GROUPS, has_quadrature=False, y_err=0.3, groups=LABS),
}
