"""The densities of tables with errors and groups, written out in full and in the user's units.

A table is a dictionary of the model's arguments, and ``values`` holds one draw by label.
"""

import numpy as np
from scipy import special, stats

import eivjax as ej


def as_errors(given):
    return given if isinstance(given, ej.Errors) else ej.Errors(given)


def line(values, x):
    return values["intercept"] + values["slope"] * x


def reading(measured, true, errors, log=False, upper=False):
    """The density of a reading, or for an upper limit the chance of one below it."""
    true, errors = 10.0**true if log else true, as_errors(errors)
    below, above = (
        np.hypot(errors.sd or bar or 0, (errors.relative or 0) * true)
        for bar in (errors.lower, errors.upper)
    )
    if upper:
        return special.ndtr((measured - true) / below)
    sd = np.where(true > measured, above, below)
    return np.exp(-(((measured - true) / sd) ** 2) / 2) / ((below + above) / 2 * (2 * np.pi) ** 0.5)


def normal_grid(count):
    u = np.linspace(-7, 7, count)
    return u, stats.norm.pdf(u) * (u[1] - u[0])


def by_grids(table, values, mean=line, sets=None, count=701):
    """The log density of each row, or of each set that shares a true x."""
    (u, du), (v, dv) = normal_grid(count), normal_grid(count // 2 if "scatter" in values else 3)
    dv, rows = dv / dv.sum(), np.arange(len(table["x"]))
    upper, found = table.get("y_upper", 0 * rows), []
    for members in [[i] for i in rows] if sets is None else sets:
        x = table["x"][members[0]]
        true_x, density = np.array([x]), np.ones(1)
        if table.get("x_err") is not None:
            true_x = values["true_x_mean"] + values["true_x_sd"] * u
            density = du * reading(x, true_x, table["x_err"], table.get("log_x"))
        true_y = mean(values, true_x)[:, None] + values.get("scatter", 0) * v
        for i in members:
            own = reading(table["y"][i], true_y, table["y_err"], table.get("log_y"), upper[i])
            density = density * (own @ dv)
        found.append(np.log(density.sum()))
    return np.array(found)


def _same(labels, rows):
    labels = np.zeros(rows) if labels is None else np.asarray(labels)
    return 1.0 * (labels[:, None] == labels)


def _covariance(errors, rows, together):
    errors = as_errors(errors)
    sd, shared = (np.broadcast_to(0 if p is None else p, rows) for p in (errors.sd, errors.shared))
    stated = 0 if errors.cov is None else errors.cov
    return np.diag(sd**2) + np.outer(shared, shared) * together + stated


def joint_normal(table, values, x_factor=1.0, y_factor=1.0, intercept_sd=None):
    """The measured (x, y), or y where x is conditioned on, with its mean and its covariance."""
    x, y, rows = table["x"], table["y"], len(table["x"])
    together, eye = _same(table.get("groups"), rows), np.eye(rows)
    of_x, of_y = (_covariance(table.get(n), rows, together) for n in ("x_err", "y_err"))
    spread = values.get("group_sd[intercept]", 0) if intercept_sd is None else intercept_sd
    of_y = of_y + y_factor**2 * (values.get("scatter", 0) ** 2 * eye + spread**2 * together)
    intercept, slope = y_factor * values["intercept"], y_factor * values["slope"] / x_factor
    if "true_x_sd" not in values:
        return y, intercept + slope * x, of_y + slope**2 * of_x
    one = eye if table.get("same_x") is None else _same(table["same_x"], rows)
    true = values["true_x_sd"] ** 2 * one + values.get("group_x_sd", 0) ** 2 * together
    true, centre = x_factor**2 * true, np.full(rows, x_factor * values["true_x_mean"])
    covariance = np.block([[true + of_x, slope * true], [slope * true, slope**2 * true + of_y]])
    return np.r_[x, y], np.r_[centre, intercept + slope * centre], covariance


def normal_density(table, values, rows=None, **changes):
    """Of some rows. A set that shares an x has one reading of it."""
    seen, mean, covariance = joint_normal(table, values, **changes)
    count = len(table["x"])
    at = np.arange(count) if rows is None else np.asarray(rows, int)
    if len(seen) > count:
        labels = np.asarray(table.get("same_x", range(count)))
        at = np.r_[at[np.unique(labels[at], return_index=True)[1]], count + at]
    root = np.linalg.cholesky(covariance[np.ix_(at, at)])
    white = np.linalg.solve(root, (seen - mean)[at])
    return -white @ white / 2 - np.log(np.diag(root)).sum() - len(at) * np.log(2 * np.pi) / 2


def _over_groups(table, rows, density, count):
    """``density(rows, u)`` is that of one group's rows, given a standard normal effect."""
    rows = np.arange(len(table["x"])) if rows is None else np.asarray(rows)
    labels, (u, du) = np.asarray(table.get("groups", 0 * table["x"]))[rows], normal_grid(count)
    groups = (rows[labels == label] for label in np.unique(labels))
    return sum(special.logsumexp([density(own, one) for one in u], b=du) for own in groups)


def with_varying_slope(table, values, rows=None):
    of_intercept, of_slope = values["group_sd[intercept]"], values["group_sd[slope]"]
    corr, pivot = values["group_corr[slope,intercept]"], table["x"].mean()

    def density(own, u):
        intercept = values["intercept"] + (corr * of_intercept - pivot * of_slope) * u
        moved = values | {"intercept": intercept, "slope": values["slope"] + of_slope * u}
        return normal_density(table, moved, own, intercept_sd=of_intercept * (1 - corr**2) ** 0.5)

    return _over_groups(table, rows, density, 85)


def with_factor(table, values, rows=None, side="y", tilt=0.0):
    sd = table[f"{side}_err"].shared_relative
    lean = tilt * sd / len(np.unique(table.get("groups", 0)))

    def density(own, u):
        return normal_density(table, values, own, **{f"{side}_factor": np.exp(sd * (u + lean))})

    return _over_groups(table, rows, density, 401)
