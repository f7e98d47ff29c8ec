"""Predictions from a maximum-likelihood line, and its inverse, in closed form."""

import numpy as np

from eivjax.errors import InputError, check_choice
from eivjax.inputs.columns import Columns, Table, read_like
from eivjax.inputs.error_bars import read_correlation, read_error_bars
from eivjax.inputs.error_parts import bars_at
from eivjax.inputs.row_order import check_row_order
from eivjax.inputs.units import as_fraction, in_units_of
from eivjax.line.band import Band
from eivjax.numerics.arrays import Flags, Floats
from eivjax.prediction.predicted import Prediction
from eivjax.protocol.forecast import NewRows


def refuse_options(**options: Table) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"a line from fit_line takes no {name}. Leave it out.")


def far_outside(band: Band, x: Floats) -> Flags:
    fitted = band.x.values[:, 0]
    reach = np.abs(np.append(fitted, band.pivot) - fitted.mean()).max()
    return np.abs(x - fitted.mean()) > 2 * reach


def _variances(band: Band, errors: Table, argument: str, values: Floats) -> Floats:
    """Of new rows that have these values. The fit's scaling applies to their bars too."""
    like = band.x if argument == "x_err" else band.y
    if errors is None:
        return np.full(len(values), band.y_variance if like is band.y else 0.0)
    new = Columns(values[:, None], None, like.titles)
    bars = bars_at(in_units_of(errors, like, argument), argument, new)
    return band.factor * read_error_bars(bars, argument, new)[:, 0] ** 2


def predicted(band: Band, asked: Prediction) -> tuple[Floats, Flags]:
    """The columns of ``predict``, and which rows are far outside."""
    check_choice("kind of prediction", asked.kind, ("observation", "line"))
    refuse_options(**{n: getattr(asked, n) for n in ("x_cov", "covariates", "segment", "groups")})
    observed = asked.kind == "observation"
    NewRows(None, observed, y_err=asked.y_err, corr=asked.corr).allow("y_err", "corr")
    check_row_order(vars(asked))
    x = read_like(in_units_of(asked.x_new, band.x, "x"), "x", band.x.titles, False).values[:, 0]
    mean, vx = band.mean(x), _variances(band, asked.x_err, "x_err", x)
    vy = _variances(band, asked.y_err, "y_err", mean) if observed else 0.0
    variance = band.variance(x) + (band.slope**2 + band.cov[1, 1]) * vx + vy
    if asked.corr is not None:
        if asked.x_err is None or asked.y_err is None:
            raise InputError("corr correlates the x and y errors, so it needs error bars on both.")
        corr = read_correlation(as_fraction(asked.corr, "corr"), len(x), 1, 1)[:, 0, 0]
        variance -= 2 * band.slope * corr * np.sqrt(vx * vy)
    sd = np.sqrt(variance.clip(0))
    ends = mean - band.reach * sd, mean + band.reach * sd
    return np.column_stack([mean, sd, *ends, 0 * sd]), far_outside(band, x)


def solved(band: Band, readings: Floats, y_err: Table) -> tuple[Floats, list[str]]:
    """The columns of ``calibrate``. The interval holds each x that the reading fits (Fieller)."""
    gap, noise = readings - band.level, _variances(band, y_err, "y_err", readings)
    (of_level, mixed), (_, of_slope) = band.reach**2 * band.cov
    with np.errstate(divide="ignore", invalid="ignore"):
        x = gap / band.slope
    if (curvature := band.slope**2 - of_slope) <= 0:
        endless = np.full(len(x), np.inf)
        table = np.column_stack([band.pivot + x, -endless, endless, np.zeros(len(x))])
        return table, ["The slope could be zero. So no bounded interval holds x."]
    # The quadratic is solved for the step from x, since its terms about zero nearly cancel.
    tilt, spread = (
        mixed + of_slope * x,
        band.reach**2 * noise + of_level + (2 * mixed + of_slope * x) * x,
    )
    half = np.sqrt(tilt**2 + curvature * spread.clip(0))
    ends = (band.pivot + x + (tilt + sign * half) / curvature for sign in (-1, 1))
    return np.column_stack([band.pivot + x, *ends, np.zeros(len(x))]), []
