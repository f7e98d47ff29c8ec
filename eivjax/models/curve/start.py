"""From a table and a user's hints to the pilot fit, and from that to the parameters."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from eivjax.errors import InputError, unknown_name
from eivjax.inputs.error_bars import StatedErrors, bars_of
from eivjax.inputs.groups import Groups
from eivjax.models.curve.curve import Curve
from eivjax.models.curve.function import Function, check_elementwise
from eivjax.models.curve.grouped import within_groups
from eivjax.models.curve.pilot import Noise, Optimum, Pilot, pilot_fit
from eivjax.models.curve.squares import Squares
from eivjax.models.parts.rows import Frame
from eivjax.models.regression.landmarks import LEAST_TRUE, RoughFit
from eivjax.models.regression.options import Options
from eivjax.models.regression.table import CheckedTable
from eivjax.numerics.arrays import Floats
from eivjax.priors.coefficients import Coefficients
from eivjax.protocol.hyperparameters import hyper
from eivjax.protocol.layout import block, finite_array
from eivjax.protocol.parameters import Parameter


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


def _noise(table: CheckedTable, stated: StatedErrors, options: Options) -> tuple[Floats, Noise]:
    """Each row's likeliest true x from its x alone, and the errors about that."""
    x, (x_cov, y_err, corr) = table.x.values[:, 0], bars_of(stated)
    x_var = 0 * x if x_cov is None else x_cov[:, 0, 0]
    y_var = 0 * x if y_err is None else y_err[:, 0] ** 2
    xy_cov = 0 * x if corr is None else corr[:, 0, 0] * np.sqrt(x_var * y_var)
    spread = max(x.var() - np.median(x_var), LEAST_TRUE * x.var())
    shrunk = 0 * x if options.berkson else x_var / (x_var + spread)
    noise = Noise((1 - shrunk) * x_var, (1 - shrunk) * xy_cov, y_var, options.scatter)
    return x - shrunk * (x - x.mean()), noise


def pilot_of(
    curve: Curve,
    table: CheckedTable,
    stated: StatedErrors,
    options: Options,
    guess: Mapping[str, float],
    bounds: Mapping[str, Floats],
    prior: Mapping[str, object],
    groups: Groups | None,
) -> Pilot:
    (x, noise), y = _noise(table, stated, options), table.y.values[:, 0]
    low, high = _ends(bounds, guess, curve)
    means, variances = _stated(prior, curve, "_mean"), _stated(prior, curve, "_var")
    hints = np.array([guess.get(n, mean) for n, mean in zip(curve.parameters, means, strict=True)])
    hints = np.where(low == high, low, hints.clip(low, high))
    pulls = ~np.isnan(means) & (variances > 0)
    typical = np.median(noise.y_var)
    problem = Squares(
        curve,
        x,
        table.covariates.values.T,
        y,
        table.gaps[:, -1],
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


def rough_fit(optimum: Optimum, frame: Frame) -> RoughFit:
    offset, unit = np.asarray(frame.offset), np.asarray(frame.unit)
    coef = ((optimum.point[:, None] - offset) / unit)[:, 0]
    return RoughFit(coef, optimum.root / unit, optimum.scatter / float(frame.y_scale))
