"""Check one change against its rivals: a second change, and a steady drift.

Each is fitted by weighted least squares of y on the expected true x, given the measured one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from eivjax.models.changepoint.likelihood import Data, Params, row_law
from eivjax.numerics.arrays import Floats, Integers, Named
from eivjax.protocol.findings import Check

SECOND_CHANGE = "second change"
DRIFT = "drift"
_LEAST_ROWS = 20
_SHORTEST_SEGMENT = 4
_MOST_CUTS = 100
_LEVEL = 0.01
_DRIFT_LEVEL = 0.05
_CLEAR_CHANGE = 14.0  # The fall in the chi-square, below which there is no change to explain.
_TESTS_PER_ROW = 12.0  # The search for two changes is worth this many independent tests a cut.


class _Table(NamedTuple):
    x: Floats
    y: Floats
    weight: Floats

    def left_by(self, y: Floats, *patterns: Floats) -> Floats:
        """The weighted residuals about a line whose two coefficients follow these patterns."""
        columns = [column for one in (1 + 0 * y, *patterns) for column in (one, one * self.x)]
        root = np.sqrt(self.weight)
        design = np.transpose(columns) * root[:, None]
        return np.asarray(root * y - design @ np.linalg.lstsq(design, root * y)[0])

    def squares_of_segments(self, cuts: Integers) -> Floats:
        """The chi-square of a line through the rows between each pair of cuts."""
        x, y, weight = self
        terms = weight * np.array([1 + 0 * x, x, y, x * x, x * y, y * y])
        running = np.hstack([np.zeros((len(terms), 1)), terms.cumsum(axis=1)])[:, cuts]
        total, sx, sy, sxx, sxy, syy = running[:, None] - running[:, :, None]
        x_squares = sxx - sx * sx / total
        explained = np.where(x_squares > 1e-9 * sxx, (sxy - sx * sy / total) ** 2 / x_squares, 0)
        is_segment = cuts - cuts[:, None] >= _SHORTEST_SEGMENT
        return np.where(is_segment, syy - sy * sy / total - explained, np.inf)


def _table_at(params: Params, hyper: Named, data: Data) -> _Table:
    law = row_law(params, hyper, data)
    assert law.population is not None
    measured = law.measured(data.x, data.y)
    assert measured.x is not None
    reliability = law.population.covariance[0, 0] / measured.x.covariance[0, 0]
    expected_x = law.population.mean[0] + reliability * measured.x.residual[0]
    variance = measured.y_given_x().covariance[0, 0]
    columns = np.broadcast_arrays(expected_x, data.y[0], 1 / variance)
    return _Table(*(column.ravel()[: int(data.count)] for column in columns))


def _not_checked(name: str) -> Check:
    return Check(name, True, np.nan, "Not checked: the rows are too few, or nothing changes.")


def _second_change(squares: Floats, cuts: Integers, names: list[str]) -> Check:
    of_one = (squares[0] + squares[:, -1]).min()
    of_two = squares[0, :, None] + squares + squares[:, -1]
    first, second = cuts[np.array(np.unravel_index(np.argmin(of_two), of_two.shape))]
    # For normal rows this is the likelihood ratio, with the size of the noise free.
    gain = (cuts[-1] - 6) * np.log(of_one / of_two.min())
    p_value = float(np.minimum(_TESTS_PER_ROW * len(cuts) * chdtrc(2, max(gain, 0)), 1))
    if not p_value < _LEVEL:
        return Check(SECOND_CHANGE, True, p_value, "A second change would fit no better.")
    message = (
        f"The line seems to change twice, after rows {names[first - 1]} and {names[second - 1]}, "
        "and the model allows one change. So its changepoint and its slopes may describe neither. "
        "Cut the table between those rows, and fit each part."
    )
    return Check(SECOND_CHANGE, False, p_value, message)


def _drift(table: _Table, squares: Floats, cuts: Integers) -> Check:
    """Cox's (1961) test: under the fitted step, a drift should fit worse by a known amount."""
    places = np.arange(len(table.y))
    best = cuts[np.argmin(squares[0] + squares[:, -1])]
    about_step = table.left_by(table.y, 1.0 * (places < best))
    of_step = about_step @ about_step
    noise = of_step / (len(places) - 4)
    if not (squares[0, -1] - of_step) / noise > _CLEAR_CHANGE:
        return _not_checked(DRIFT)
    time = places / len(places)
    about_drift = table.left_by(table.y, time)
    missed = table.left_by(table.y - about_step / np.sqrt(table.weight), time)
    expected = missed @ missed / noise
    seen = (about_drift @ about_drift - of_step) / noise
    p_value = float(ndtr((seen - expected) / (2 * np.sqrt(expected))))
    # A drift that fits clearly worse is no rival, even if the step does not fit either.
    if not (p_value < _DRIFT_LEVEL and seen < _CLEAR_CHANGE / 2):
        return Check(DRIFT, True, p_value, "One step fits better than a steady drift.")
    message = (
        "A steady drift of the line along the rows fits as well as one step does, or better, so "
        "the changepoint may be no real event. Fit one line, with the time and its product with x "
        "as covariates (--covariate)."
    )
    return Check(DRIFT, False, p_value, message)


def rival_checks(params: Params, hyper: Named, data: Data, names: list[str]) -> list[Check]:
    """``names`` are those by which a message calls the rows, in the model's order."""
    rows = int(data.count)
    if rows < _LEAST_ROWS:
        return [_not_checked(SECOND_CHANGE), _not_checked(DRIFT)]
    with np.errstate(all="ignore"):
        table = _table_at(params, hyper, data)
        cuts = np.unique(np.linspace(0, rows, _MOST_CUTS + 1).round().astype(int))
        # A sharp change that falls between two cuts would look like two changes.
        cuts = np.union1d(cuts, np.ravel(params.changepoint).astype(int))
        squares = table.squares_of_segments(cuts)
        second_change = _second_change(squares, cuts, names)
        drift = _drift(table, squares, cuts)
    return [second_change, drift]
