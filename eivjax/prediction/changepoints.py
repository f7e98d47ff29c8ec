"""``changepoints``: where a changepoint model's line changes, and whether it does."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.diagnostics.intervals import hdi
from eivjax.diagnostics.jackknife import Batches
from eivjax.errors import InputError, check_between
from eivjax.numerics.entry_points import entry_point, entry_points
from eivjax.sampling.fit import Fit, run_of


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Changepoints:
    """The result of ``changepoints``.

    Attributes:
        table: For each k, the last row of the first segment: its ``label``, the ``probability``,
            its ``mcse``, and whether k is in the smallest ``credible`` set. The last k means no
            change. ``mcse`` is NaN for a k that was never, or always, drawn.
        intervals: The highest-density interval, ``low`` to ``high``, of each other parameter.
        probability: What the set and the intervals hold.
        warnings: Those of the fit.

    >>> import eivjax as ej
    >>> y = [0.1, 1.0, 2.1, 2.9, 4.0, 5.1, 20.0, 18.1, 15.9, 14.0, 12.1, 9.9]
    >>> found = ej.changepoints(ej.sample(ej.ChangepointRegression(range(12), y, x_err=0.1)))
    >>> list(found.table), found.no_change < 0.05
    (['label', 'probability', 'mcse', 'credible'], True)
    """

    table: pd.DataFrame
    intervals: pd.DataFrame
    probability: float
    warnings: list[str]

    @property
    def no_change(self) -> float:
        """The probability that one line holds for every row."""
        return float(self.table["probability"].iloc[-1])

    def __repr__(self) -> str:
        likely = self.table[self.table["credible"]].nlargest(10, "probability")
        parts = (t.to_string(float_format="{:.4g}".format) for t in (likely, self.intervals))
        title = f"Changepoints (probability of no change: {self.no_change:.3g})"
        return "\n".join([title, *parts, *(f"warning: {w}" for w in self.warnings)])


@entry_point
def changepoints(fit: Fit, probability: float = 0.95) -> Changepoints:
    """The probability of each changepoint, and highest-density intervals for each segment.

    Args:
        fit: That of a ``ChangepointRegression``.
        probability: What the credible set and the intervals are to hold.

    Returns:
        A table of the changepoints, and the other parameters' intervals.

    Raises:
        InputError: If the model has no changepoint.

    >>> import eivjax as ej
    >>> y = [0.1, 1.0, 2.1, 2.9, 4.0, 5.1, 20.0, 18.1, 15.9, 14.0, 12.1, 9.9]
    >>> fit = ej.sample(ej.ChangepointRegression(range(12), y, x_err=0.1))
    >>> int(changepoints(fit).table["probability"].idxmax())
    6
    """
    run, model = run_of(fit), fit.model
    if model.segments is None:
        raise InputError("changepoints needs the fit of a ChangepointRegression.")
    probability = check_between("probability", probability, 0, 1)
    layout = model.quantities
    ends = layout.offset[1:, None] + layout.unit[1:, None] * hdi(run.draws[..., 1:], probability)
    k, batches = run.draws[..., 0].astype(int) - 1, Batches(*fit.shape)
    seen, places = np.unique(k, return_inverse=True)
    chains = places.reshape(k.shape)
    counts = [[np.bincount(chain[at], minlength=len(seen)) for at in batches] for chain in chains]
    estimate = batches.jackknife(lambda share: share, np.array(counts, float))
    shares, errors = np.zeros(model.rows), np.full(model.rows, np.nan)
    shares[seen], errors[seen] = estimate.value, np.where(estimate.value < 1, estimate.mcse, np.nan)
    order = np.argsort(-shares, kind="stable")
    credible = np.isin(
        np.arange(model.rows), order[np.cumsum(shares[order]) - shares[order] < probability]
    )
    index = pd.RangeIndex(1, model.rows + 1, name="k")
    columns = {"probability": shares, "mcse": errors, "credible": credible}
    table = pd.DataFrame({"label": model.segments.labels or list(map(str, index))} | columns, index)
    intervals = pd.DataFrame(ends, layout.labels[1:], ["low", "high"])
    return Changepoints(table, intervals, probability, fit.warnings)
