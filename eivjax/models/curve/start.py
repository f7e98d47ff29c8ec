"""From a table and a user's hints to the pilot fit, and from that to the parameters."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.error_bars import StatedErrors, bars_of
from eivjax.models.curve.curve import Curve
from eivjax.models.curve.function import Function, check_elementwise
from eivjax.models.curve.grouped import within_groups
from eivjax.models.curve.pilot import Noise, Optimum, Pilot, pilot_fit
from eivjax.models.curve.squares import Squares
from eivjax.models.parts.rows import CurveUnits
from eivjax.models.regression.dataset import Dataset
from eivjax.models.regression.landmarks import LEAST_TRUE, RoughFit
from eivjax.models.regression.table import renumbered
from eivjax.numerics.arrays import Floats, Integers, map_leaves
from eivjax.priors.coefficients import Coefficients
from eivjax.protocol.forecast import MISSING
from eivjax.protocol.hyperparameters import hyper
from eivjax.protocol.layout import block, finite_array
from eivjax.protocol.parameters import Parameter

_PILOT_DF = 4.0  # For the pilot fit, where the degrees of freedom are learnt.


def _one_number(kind: str, name: str, value: object) -> float:
    if (array := finite_array(kind, name, value)).size != 1:
        raise InputError(f"{kind} {name!r} has shape {array.shape}. Give one number.")
    return float(array.item())


def read_guess(given: object, curve: Curve) -> dict[str, float]:
    """By name, or in the parameters' order as for ``curve_fit``."""
    if given is None:
        return {}
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(curve.parameters):
        given = dict(zip(curve.parameters, given, strict=True))
    if not isinstance(given, Mapping):
        raise InputError(
            f"guess must be a dictionary, such as {{{curve.parameters[0]!r}: 3}}, or a list with a "
            f"value for each of {', '.join(curve.parameters)}."
        )
    for name in given:
        if name not in curve.parameters:
            raise unknown_name("parameter to guess", name, curve.parameters)
    return {name: _one_number("guess", name, value) for name, value in given.items()}


def _ends(bounds: Mapping[str, Floats], guess: Mapping[str, float], curve: Curve) -> Floats:
    for name, (low, high) in bounds.items():
        if name not in curve.parameters:
            raise unknown_name("parameter to bound", name, curve.parameters)
        if name in guess and not low <= guess[name] <= high:
            raise InputError(
                f"the guess of {name!r} is {guess[name]:g}, outside its bounds of {low:g} and "
                f"{high:g}. Change one of them."
            )
    return np.array([bounds.get(name, (-np.inf, np.inf)) for name in curve.parameters]).T


def _stated(prior: Mapping[str, object], curve: Curve, end: str) -> Floats:
    """NaN where the user has stated none."""
    names = (name + end for name in curve.parameters)
    return np.array([_one_number("prior", n, prior[n]) if n in prior else np.nan for n in names])


def _noise(dataset: Dataset, rows: Integers) -> tuple[Floats, Noise]:
    """Return each row's likeliest true x given its measured x, and the row's errors about that."""
    options = dataset.options
    x = dataset.table.x.values[rows, 0]
    stated: StatedErrors = map_leaves(lambda factor: factor[rows], dataset.errors)
    x_cov, y_err, corr = bars_of(stated)
    x_var = 0 * x if x_cov is None else x_cov[:, 0, 0]
    y_var = 0 * x if y_err is None else y_err[:, 0] ** 2
    xy_cov = 0 * x if corr is None else corr[:, 0, 0] * np.sqrt(x_var * y_var)
    spread = max(x.var() - np.median(x_var), LEAST_TRUE * x.var())
    shrunk = 0 * x if options.is_berkson else x_var / (x_var + spread)
    df = _PILOT_DF if isinstance(options.scatter_df, str) else options.scatter_df
    noise = Noise((1 - shrunk) * x_var, (1 - shrunk) * xy_cov, y_var, options.scatter, df)
    return x - shrunk * (x - x.mean()), noise


def pilot_of(
    curve: Curve,
    dataset: Dataset,
    guess: Mapping[str, float],
    bounds: Mapping[str, Floats],
    prior: Mapping[str, object],
) -> Pilot:
    """Fit the curve roughly to the rows that have an x."""
    rows = np.flatnonzero(dataset.table.gaps[:, 0] != MISSING)
    with renumbered(dataset.table.numbers[rows]):
        return _pilot_of_rows(curve, dataset, rows, guess, bounds, prior)


def _pilot_of_rows(
    curve: Curve,
    dataset: Dataset,
    rows: Integers,
    guess: Mapping[str, float],
    bounds: Mapping[str, Floats],
    prior: Mapping[str, object],
) -> Pilot:
    table = dataset.table
    groups = None if dataset.groups is None else dataset.groups.among(rows)
    x, noise = _noise(dataset, rows)
    y = table.y.values[rows, 0]
    low, high = _ends(bounds, guess, curve)
    means, variances = _stated(prior, curve, "_mean"), _stated(prior, curve, "_var")
    hints = np.array([guess.get(n, mean) for n, mean in zip(curve.parameters, means, strict=True)])
    hints = np.where(low == high, low, hints.clip(low, high))
    pulls = ~np.isnan(means) & (variances > 0)
    typical = np.median(noise.y_var)
    problem = Squares(
        curve,
        x,
        table.covariates.values[rows].T,
        y,
        table.gaps[rows, -1],
        (noise.y_var + (typical or y.var())) ** -0.5,
        noise.x_var == 0,
        low,
        high,
        np.where(pulls, means, 0),
        pulls / np.sqrt(np.where(pulls, variances, 1)),
    )
    pilot = pilot_fit(problem, noise, hints, float(y.std()))
    if groups is not None and len(y) >= 2 * (len(groups.names) + len(hints)):
        refit = partial(pilot_fit, noise=noise, guess=hints, spread=float(y.std()))
        pilot = within_groups(problem, pilot, groups.index, refit)
    if isinstance(curve.expression, Function):
        values = curve.named(x, pilot.optima[0].point, problem.covariates)
        check_elementwise(curve.expression, values)
    return pilot


def coefficients_of(curve: Curve, pilot: Pilot, widening: float) -> Parameter[Coefficients]:
    """Each is measured from the pilot's estimate, in its standard errors."""
    best, blocks, hypers = pilot.optima[0], [], []
    units = np.linalg.norm(best.root, axis=1)
    for name, centre, unit, sd in zip(
        curve.parameters, best.point, units, pilot.prior_sd, strict=True
    ):
        blocks.append(block(name, unit=unit, offset=centre))
        mean = block(f"{name}_mean", unit=unit, offset=centre)
        hypers.append(hyper(mean, "mean", centre, f"{name}_var"))
        hypers.append(hyper(block(f"{name}_var", unit=unit**2), "variance", (widening * sd) ** 2))
    return Parameter(Coefficients("coef", curve.parameters, (len(blocks), 1), None), blocks, hypers)


def rough_fit(optimum: Optimum, units: CurveUnits) -> RoughFit:
    coef = (optimum.point[:, None] - units.offset) / units.unit
    scatter = np.array([optimum.scatter / float(units.y_scale)])
    return RoughFit(np.asarray(coef[:, 0]), np.asarray(optimum.root / units.unit), scatter)
