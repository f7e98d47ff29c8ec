"""Tables that combine three or more options, or that push a pair hard, and their oracles."""

import copy
from functools import cache
from typing import NamedTuple

import numpy as np

import eivjax as ej
from eivjax import Errors
from eivjax.evaluator import terms_of
from eivjax.models.regression.accuracy import levels_for
from tests.support import options
from tests.support.options import DRIFT, GROUPS, ROWS, SETS, arguments_for
from tests.support.oracles.dense import dense_posterior
from tests.support.oracles.nested import nested_posterior
from tests.support.oracles.regression import FullModel, Moments

_MOST_PASSES = 10_000


class Case(NamedTuple):
    table: dict
    changes: dict
    """Parameters that differ from those of ``options.fixed_point``."""


def case(names, changes=None, **arguments):
    """``names`` are options joined by plus signs. An argument may be a function of the table."""
    table = arguments_for(names.split(" + "))
    for name, value in arguments.items():
        table[name] = value(table) if callable(value) else value
    return Case({name: value for name, value in table.items() if value is not None}, changes or {})


def _with_outliers(table):
    """Two rows lie 25 and 12 times the scatter from the mean."""
    return table["y"] + np.bincount([3, 7], [7.5, -3.6], ROWS)


_UPPER_CLUSTER = np.isin(SETS, [1, 3, 6])
_CLUSTERS = {
    "changes": {
        "component_mean[1]": 5.0,
        "component_mean[2]": 17.0,
        "component_sd[1]": 0.8,
        "component_sd[2]": 0.8,
    },
    "x": lambda table: table["x"] + 12 * _UPPER_CLUSTER,
    "y": lambda table: table["y"] + 0.8 * 12 * _UPPER_CLUSTER,
}


def _without_some_y(table):
    y = table["y"].copy()
    y.reshape(ROWS, -1)[[4, 6], -1] = np.nan
    return y


def _errors(side, **parts):
    return lambda table: Errors(table[f"{side}_err"], **parts)


_MISSING_Y = {"y": _without_some_y, "missing": "infer"}
_LOG_X = {
    "x": lambda table: 10 ** table["x"],
    "x_err": lambda t: t["x"] * t["x_err"],
    "log_x": True,
}
_X_COV = {"x_err": None, "x_cov": np.array([[0.06, 0.03], [0.03, 0.08]])}
_Y_COV = {"y_err": None, "y_cov": np.array([[0.06, -0.03], [-0.03, 0.08]])}
_COVARIATE = {
    "covariates": np.sin(np.arange(ROWS)),
    "changes": {"coef": 0.2, "true_x_coef": -0.3},
}
_FIXED = {"population": "fixed", "prior": {"true_x_mean": 5.2, "true_x_var": 1.3}}

VARIANTS = {
    "outliers, curve": case("student t + curve", y=_with_outliers),
    "outliers, groups": case("student t + groups", y=_with_outliers),
    "outliers, curve, groups": case("student t + curve + groups", y=_with_outliers),
    "outliers, same x": case("student t + same x", y=_with_outliers),
    "outliers, slopes": case("student t + varying slopes", y=_with_outliers),
    "outliers, relative y": case("student t + relative y", y=_with_outliers),
    "learnt df, two x, groups": case("student t + several x + groups", scatter_df="learn"),
    "student t, two y, groups": case("student t + several y + groups"),
    "clusters, groups": case("mixture + groups", **_CLUSTERS),
    "clusters, same x, groups": case("mixture + same x + groups", **_CLUSTERS),
    "mixture, curve, missing x": case("mixture + curve + infer"),
    "mixture, two x, groups": case("mixture + several x + groups"),
    "offset on two x": case("several x", x_err=_errors("x", shared=0.2)),
    "offset on x, curve": case("curve", x_err=_errors("x", shared=0.2)),
    "offset on x, student t, groups": case("student t + groups", x_err=_errors("x", shared=0.2)),
    "offset on an exact x, curve": case("curve", x_err=Errors(shared=0.2)),
    "offset on x, replicates": case("replicates", x_err=Errors(shared=0.2)),
    "offset on x, missing x": case("infer + groups", x_err=_errors("x", shared=0.2)),
    "factor on two x": case("several x", x_err=_errors("x", shared_relative=0.04)),
    "factor on x, mixture": case("mixture", x_err=_errors("x", shared_relative=0.04)),
    "factor on x, same x, corr": case("same x + corr", x_err=_errors("x", shared_relative=0.04)),
    "factor on x, Berkson": case("berkson + groups", x_err=_errors("x", shared_relative=0.04)),
    "missing y, two y, groups": case("several y + groups", **_MISSING_Y),
    "missing y, student t, same x": case("several y + student t + same x", **_MISSING_Y),
    "missing y, relative x": case("several y + relative x + infer", **_MISSING_Y),
    "missing x, exact x, groups": case("infer + groups + curve", x_err=None),
    "log x, student t": case("student t", **_LOG_X),
    "log x, mixture, groups": case("mixture + groups", **_LOG_X),
    "log x, log y, same x": case("log y + same x", **_LOG_X),
    "log y, two x, groups": case("log y + several x + groups"),
    "unequal y, two x, limits": case("several x + limits", y_err=Errors(lower=0.2, upper=0.35)),
    "x_cov, groups": case("several x + groups", **_X_COV),
    "x_cov, same x, groups": case("several x + same x + groups", **_X_COV),
    "x_cov, matrix": case("several x + row covariance", **_X_COV),
    "y_cov, groups, limits": case("several y + groups + limits", **_Y_COV),
    "two x, two y, groups, corr": case("several x + several y + groups + corr"),
    "two y, exact x, slopes": case("several y + varying slopes", x_err=None),
    "two x, slopes alone": case("several x + groups", varying=["slope"]),
    "two y, same x, limits": case("several y + same x + limits"),
    "two x, same x, student t": case("several x + same x + student t"),
    "same x, groups, curve": case("same x + groups + curve"),
    "same x, groups, limits": case("same x + groups + limits"),
    "same x, groups, covariate": case("same x + groups", **_COVARIATE),
    "subjects": case("same x", groups=SETS),
    "subjects, two x": case("same x + several x", groups=SETS),
    "subjects, student t": case("same x + student t", groups=SETS),
    "subjects, curve": case("same x + curve", groups=SETS),
    "matrix, two x, groups": case("row covariance + several x + groups"),
    "matrix, two even x": case("row covariance + several x", x_err=0.25),
    "matrix, two x, corr, covariate": case("row covariance + several x + corr", **_COVARIATE),
    "matrix, same x, groups, offset": case("row covariance + same x + groups + shared offset"),
    "matrix, exact x, slopes": case("row covariance + varying slopes", x_err=None),
    "matrix, exact x, curve, groups": case("row covariance + curve + groups", x_err=None),
    "two matrices": case("row covariance", x_err=_errors("x", cov=DRIFT[::-1, ::-1])),
    "fixed population, groups, student t": case("student t + groups", **_FIXED),
    "no scatter, two x, groups": case("several x + groups", scatter=False),
    "no scatter, two x, relative y": case("several x + relative y", scatter=False),
    "exact y, student t, groups": case("student t + groups", y_err=None),
    "exact x, student t, curve, groups": case("student t + curve", x_err=None, groups=GROUPS),
}


def case_of(name):
    return VARIANTS[name] if name in VARIANTS else case(name)


@cache
def built(name):
    return options.model_of(case_of(name).table)


def point_of(name, number=0):
    """A value of every parameter by label, near those that made the table."""
    return options.fixed_point(built(name), number, case_of(name).changes)


def parabola(point, x):
    return point["a"] + point["b"] * x + point["c"] * (x - 5) ** 2


def full_model(table, point, prior):
    return FullModel(table, point, prior, parabola if "curve" in table else None)


def posterior_of(model, rows=None, effort=1):
    """That of a ``FullModel``, exactly where it is normal."""
    if model.is_normal:
        return dense_posterior(model, rows)
    return nested_posterior(model, rows, effort)


def full_model_of(name, point):
    return full_model(case_of(name).table, point, built(name).prior)


@cache
def oracle(name):
    """What the table says at its first fixed point."""
    return posterior_of(full_model_of(name, point_of(name)))


def line_of_group(model, posterior, group, x):
    """The moments of a group's mean of y at one true x. A group of None is a new one."""
    size = len(model.line_spread)
    own = Moments(np.zeros(size), model.line_spread) if group is None else posterior.lines[group]
    loadings = model.own_line(np.eye(size), x)
    mean = np.ravel(model.mean(x, 0)) + own.mean @ loadings
    return Moments(mean, np.diag(loadings.T @ own.variance @ loadings))


def scaled(model, point):
    """The point as one draw, ``(1, quantities)``."""
    layout = model.quantities
    values = np.array([[point[label] for label in layout.labels]])
    return (values - layout.offset) / layout.unit


def log_likelihood(model, point):
    terms = terms_of(model, model.likelihood, 0)(scaled(model, point))[0]
    return terms.sum() - np.sum(model.row_likelihood.log_units)


def with_fine_rule(model):
    """The model with the finest quadrature that takes a fraction of a second, or else its own."""
    finer = copy.copy(model)
    for level in levels_for(model._form):
        table = model._table_model.at_level(level)
        if table.passes < _MOST_PASSES and level > model._form.level:
            finer._table_model = table
    return finer


def refusal_of(name):
    """The message with which these options are refused, or None if they are accepted."""
    try:
        built(name)
    except ej.InputError as error:
        return str(error)
    return None
