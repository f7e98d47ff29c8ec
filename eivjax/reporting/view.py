"""A fit's table beside its predictions, on few enough rows and draws to plot."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from eivjax.diagnostics.series import thinned
from eivjax.errors import InputError, unknown_name
from eivjax.inputs.columns import Columns
from eivjax.inputs.error_bars import ErrorBars
from eivjax.numerics.arrays import Floats, Integers
from eivjax.prediction.predicted import Predicted, Prediction, sample_from, variance_of
from eivjax.protocol.forecast import MISSING, Predictive, Predictor
from eivjax.sampling.fit import Fit, run_of

MOST_ROWS = 2000


def _rows(columns: Columns, at: Integers) -> Columns:
    return replace(columns, values=columns.values[at])


@dataclass(frozen=True)
class View:
    fit: Fit

    def __post_init__(self) -> None:
        run_of(self.fit)
        if self.fit.model.predictor is None:
            raise InputError("this figure needs a regression model, and not your own sweep.")

    @cached_property
    def table(self) -> Predictor:
        return cast(Predictor, self.fit.model.predictor)

    @cached_property
    def at(self) -> Integers:
        """A sample of the rows that lack no value."""
        gaps = np.zeros((self.fit.model.rows, 1)) if self.table.gaps is None else self.table.gaps
        whole = np.flatnonzero((gaps != MISSING).all(axis=1))
        return np.sort(
            np.random.default_rng(0).permutation(whole if len(whole) > 2 else len(gaps))[:MOST_ROWS]
        )

    @cached_property
    def limits(self) -> Floats:
        """For each y: 1 for an upper limit, -1 for a lower one, and 0 for a measurement."""
        gaps = self.table.gaps
        return np.zeros(self.y.values.shape) if gaps is None else gaps[self.at, self.x.width :]

    @cached_property
    def x(self) -> Columns:
        return _rows(self.table.x, self.at)

    @cached_property
    def y(self) -> Columns:
        return _rows(self.table.y, self.at)

    @cached_property
    def covariates(self) -> Columns | None:
        given = self.table.covariates
        return None if given is None else _rows(given, self.at)

    @cached_property
    def bars(self) -> ErrorBars:
        return self.table.error_bars(self.at)

    @property
    def straight(self) -> bool:
        return self.table.straight

    @cached_property
    def segments(self) -> Integers | None:
        """Each row's likelier segment, 1 or 2, or None without a changepoint."""
        if self.fit.model.segments is None:
            return None
        return 1 + (self.at >= np.median(run_of(self.fit).draws[..., 0]))

    def column(self, side: str, name: str | None) -> int:
        titles = getattr(self, side).titles
        if name is not None and name not in titles:
            raise unknown_name(f"column of {side}", name, titles)
        return 0 if name is None else int(titles.index(name))

    def law(self, asked: Prediction, draws: int) -> Predictive:
        kept = thinned(run_of(self.fit).draws, draws)
        return Predicted(self.fit.model, asked, noisy=True).law(kept)

    def along(self, predictor: int, values: Floats, segment: int | None = None) -> Prediction:
        """The line along one predictor, with the others at their means."""
        x = np.tile(self.x.values.mean(axis=0), (len(values), 1))
        x[:, predictor] = values
        others = None
        if self.covariates is not None:
            others = replace(self.covariates, values=self.covariates.values.mean(axis=0)[None])
        return Prediction(
            replace(self.x, values=x), kind="line", covariates=others, segment=segment
        )

    def fitted(self) -> Floats:
        """The line at each measured row. A changepoint model needs no such figure."""
        return self.law(Prediction(self.x, kind="line", covariates=self.covariates), 200).mean.mean(
            axis=0
        )

    def residuals(self) -> Floats:
        """Each y's distance from its prediction at the measured x, in predictive deviations."""
        own_errors = self.table.own_errors
        errors = own_errors(self.at, self.fit.draws) if own_errors else self.bars._asdict()
        law = self.law(Prediction(self.x, covariates=self.covariates, **errors), 200)
        # A Student-t law may have no variance, so its scale stands in.
        within = variance_of(law) if law.t_scale is None else law.variance + law.t_scale**2
        spread = law.mean.var(axis=0) + np.broadcast_to(within, law.mean.shape).mean(axis=0)
        residuals = (self.y.values - law.mean.mean(axis=0)) / np.sqrt(spread)
        return np.where(self.limits == 0, residuals, np.nan)

    def band(self, asked: Prediction) -> Floats:
        """The mean, and the ends of the 95% band: ``(3, rows, responses)``."""
        law = self.law(asked, 2000)
        return np.stack(
            [law.mean.mean(axis=0), *np.quantile(sample_from(law, 0)[0], [0.025, 0.975], 0)]
        )
