"""``report``: gather what a fit or a batch has to say, and write the page."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from eivjax.batch.result import Batch
from eivjax.errors import InputError, SamplingError
from eivjax.files import check_writable, replacing
from eivjax.formatting import summary_rows
from eivjax.numerics.arrays import T
from eivjax.prediction.changepoints import changepoints
from eivjax.prediction.predicted import Prediction
from eivjax.prediction.true_points import true_points
from eivjax.reporting import chain_figures, data_figures, posterior_figures, words
from eivjax.reporting.page import Picture, picture, render
from eivjax.reporting.posterior_figures import largest_shifts
from eivjax.reporting.sliders import sliders
from eivjax.reporting.view import MOST_ROWS, View
from eivjax.runs.summary import main_labels
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.verdict import verdict
from eivjax.sensitivities.estimate import sensitivity
from eivjax.sensitivities.result import Sensitivity
from eivjax.sensitivities.rows import row_influence

_MOST_LINES = 40
_INFLUENCE_WORK = 2e6  # Draws times rows. A figure needs each row's shift only roughly.


def report(fit: Fit | Batch, path: str | Path, *, title: str | None = None) -> Path:
    """Write one HTML page, which needs no network, on a fit and its robustness, or on a batch."""
    return write_report(fit, Path(path), title)


def write_report(
    fit: Fit | Batch, path: Path, title: str | None = None, found: Sensitivity | None = None
) -> Path:
    """``found`` spares finding the usual sensitivities again."""
    check_writable(path)
    page = _batch_page(fit, title) if isinstance(fit, Batch) else _Page(fit, found).render(title)
    with replacing(path) as scratch:
        scratch.write_text(page, "utf-8", "backslashreplace")
    return path


def _batch_page(batch: Batch, title: str | None) -> str:
    status, summary = batch.status(), batch.summary()
    labels = list(summary.index.unique("label")[:6])
    height = float(np.clip(0.9 + 0.17 * len(batch), 2, 6)) if len(batch) <= 30 else 2.7
    figures = [
        picture(posterior_figures.batch, batch, label, caption=label, height=height, left=0.28)
        for label in labels
    ]
    trouble = status[status["message"] != ""]
    trouble = trouble.iloc[np.argsort((trouble["status"] == "converged").to_numpy(), kind="stable")]
    levels = [0.5, 0.025, 0.975]
    spread = summary["mean"].groupby("label", sort=False).quantile(np.array(levels)).unstack()
    return render(
        "batch.html",
        title=title or f"A batch of {len(batch):,} fits",
        batch=batch,
        counts=status["status"].value_counts().to_dict(),
        figures=figures,
        spread=[(label, [f"{spread[p][label]:.4g}" for p in levels]) for label in labels],
        trouble=trouble.head(200).reset_index().to_dict("records"),
        more=max(len(trouble) - 200, 0),
    )


class _Page:
    def __init__(self, fit: Fit, found: Sensitivity | None) -> None:
        self.run, self.fit = run_of(fit), fit
        self.gaps: dict[str, str] = {}
        self.view = View(fit) if fit.model.predictor else None
        self.labels = main_labels(fit.model, 6)
        self.of: Prediction | None = None
        if self.view and not self.view.table.is_parametric:
            # An RVM's weights mean little, so its predictions at a few rows are followed.
            order = np.argsort(self.view.y.values[:, 0])
            self.rows = order[(np.array([0.1, 0.5, 0.9]) * len(order)).astype(int)]
            x = replace(self.view.x, values=self.view.x.values[self.rows])
            self.of = Prediction(x, kind="line")
            found = None
        find = partial(sensitivity, fit, wrt=fit.model.hypers.usual or None, of=self.of)
        self.found = found or self.attempt("sensitivity", find)

    def attempt(self, section: str, call: Callable[[], T]) -> T | None:
        """A part that the run cannot support gives its reason in its place."""
        try:
            return call()
        except (InputError, SamplingError) as error:
            self.gaps[section] = f"This part is left out: {error}"
            return None

    def render(self, title: str | None) -> str:
        fit, view, found = self.fit, self.view, self.found
        ranking = found.ranking() if found else None
        prior, version = fit.model.hypers, self.run.origin["versions"]["eivjax"]
        return render(
            "fit.html",
            title=title or self._title(),
            fit=fit,
            verdict=verdict(self.run, ranking),
            sound=fit.converged and all(check.passed for check in self.run.checks),
            checks=self.run.checks,
            tuned=self.run.tuning is not None,
            warnings=fit.warnings + (found.warnings if found else []),
            data=self._data(view) if view else [],
            summary=summary_rows(fit.summary().head(_MOST_LINES)),
            hidden=max(len(fit.model.reported.labels) - _MOST_LINES, 0),
            posteriors=[
                picture(posterior_figures.posterior, fit, n, caption=n, height=2.0, left=0.05)
                for n in self.labels
            ],
            sensitivity=self._sensitivity(found) if found else None,
            rows=self._rows(),
            convergence=self.attempt("convergence", self._convergence) or [],
            model=self._settings(),
            prior=list(zip(prior.layout.labels, prior.values, strict=True))[:200],
            origin=self.run.origin,
            methods=words.methods(fit, found.method if found else None, version),
            gaps=self.gaps,
        )

    def _title(self) -> str:
        model, view = self.fit.model, self.view
        if view is None:
            return "A Gibbs sampler's fit" if model.space is None else model.description.name
        more = "…" if view.x.width > 3 else ""
        return f"{', '.join(view.y.titles[:3])} on {', '.join(view.x.titles[:3])}{more}"

    def _data(self, view: View) -> list[Picture]:
        fit, tall = self.fit, partial(picture, height=3.2)
        caption = "The table and the fit."
        if view.table.is_parametric and (view.x.width > 1 or view.covariates):
            caption += " The other predictors are held at their means."
        if fit.model.rows > MOST_ROWS:
            caption += f" A random {MOST_ROWS:,} of the rows are shown."
        if view.limits.any():
            caption += " Triangles are limits."
        pairs = [(x, y) for y in view.y.titles for x in view.x.titles[: 4 if view.straight else 1]]
        figures = [
            tall(data_figures.data, fit, predictor=x, response=y, caption=caption)
            for x, y in pairs[:4]
        ]
        if fit.model.segments and (found := self.attempt("data", partial(changepoints, fit))):
            caption = (
                f"Where the line changes. No change came up in {found.no_change:.1%} of the draws."
            )
            figures.append(tall(posterior_figures.changepoints, found, caption=caption))
        if tuning := fit.model.tuning:
            caption = f"The settings were chosen by {tuning.method}."
            figures.append(tall(posterior_figures.tuning, tuning, caption=caption))
        return figures

    def _sensitivity(self, found: Sensitivity) -> dict[str, object]:
        lines = found.ranking().dropna(subset="shift").head(10).to_dict("records")
        if found.other:
            other = found.other.ranking().set_index(["parameter", "hyperparameter"])
            for line in lines:
                line["other"] = other.loc[(line["parameter"], line["hyperparameter"])].to_dict()
        shifts = largest_shifts(found).T
        outputs = list(found.value.index) if self.of else self.labels
        estimates = [{"name": n, "mean": found.value[n], "sd": found.spread[n]} for n in outputs]
        controls = {"estimates": estimates, "sliders": sliders(self.fit, found, self.of, outputs)}
        cells = [
            (name, [v if math.isfinite(v) else None for v in row])
            for name, row in shifts.iterrows()
        ]
        rows = (
            ", ".join(str(self.view.at[i] + 1) for i in self.rows)
            if self.of and self.view
            else None
        )
        return {
            "found": found,
            "lines": lines,
            "columns": list(shifts),
            "cells": cells,
            "controls": controls,
            "rows": rows,
        }

    def _rows(self) -> dict[str, object]:
        fit, figures, lines = self.fit, [], []
        label = next((n for n in self.labels if n not in fit.model.discrete), self.labels[0])
        if found := self.attempt("rows", partial(row_influence, fit, self.labels, _INFLUENCE_WORK)):
            top = found.shifts.abs().max(axis=1).nlargest(5).index
            lines = [(i + 1, found.shifts.loc[i].tolist(), found.reliable[i]) for i in top]
            caption = f"How far the mean of {label} moves without each row."
            figures.append(picture(data_figures.influence, found, label, caption=caption))
        if self.view:
            caption = "If the model holds, there is no trend, and about 5% lie beyond the dashes."
            figures.append(picture(data_figures.residuals, fit, caption=caption))
        if {"weight", "true_x"} <= fit.model.latents.keys() and fit.converged:
            caption = "Each row's weight. Those far below one are treated as outliers."
            figures.append(picture(data_figures.weights, true_points(fit), caption=caption))
        return {"figures": figures, "labels": self.labels, "lines": lines}

    def _convergence(self) -> list[Picture]:
        fit = self.fit
        figures = [
            picture(chain_figures.trace, fit, n, caption=f"The chains of {n}.")
            for n in self.labels[:2]
        ]
        figures.append(picture(chain_figures.autocorrelation, fit, caption="Autocorrelations."))
        if tuning := self.run.tuning:
            caption = "How the chains forget their starts."
            figures.insert(0, picture(chain_figures.burn_in, tuning, caption=caption, left=0.2))
        return figures

    def _settings(self) -> str:
        description, shown = self.fit.model.description, []
        if not description.arguments:
            return description.name
        for name, value in description.arguments.items():
            if hasattr(value, "titles") or (value is not None and not isinstance(value, dict)):
                is_long = np.ndim(value) or callable(value)
                text = "[…]" if is_long else repr(np.asarray(value).item())
                shown.append(f"{name}={text}")
        return f"{description.name}({', '.join(shown)})"
