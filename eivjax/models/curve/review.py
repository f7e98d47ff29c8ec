"""What a curve's fit should say about its search, its parameters and its domain."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from eivjax.formatting import listed, plural
from eivjax.models.curve.pilot import Optimum, Pilot
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.row.mean import mean_at
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.true_x import given_measured_x
from eivjax.numerics.arrays import Floats
from eivjax.protocol.findings import Finding, Source, note, warning

_RIVAL = 0.01  # Of the draws.
_APART = 5.0  # Standard errors between two optima, under which they are one broad mode.
_RUN_OFF = 1e4  # Default prior sds, past which an optimum is a limit of the curve, and no rival.
_OF_PRIOR, _OF_BOUNDS = 0.25, 0.25  # A flat law's sd is 0.29 of its width.
_UNLIKELY, _MUCH_ERROR, _MUCH_SHAPE = 0.001, 0.03, 0.4


def _values(names: Sequence[str], point: Floats) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, point, strict=True))


def of_search(pilot: Pilot, names: Sequence[str], prior: Mapping[str, object]) -> list[Finding]:
    best, found = pilot.optima[0], []
    if not pilot.settled:
        found.append(
            warning(
                "The search for the best curve did not settle: the fit was still improving at "
                f"{_values(names, best.point)}. A parameter may be running off to infinity, or "
                "there may be a better curve elsewhere. Give a guess (--guess) or bounds (--bound)."
            )
        )
    for name, error in zip(names, np.linalg.norm(best.root, axis=1), strict=True):
        variance = None if f"{name}_mean" in prior else prior.get(f"{name}_var")
        if variance is not None and np.max(np.asarray(variance, float)) < (10 * error) ** 2:
            found.append(
                warning(
                    f"{name}_var is given without {name}_mean, whose default is the table's own "
                    f"estimate. So the table counts twice, and {name} looks too certain. Give "
                    f"{name}_mean too."
                )
            )
    return found


def _nearest(optima: Sequence[Optimum], points: Floats) -> Floats:
    """The share of the points that is nearest to each optimum."""
    white = [np.linalg.solve(one.root, (points - one.point).T) for one in optima]
    nearest = np.argmin(np.linalg.norm(white, axis=1), axis=0)
    return np.bincount(nearest, minlength=len(optima)) / len(points)


def _joined(main: Optimum, other: Optimum, points: Floats, share: float) -> bool:
    """Whether the two are one broad mode, with no valley between them."""
    way = np.linalg.solve(main.root, other.point - main.point)
    if np.linalg.norm(way) < _APART:
        return True
    along = way @ np.linalg.solve(main.root, (points - main.point).T) / (way @ way)
    return bool(share >= _RIVAL and np.mean(np.abs(along - 0.5) < 1 / 6) > share / 4)


def of_modes(pilot: Pilot, names: Sequence[str], points: Floats) -> list[Finding]:
    """``points`` are draws of the curve's parameters, in the user's units."""
    shares = _nearest(pilot.optima, points)
    main, found = pilot.optima[int(np.argmax(shares))], []
    for other, share in zip(pilot.optima, shares, strict=True):
        has_run_off = (np.abs(other.point - main.point) > _RUN_OFF * pilot.prior_sd).any()
        if has_run_off or _joined(main, other, points, share):
            continue
        there = _values(names, other.point)
        if share >= _RIVAL:
            message = (
                f"The posterior has a rival mode, with {share:.0%} of the draws, near {there}. The "
                f"main one is near {_values(names, main.point)}. A mean or an interval mixes the "
                "two: choose one with bounds (--bound), or add data that tells them apart."
            )
            found.append(warning(message))
        elif other.family == main.family:
            message = (
                f"The same curve is also drawn by {there}. The estimates and the evidence leave "
                "that copy out. A guess or bounds choose between them."
            )
            found.append(note(message))
        elif other.excess - main.excess < 2 * np.log(1 / _RIVAL):
            message = (
                f"Another curve fits the rows about as well, with {there}, and the draws leave it "
                "out. Rule it out with bounds (--bound), or fit it from that guess."
            )
            found.append(warning(message))
    found.sort(key=lambda finding: finding.severity)
    return found[:2]


def undetermined(
    names: Sequence[str], points: Floats, default_sd: Floats, widths: Floats
) -> list[Finding]:
    """Parameters that keep much of the spread of their default prior, or of their bounds."""
    sd = points.std(axis=0)
    loose = (sd > _OF_PRIOR * default_sd) | ((widths > 0) & (sd > _OF_BOUNDS * widths))
    if not (named := [repr(name) for name, is_so in zip(names, loose, strict=True) if is_so]):
        return []
    message = (
        f"The data do not determine the {plural('parameter', len(named))} {listed(named)}: the "
        "spread is that of the prior or the bounds. Simplify the curve, fix a parameter "
        "(--bound NAME=VALUE,VALUE), or state a prior that you believe. If x is far from zero, "
        "measure it from a value in its range."
    )
    return [warning(message, Source.PRIOR)]


@np.errstate(all="ignore")
def of_domain(row: RowModel) -> list[Finding]:
    if row.is_x_known:
        return []
    given = given_measured_x(row)
    reach = np.array([mean_at(row, given, u) for u in (-3, 0, 3)])
    outside = ~np.isfinite(reach).reshape(-1, len(row.mask)).all(axis=0) & (row.mask > 0)
    if not (count := int(outside.sum())):
        return []
    message = (
        f"In {count:,} {plural('row', count)} the curve is undefined within three error bars of "
        "x. Such a true x is taken to be impossible."
    )
    return [note(message)]


def of_population(rows: Rows) -> list[Finding]:
    """A line is right whatever the shape of the population. A curve is not."""
    if rows.errors.x is None or rows.exposure is None:
        return []
    is_measured = rows.mask > 0 if rows.gaps is None else (rows.mask > 0) & (rows.gaps[0] == 0)
    design = np.asarray(rows.exposure)[:, is_measured].T
    variance = rows.errors.x[0, 0, is_measured] ** 2
    x = rows.x[0, is_measured] - design @ np.linalg.lstsq(design, rows.x[0, is_measured])[0]
    z = x / np.sqrt(max(x.var() - variance.mean(), 0) + variance + 1e-12)
    z = (z - z.mean()) / max(z.std(), 1e-12)
    skew, excess = np.mean(z**3), np.mean(z**4) - 3
    # Jarque and Bera's test. Two lumps give it no more than their low kurtosis.
    shape = skew**2 + excess**2 / 4
    rare = chdtrc(2, len(x) * shape / 6) < _UNLIKELY
    if not rare or shape < _MUCH_SHAPE**2 or np.median(variance) < _MUCH_ERROR * x.var():
        return []
    message = (
        f"The values of x are far from normal (skewness {skew:.1f}, excess kurtosis {excess:.1f}), "
        "and with errors this large that can bias a curve. Compare with population='mixture' "
        "(--population mixture). If x was set and not measured, use errors='berkson'."
    )
    return [warning(message)]
