"""Gather what one fit has to say, for its page."""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from eivjax.checks.leave_out import QUICK
from eivjax.errors import InputError, ResultWarning, SamplingError
from eivjax.formatting import listed, summary_rows
from eivjax.numerics.arrays import Integers, T
from eivjax.prediction.changepoints import changepoints
from eivjax.prediction.groups import group_values
from eivjax.prediction.predicted import Prediction
from eivjax.reporting import drawings
from eivjax.reporting.names import Names, row_names
from eivjax.reporting.page import Drawing, Page, Picture, picture, render
from eivjax.reporting.paper import MOST_LINES, for_paper, group_estimates
from eivjax.reporting.posterior_figures import largest_shifts
from eivjax.reporting.sliders import sliders
from eivjax.reporting.view import View
from eivjax.runs.summary import main_labels
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.verdict.whole import Asked, Verdict
from eivjax.sensitivities.estimate import sensitivity
from eivjax.sensitivities.result import Sensitivity
from eivjax.sensitivities.rows import row_influence
from eivjax.sensitivities.target import Of, target_of
from eivjax.sensitivities.verdict import asked_for

_INFLUENCE_WORK = 2e6  # Draws times rows. A figure needs each row's shift only roughly.


class FitPage:
    def __init__(self, fit: Fit, found: Sensitivity | None, of: Of = None) -> None:
        self.run, self.fit, self.names = run_of(fit), fit, Names(fit.model)
        self.gaps: dict[str, str] = {}
        self.drawn: list[Drawing] = []
        self.view = View(fit) if fit.model.predictor else None
        self.labels = main_labels(fit.model, 6)
        self.of = of
        self.rows: Integers | None = None
        asked = asked_for(fit.model, of)
        if of is None and self.view and not self.view.table.is_parametric:
            # An RVM's weights mean little, so its predictions at a few rows are followed.
            order = np.argsort(self.view.y.values[:, 0])
            self.rows = order[(np.array([0.1, 0.5, 0.9]) * len(order)).astype(int)]
            x = replace(self.view.x, values=self.view.x.values[self.rows])
            self.of = Prediction(x, kind="line")
            asked = Asked(target_of(fit.model, self.of), leads=False)
            found = None
        find = partial(sensitivity, fit, wrt=fit.model.hypers.usual or None, of=self.of)
        self.found = found or self.attempt("sensitivity", find)
        ranking = self.found.ranking() if self.found else None
        self.verdict = Verdict(self.run, asked, ranking, self.names)

    def attempt(self, section: str, call: Callable[[], T]) -> T | None:
        """A part that the run cannot support gives its reason in its place."""
        try:
            return call()
        except (InputError, SamplingError) as error:
            self.gaps[section] = f"This part is left out: {error}"
            return None

    def pictures(self, section: str, wanted: Iterable[Drawing]) -> list[Picture]:
        tried = [(one, self.attempt(section, partial(picture, one))) for one in wanted]
        self.drawn += [one for one, made in tried if made]
        return [made for _, made in tried if made]

    def render(self, title: str | None) -> Page:
        fit, found, prior = self.fit, self.found, self.fit.model.hypers
        # The page already says if the fit has not converged.
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            groups = (
                self.attempt("groups", partial(group_values, fit)) if fit.model.grouped else None
            )
        paper = for_paper(fit, found, self.verdict, groups)
        html = render(
            "fit.html",
            title=title or self._title(),
            fit=fit,
            names=self.names,
            verdict=self.verdict.sentences(),
            results=summary_rows(self.verdict.summary.head(MOST_LINES))[1:]
            if self.verdict.is_named
            else [],
            sound=fit.converged and all(check.passed for check in self.run.checks),
            checks=self.run.checks,
            tuned=self.run.tuning is not None,
            warnings=fit.warnings + (found.warnings if found else []),
            data=self.pictures("data", self._data()),
            summary=summary_rows(fit.summary().head(MOST_LINES))[1:],
            hidden=max(len(fit.model.reported.labels) - MOST_LINES, 0),
            posteriors=self.pictures("posterior", drawings.of_posterior(fit, self.labels)),
            pairs=self.pictures("posterior", drawings.of_pairs(fit)),
            groups=None if groups is None else self._groups(groups),
            sensitivity=self._sensitivity(found) if found else None,
            rows=self._rows(),
            convergence=self.pictures("convergence", drawings.of_chains(fit, self.labels)),
            model=self._settings(),
            prior=list(zip(prior.layout.labels, prior.values, strict=True))[:200],
            origin=self.run.origin,
            paper=paper,
            gaps=self.gaps,
        )
        return Page(html, self.drawn, paper.latex)

    def _title(self) -> str:
        model, view = self.fit.model, self.view
        if view is None:
            return "A Gibbs sampler's fit" if model.space is None else model.description.name
        more = "…" if view.x.width > 3 else ""
        return f"{', '.join(view.y.titles[:3])} on {', '.join(view.x.titles[:3])}{more}"

    def _data(self) -> list[Drawing]:
        fit = self.fit
        wanted = drawings.of_data(fit, self.view) if self.view else []
        if fit.model.segments and (found := self.attempt("data", partial(changepoints, fit))):
            wanted.append(drawings.of_changepoints(found))
        return wanted

    def _groups(self, values: pd.DataFrame) -> dict[str, object]:
        kinds = list(values.index.unique("value"))
        return {
            "figures": self.pictures("groups", drawings.of_groups(values, self.names)),
            "kinds": kinds,
            "has_intercepts": any(kind.startswith("intercept") for kind in kinds),
            "lines": group_estimates(values),
            "count": len(values.index.unique("group")),
        }

    def _sensitivity(self, found: Sensitivity) -> dict[str, object]:
        lines = found.ranking().dropna(subset="shift").head(10).to_dict("records")
        if found.other:
            other = found.other.ranking().set_index(["parameter", "hyperparameter"])
            for line in lines:
                line["other"] = other.loc[(line["parameter"], line["hyperparameter"])].to_dict()
        shifts = largest_shifts(found).T
        outputs = list(found.value.index)[:MOST_LINES] if self.of else self.labels
        estimates = [
            {"name": self.names.heading(n), "mean": found.value[n], "sd": found.spread[n]}
            for n in outputs
        ]
        controls = {"estimates": estimates, "sliders": sliders(self.fit, found, self.of, outputs)}
        cells = [
            (name, [v if math.isfinite(v) else None for v in row])
            for name, row in shifts.iterrows()
        ]
        at = self.view.at[self.rows].tolist() if self.rows is not None and self.view else []
        return {
            "found": found,
            "lines": lines,
            "columns": list(shifts),
            "cells": cells,
            "controls": controls,
            "rows": listed(list(map(self._row, at))) if len(at) else None,
        }

    def _row(self, at: int) -> str:
        number, names = self.fit.model.row_numbers[at] + 1, row_names(self.fit.model)
        return f"{number} ({names[at]})" if names and names[at] else str(number)

    def _rows(self) -> dict[str, object]:
        fit, lines = self.fit, []
        is_named = self.verdict.is_named
        labels = self.verdict.target.labels[:6] if is_named else self.labels
        of = self.of if is_named else labels
        found = self.attempt("rows", partial(row_influence, fit, of, _INFLUENCE_WORK, QUICK))
        if found:
            shifts = found.shifts[labels].reset_index(drop=True)
            top = shifts.abs().max(axis=1).nlargest(5).index
            lines = [(self._row(i), shifts.loc[i].tolist(), found.reliable.iloc[i]) for i in top]
        figures = self.pictures("rows", drawings.of_rows(fit, labels, found))
        return {"figures": figures, "labels": labels, "lines": lines}

    def _settings(self) -> str:
        description, shown = self.fit.model.description, []
        if not description.arguments:
            return description.name
        for name, value in description.arguments.items():
            if isinstance(value, str | bool | int | float | np.ndarray) and not np.ndim(value):
                shown.append(f"{name}={np.asarray(value).item()!r}")
            elif isinstance(value, dict) and name != "prior":
                shown.append(f"{name}={ {k: np.asarray(v).tolist() for k, v in value.items()} }")
            elif value is not None and name != "prior":
                shown.append(f"{name}={value if name == 'varying' else '[…]'}")
        return f"{description.name}({', '.join(shown)})"
