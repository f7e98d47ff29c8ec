"""A fit's table beside its predictions, on few enough rows and draws to plot."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError, unknown_name
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.error_bars import ErrorBars
from eivjax.numerics.arrays import Floats, Integers
from eivjax.prediction.predicted import Predicted, Prediction, sample_from, variance_of
from eivjax.protocol.forecast import MISSING, Predictive
from eivjax.sampling.fit import Fit, run_of

MOST_ROWS = 2000


def _rows(columns: Columns, at: Integers) -> Columns:
    return replace(columns, values=columns.values[at])


def _sample_of_rows(gaps: Floats | None, rows: int) -> Integers:
    """Of those that lack no value, if there are enough of them."""
    whole = np.arange(rows) if gaps is None else np.flatnonzero((gaps != MISSING).all(axis=1))
    shuffled = np.random.default_rng(0).permutation(whole if len(whole) > 2 else rows)
    return np.sort(shuffled[:MOST_ROWS])


class View:
    def __init__(self, fit: Fit) -> None:
        self.fit, self._draws = fit, run_of(fit).draws
        if (table := fit.model.predictor) is None:
            raise InputError("this figure needs a regression model, and not your own sweep.")
        self.table, self.straight = table, table.straight
        self.at = at = _sample_of_rows(table.gaps, fit.model.rows)
        self.x, self.y = _rows(table.x, at), _rows(table.y, at)
        self.covariates = None if table.covariates is None else _rows(table.covariates, at)

    @cached_property
    def limits(self) -> Floats:
        """For each y: 1 for an upper limit, -1 for a lower one, and 0 for a measurement."""
        gaps = self.table.gaps
        return np.zeros(self.y.values.shape) if gaps is None else gaps[self.at, self.x.width :]

    @cached_property
    def bars(self) -> ErrorBars:
        return self.table.error_bars(self.at)

    @cached_property
    def segments(self) -> Integers | None:
        """Each row's likelier segment, 1 or 2, or None without a changepoint."""
        if self.fit.model.segments is None:
            return None
        return 1 + (self.at >= np.median(self._draws[..., 0]))

    @cached_property
    def groups(self) -> list[str] | None:
        """Each row's label, if the model has groups."""
        if (grouped := self.fit.model.grouped) is None:
            return None
        return [grouped.labels.names[code] for code in grouped.labels.index[self.at]]

    @property
    def has_scatter(self) -> bool:
        """A changepoint model's y_err stands for all the noise in y, and leaves it none."""
        given = self.fit.model.description.arguments
        if self.segments is not None and given.get("y_err") is not None:
            return False
        return given.get("scatter") is not False

    def column(self, side: str, name: str | None) -> int:
        titles = getattr(self, side).titles
        if name is not None and name not in titles:
            raise unknown_name(f"column of {side}", name, titles)
        return 0 if name is None else int(titles.index(name))

    def law(self, asked: Prediction, draws: int) -> Predictive:
        kept = thinned(self._draws, draws)
        return Predicted(self.fit.model, asked, noisy=True).law(kept)

    def along(self, predictor: int, values: Floats, segment: int | None = None) -> Prediction:
        """The line along one predictor, with the others at their means."""
        x = np.tile(self.x.values.mean(axis=0), (len(values), 1))
        x[:, predictor] = values
        others = None
        if self.covariates is not None:
            others = replace(self.covariates, values=self.covariates.values.mean(axis=0)[None])
        along = replace(self.x, values=x)
        return Prediction(along, kind="line", covariates=others, segment=segment)

    def fitted(self) -> Floats:
        """The line at each measured row. A changepoint model needs no such figure."""
        line = Prediction(self.x, kind="line", covariates=self.covariates)
        return self.law(line, 200).mean.mean(axis=0)

    def adjusted(self, predictor: int) -> Floats:
        """Return each y, moved along its own group's line to the means of the other predictors."""
        at_rows = Prediction(self.x, kind="line", covariates=self.covariates)
        at_means = self.along(predictor, self.x.values[:, predictor])
        start, end = (
            self.law(replace(line, groups=self.groups), 200).mean.mean(axis=0)
            for line in (at_rows, at_means)
        )
        return np.asarray(self.y.values - start + end)

    def residuals(self) -> Floats:
        """Each y's distance from its prediction at the measured x, in predictive deviations."""
        own_errors = self.table.own_errors
        errors = own_errors(self.at, self.fit.draws) if own_errors else self.bars._asdict()
        options: dict[str, Table] = {**errors, "covariates": self.covariates, "groups": self.groups}
        law = self.law(Prediction(self.x, **options), 200)
        # A Student-t law may have no variance, so its scale stands in.
        within = variance_of(law) if law.t_scale is None else law.variance + law.t_scale**2
        spread = law.mean.var(axis=0) + np.broadcast_to(within, law.mean.shape).mean(axis=0)
        residuals = (self.y.values - law.mean.mean(axis=0)) / np.sqrt(spread)
        return np.where(self.limits == 0, residuals, np.nan)

    def band(self, asked: Prediction) -> Floats:
        """The mean, and the ends of the 95% band: ``(3, rows, responses)``."""
        law = self.law(asked, 2000)
        ends = np.quantile(sample_from(law, 0)[0], [0.025, 0.975], 0)
        return np.stack([law.mean.mean(axis=0), *ends])
