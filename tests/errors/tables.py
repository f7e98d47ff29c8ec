"""Small tables with each kind of error, their fits, and points at which to check a density."""

from functools import cache

import numpy as np

import eivjax as ej
from eivjax import Errors

ROWS = 18
POINTS_FOR_THE_RULE = 24
LABELS = np.array(list("abcabcabcabcddddde"))
SETS = np.array([0, 0, 0, 1, 1, 2, 3, 3, 3, 3, 4, 5, 5, 6, 6, 7, 8, 8])
DRIFT = 0.09 * 0.7 ** np.abs(np.subtract.outer(range(ROWS), range(ROWS)))
UNEVEN = np.linspace(0.15, 0.35, ROWS)
_noise = np.random.default_rng(0).normal(size=(5, ROWS))
TRUE_X = 6 + 1.5 * _noise[0]
X, TRUE_Y = TRUE_X + 0.25 * _noise[1], 1 + 2 * TRUE_X + 0.5 * _noise[2]
Y, ROUGH_Y = TRUE_Y + 0.3 * _noise[3], TRUE_Y * (1 + 0.2 * _noise[3])
GROUPED_Y = Y + _noise[4][np.unique(LABELS, return_inverse=True)[1]]
FLUX = 10 ** ((TRUE_Y - 13) / 5) + 0.3 * _noise[3]
FIRST = np.unique(SETS, return_index=True)[1][SETS]
SET_Y = 1 + 2 * TRUE_X[FIRST] + 0.5 * _noise[2] + 0.3 * _noise[3]


def _table(x, y, x_err, y_err, **more):
    return {"x": x, "y": y, "x_err": x_err, "y_err": y_err, **more}


READINGS = {
    "relative y": _table(X, ROUGH_Y, 0.25, Errors(relative=0.2)),
    "with a floor, and no scatter": _table(
        X, ROUGH_Y, None, Errors(0.5, relative=0.2), scatter=False
    ),
    "relative x": _table(X, Y, Errors(relative=0.15), 0.3),
    "relative on both": _table(X, ROUGH_Y, Errors(relative=0.05), Errors(relative=0.2)),
    "relative with limits": _table(
        X, ROUGH_Y.clip(11), 0.25, Errors(relative=0.2), y_upper=ROUGH_Y < 11
    ),
    "unequal y": _table(X, Y, 0.25, Errors(lower=0.2, upper=0.6)),
    "unequal x": _table(X, Y, Errors(lower=0.4, upper=0.2), 0.3),
    "log y": _table(X, FLUX - 0.2, 0.25, 0.3, log_y=True),
    "log x": _table(FLUX, TRUE_X, 0.3, 0.4, log_x=True),
}
NORMAL = {
    "groups": _table(X, GROUPED_Y, UNEVEN, 0.3, groups=LABELS),
    "groups with exact x": _table(X, GROUPED_Y, None, UNEVEN, groups=LABELS),
    "groups with Berkson errors": _table(X, GROUPED_Y, 0.25, 0.3, groups=LABELS, errors="berkson"),
    "shared offsets": _table(X, Y, Errors(0.25, shared=0.3), Errors(0.3, shared=UNEVEN)),
    "an offset on an exact x": _table(X, Y, Errors(shared=0.3), 0.3),
    "offsets by group": _table(
        X, GROUPED_Y, Errors(0.25, shared=0.1), Errors(0.3, shared=0.4), groups=LABELS
    ),
    "same x": _table(X[FIRST], SET_Y, 0.25, UNEVEN, same_x=SETS),
    "y matrix": _table(X, Y, None, Errors(UNEVEN, cov=DRIFT, shared=0.2)),
    "y matrix, even x": _table(X, Y, 0.25, Errors(cov=DRIFT), scatter=False),
    "x matrix": _table(X, Y, Errors(cov=DRIFT), 0.3),
    "x matrix, Berkson": _table(X, Y, Errors(cov=DRIFT), None, errors="berkson"),
    "y matrix, uneven x": _table(X, Y, UNEVEN, Errors(cov=DRIFT)),
    "two matrices": _table(X, Y, Errors(0.1, cov=DRIFT[::-1, ::-1] / 2), Errors(UNEVEN, cov=DRIFT)),
}
OTHERS = {
    "slopes": NORMAL["groups"] | {"varying": ["intercept", "slope"]},
    "slopes with exact x": NORMAL["groups with exact x"] | {"varying": ["intercept", "slope"]},
    "y factor": _table(X, Y, 0.25, Errors(0.3, shared_relative=0.2)),
    "x factor": _table(X, Y, Errors(0.25, shared_relative=0.1), 0.3),
    "factors by group": _table(
        X, GROUPED_Y, None, Errors(0.3, shared_relative=0.05), groups=LABELS
    ),
}
TABLES = READINGS | NORMAL | OTHERS


def built(name):
    return ej.EIVRegression(**TABLES[name], prior={"intercept_at": "zero"})


@cache
def fitted(name):
    return ej.sample(built(name))


def at_fixed_points(model, count):
    """The model with a rule that suits some plausible parameters, and those parameters by label.

    They are scattered about the model's own rough fit, so no sampling is needed.
    """
    centre, root = model.landmarks[0]
    noise = np.random.default_rng(0).normal(size=(len(centre), POINTS_FOR_THE_RULE))
    params, _ = model.space.constrain(centre[:, None] + root @ noise, False, model.data)
    if params.group_cov is not None:
        # The rough fit leaves the groups' spreads as wide as the whole table.
        params = params._replace(group_cov=params.group_cov / 16)
    if params.group_x_cov is not None:
        params = params._replace(group_x_cov=params.group_x_cov / 4)
    draws = np.asarray(model.priors.record(params, model.data)).T
    layout = model.quantities
    in_units = layout.offset + layout.unit * draws[:count]
    points = [dict(zip(layout.labels, one, strict=True)) for one in in_units]
    return model.refined(draws) or model, points
