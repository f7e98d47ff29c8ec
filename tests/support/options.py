"""One small table to which any of the regressions' twenty options can be added.

``arguments_for`` gives the model's arguments, and ``fixed_point`` gives parameter values near the
truth, so a density can be checked with no sampling. A release's pin depends on both, so the numbers
here must not change.
"""

import itertools
import zlib

import numpy as np

import eivjax as ej
from eivjax.evaluator import terms_of

OPTIONS = (
    "curve",
    "several x",
    "several y",
    "student t",
    "mixture",
    "berkson",
    "corr",
    "limits",
    "infer",
    "replicates",
    "learnt scale",
    "groups",
    "varying slopes",
    "same x",
    "relative x",
    "relative y",
    "log y",
    "shared offset",
    "shared factor",
    "row covariance",
)
# Slopes vary between groups, so those two options are not a pair.
PAIRS = [
    pair for pair in itertools.combinations(OPTIONS, 2) if pair != ("groups", "varying slopes")
]

ROWS = 12
GROUPS = np.repeat([0, 1, 2], [5, 4, 3])
SETS = np.repeat(np.arange(7), [2, 2, 1, 3, 1, 2, 1])  # Each lies within one group.
FORMULA = "a + b*x + c*(x - 5)^2"
DRIFT = 0.04 * 0.6 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))

TRUTH = {
    "a": 1.0,
    "b": 0.8,
    "c": 0.1,
    "intercept": [1.0, 9.0],
    "slope": [[0.8, -0.6], [0.3, 0.2]],  # A row for each x, and a column for each y.
    "scatter": [0.3, 0.4],
    "scatter_corr": 0.3,
    "scatter_df": 5.0,
    "true_x_mean": [5.0, 2.0],
    "true_x_sd": [1.0, 0.8],
    "true_x_corr": 0.25,
    "x_err_var": 0.07,
    "x_err_factor": 1.1,
    "y_err_factor": 1.2,
    "component_share": [0.4, 0.6],
    "component_mean": [[4.4, 1.7], [5.5, 2.2]],  # A row for each component.
    "component_sd": [[0.7, 0.6], [0.9, 0.8]],
    "component_corr": 0.15,
    "group_sd": 0.25,
    "group_corr": 0.15,
    "group_x_sd": 0.3,
    "group_x_corr": 0.2,
}


def name_of(options):
    return " + ".join(options)


def _error_bars(options, side, bars):
    parts = {}
    if f"relative {side}" in options:
        parts["relative"] = 0.06
    if side == "y" and "shared offset" in options:
        parts["shared"] = 0.2
    if side == "y" and "shared factor" in options:
        parts["shared_relative"] = 0.04
    if side == "y" and "row covariance" in options:
        parts["cov"] = DRIFT
    return ej.Errors(bars, **parts) if parts else bars


def _without_spare_axis(columns):
    return columns[:, 0] if columns.shape[1] == 1 else columns


def arguments_for(options):
    """Those of ``EIVRegression`` or, with the option "curve", of ``CurveRegression``."""
    noise = np.random.default_rng(27).normal(size=(8, ROWS, 2))
    predictors = 2 if "several x" in options else 1
    responses = 2 if "several y" in options else 1
    source = np.arange(ROWS)
    if "same x" in options:
        source = np.unique(SETS, return_index=True)[1][SETS]

    true_x = (TRUTH["true_x_mean"] + TRUTH["true_x_sd"] * noise[0])[source, :predictors]
    x_bars = (0.25 * np.exp(0.2 * noise[1]))[source, :predictors]
    x = true_x + x_bars * noise[2][source, :predictors]

    slope = np.array(TRUTH["slope"])[:predictors]
    true_y = TRUTH["intercept"] + true_x @ slope + TRUTH["scatter"] * noise[3]
    true_y = true_y[:, :responses]
    if "curve" in options:
        true_y = true_y + TRUTH["c"] * (true_x[:, :1] - 5) ** 2
    y_bars = (0.25 * np.exp(0.2 * noise[4]))[:, :responses]
    if "log y" in options:
        true_y = 10**true_y
        y_bars = true_y * y_bars / 2
    y = true_y + y_bars * noise[5][:, :responses]

    arguments = {}
    if "limits" in options:
        is_limit = np.isin(np.arange(ROWS), [1, 9])[:, None] & (np.arange(responses) == 0)
        y = y + is_limit * y_bars
        arguments["y_upper"] = _without_spare_axis(is_limit)
    if "infer" in options:
        x[source == source[2], 0] = np.nan
        arguments["missing"] = "infer"
    if "replicates" in options:
        second_reading = true_x + x_bars * noise[6][source, :predictors]
        arguments["x_replicates"] = [_without_spare_axis(second_reading + 0 * x)]
    if "replicates" not in options or "relative x" in options:
        arguments["x_err"] = _error_bars(options, "x", _without_spare_axis(x_bars))
    arguments["y_err"] = _error_bars(options, "y", _without_spare_axis(y_bars))

    settings = {
        "curve": {"curve": FORMULA},
        "student t": {"scatter_df": 4.0},
        "mixture": {"population": "mixture", "components": 2},
        "berkson": {"errors": "berkson"},
        "corr": {"corr": 0.3},
        "learnt scale": {"prior": {"y_err_scale_sd": 0.3}},
        "groups": {"groups": GROUPS},
        "varying slopes": {"groups": GROUPS, "varying": ["intercept", "slope"]},
        "same x": {"same_x": SETS},
        "log y": {"log_y": True},
    }
    for option in options:
        arguments |= settings.get(option, {})
    return {"x": _without_spare_axis(x), "y": _without_spare_axis(y), **arguments}


def model_of(arguments):
    kind = ej.CurveRegression if "curve" in arguments else ej.EIVRegression
    return kind(**arguments)


def _true_value(label, has_several_x):
    name, _, inside = label.removesuffix("]").partition("[")
    value = np.array(TRUTH[name])
    if value.ndim == 0:
        return float(value)
    places = [int(place) for place in inside.split(",") if place]
    if name.startswith("component"):
        places[0] -= 1  # Components count from one.
    if name == "slope" and not has_several_x:
        places = [0, *places]
    return float(value[tuple([*places, 0, 0][: value.ndim])])


def fixed_point(model, number, stated=None):
    """The parameters by label, in the user's units, each within a few per cent of its truth.

    ``stated`` gives other values, by label or for all that have one name.
    """
    stated = stated or {}
    has_several_x = model.predictor.x.width > 1
    point = {}
    for label in model.quantities.labels:
        value = stated.get(label, stated.get(label.partition("[")[0]))
        if value is not None:
            point[label] = value
            continue
        random = np.random.default_rng([number, zlib.crc32(label.encode())])
        change = 0.0 if label.startswith("component_share") else 0.02 * random.normal()
        point[label] = _true_value(label, has_several_x) * (1 + change)
    return point


def log_likelihoods_at(model, points):
    """In the user's units: the whole table's at each point, and each row's given the others."""
    layout = model.quantities
    values = np.array([[point[label] for label in layout.labels] for point in points])
    draws = (values - layout.offset) / layout.unit
    by_row = model.row_likelihood
    whole = terms_of(model, model.likelihood, 0)(draws)[0].sum(axis=1)
    rows = terms_of(model, by_row, 0)(draws)[0][:, : model.rows]
    return whole - np.sum(by_row.log_units), rows - by_row.log_units
