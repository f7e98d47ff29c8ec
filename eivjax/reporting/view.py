"""A fit's table beside its predictions, on few enough rows and draws to plot."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from eivjax.errors import InputError, unknown_name
from eivjax.models.columns import Columns
from eivjax.models.eiv.data import MISSING
from eivjax.protocol.forecast import Law
from eivjax.protocol.layout import Floats
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.density import thinned
from eivjax.sensitivities.predicted import Predicted, Prediction, sample_from, variance_of

MOST_ROWS = 2000


def _rows(columns: Columns, at: Any) -> Columns:
    return replace(columns, values=columns.values[at])


@dataclass(frozen=True)
class View:
    fit: Fit

    def __post_init__(self) -> None:
        run_of(self.fit)
        if self.fit.model.recipe is None:
            raise InputError("this figure needs a regression model, and not your own sweep.")

    @cached_property
    def arguments(self) -> dict[str, Any]:
        return self.fit.model.shown

    @cached_property
    def at(self) -> Any:
        """A sample of the rows that lack no value."""
        gaps = self.arguments.get("gaps", np.zeros((self.fit.model.rows, 1)))
        whole = np.flatnonzero((gaps != MISSING).all(axis=1))
        return np.sort(
            np.random.default_rng(0).permutation(whole if len(whole) > 2 else len(gaps))[:MOST_ROWS]
        )

    @cached_property
    def limits(self) -> Floats:
        """For each y: 1 for an upper limit, -1 for a lower one, and 0 for a measurement."""
        gaps = self.arguments.get("gaps")
        return np.zeros(self.y.values.shape) if gaps is None else gaps[self.at, self.x.width :]

    @cached_property
    def x(self) -> Columns:
        return _rows(self.arguments["x"], self.at)

    @cached_property
    def y(self) -> Columns:
        return _rows(self.arguments["y"], self.at)

    @cached_property
    def covariates(self) -> Columns | None:
        given = self.arguments.get("covariates")
        return None if given is None else _rows(given, self.at)

    @cached_property
    def bars(self) -> Any:
        return self.fit.model.error_bars(self.at)

    @property
    def straight(self) -> bool:
        return "slope" in self.fit.model.quantities.blocks

    @cached_property
    def segments(self) -> Any:
        """Each row's likelier segment, 1 or 2, or None without a changepoint."""
        k = self.fit.draws.get("changepoint")
        return None if k is None else 1 + (self.at >= np.median(k))

    def column(self, side: str, name: str | None) -> int:
        titles = getattr(self, side).titles
        if name is not None and name not in titles:
            raise unknown_name(f"column of {side}", name, titles)
        return 0 if name is None else int(titles.index(name))

    def law(self, asked: Prediction, draws: int) -> Law:
        target = Predicted(self.fit.model, asked, noisy=True)
        kept = thinned(run_of(self.fit).draws, draws)
        return target.forecast(
            target.named(kept.reshape(-1, kept.shape[2])), target.hyper(), slice(None)
        )

    def along(self, predictor: int, values: Floats, segment: int | None = None) -> Prediction:
        """The line along one predictor, with the others at their means."""
        x = np.tile(self.x.values.mean(axis=0), (len(values), 1))
        x[:, predictor] = values
        others = self.covariates and replace(
            self.covariates, values=self.covariates.values.mean(0)[None]
        )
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
        found = []
        for segment in (None,) if self.segments is None else (1, 2):
            bars = self.bars._asdict()
            if self.segments is not None:
                bars = self._segment_errors(segment)
            law = self.law(
                Prediction(self.x, covariates=self.covariates, segment=segment, **bars), 200
            )
            # A Student-t law may have no variance, so its scale stands in.
            within = variance_of(law) if law.t_scale is None else law.variance + law.t_scale**2
            spread = law.mean.var(axis=0) + np.broadcast_to(within, law.mean.shape).mean(axis=0)
            found.append((self.y.values - law.mean.mean(axis=0)) / np.sqrt(spread))
        if self.segments is not None:
            return np.where(self.segments[:, None] == 1, *found)
        return np.where(self.limits == 0, found[0], np.nan)

    def _segment_errors(self, segment: Any) -> dict[str, Any]:
        known = self.bars.x_cov
        variance = (
            np.median(self.fit.draws["x_err_var"][..., segment - 1])
            if known is None
            else known[:, 0]
        )
        return {"x_err": np.sqrt(variance), "y_err": self.bars.y_err}

    def band(self, asked: Prediction) -> Floats:
        """The mean, and the ends of the 95% band: ``(3, rows, responses)``."""
        law = self.law(asked, 2000)
        return np.stack(
            [law.mean.mean(axis=0), *np.quantile(sample_from(law, 0)[0], [0.025, 0.975], 0)]
        )
