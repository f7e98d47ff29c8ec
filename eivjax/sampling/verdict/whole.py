"""One verdict on a fit, in plain sentences, for the terminal, the report and a notebook."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from eivjax.checks.leaning import NORMAL_WIDTH, Scored, Shift
from eivjax.formatting import listed, plural, rounded
from eivjax.protocol.findings import Finding, Source, has_fault
from eivjax.protocol.model import Model
from eivjax.protocol.target import Selection, Target
from eivjax.runs.summary import describe, in_units, main_labels
from eivjax.sampling.run import Run
from eivjax.sampling.verdict.dependence import on_other_parameters, on_source
from eivjax.sampling.verdict.rows import on_single_rows
from eivjax.sampling.verdict.wording import Wording

_MOST_STATED = 4
_FEW_ROWS = 10


def coefficient_labels(model: Model) -> list[str]:
    """The labels of the result, if the user names none: the coefficients, or else everything."""
    names = model.coefficients or (("changepoint", "intercept", "slope") if model.segments else ())
    blocks = [block for name, block in model.reported.blocks.items() if name in names]
    free = [label for block in blocks for label in block.labels if label not in model.fixed]
    return free or model.reported.labels


class Asked(NamedTuple):
    """A result other than the coefficients."""

    target: Target
    leads: bool = True
    """Whether the verdict states its estimate, in place of the model's usual one."""


class Verdict:
    """The judgement of one result of a run: its estimates, its shifts, and the sentences on them.

    ``ranking`` is the table of the means' sensitivities, if they were found. With it the verdict
    agrees with that table, and may take as long as it did. Without it the verdict compiles nothing.
    """

    def __init__(
        self,
        run: Run,
        asked: Asked | None = None,
        ranking: pd.DataFrame | None = None,
        words: Wording | None = None,
    ) -> None:
        self._run = run
        self._model = run.tape.model
        self._ranking = ranking
        self._words = words or Wording()
        self.is_named = asked is not None and asked.leads
        coefficients = Selection(self._model.quantities, coefficient_labels(self._model))
        self.target = coefficients if asked is None else asked.target
        self._has_coefficients = not set(coefficients.labels).isdisjoint(self.target.labels)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The result's estimates, with the columns of a fit's summary."""
        columns = describe(self.target.values(self._run.draws))
        return pd.DataFrame(in_units(columns, self.target), self.target.labels)

    @cached_property
    def _scored(self) -> Scored:
        return Scored(self._model, self._run.draws, thorough=self._ranking is not None)

    def _with_ranked_means(self, shifts: list[Shift], *, of_result: bool) -> list[Shift]:
        if self._ranking is None:
            return shifts
        columns = ["parameter", "hyperparameter", "change", "shift", "mcse"]
        ranked = [
            Shift(output, "mean", *rest)
            for output, *rest in self._ranking.dropna(subset="shift")[columns].to_numpy()
            if (output in self.target.labels) == of_result
        ]
        by_key = {(one.output, one.statistic, one.hyperparameter): one for one in shifts + ranked}
        return list(by_key.values())

    @cached_property
    def shifts(self) -> list[Shift]:
        """What each hyperparameter does to the result's means, sds and intervals."""
        scored = self._scored.shifts(self.target, of_interval=True)
        return self._with_ranked_means(scored, of_result=True)

    def estimates(self) -> list[str]:
        """The sentences that state the result."""
        model = self._model
        if self.is_named:
            table = self.summary.head(_MOST_STATED)
        else:
            headline = model.headline(self._run.draws)
            if headline:
                return [headline]
            columns = in_units(self._run.columns, model.reported)
            table = pd.DataFrame(columns, model.reported.labels).loc[main_labels(model, 1)]
        return [self._estimate(str(label), row) for label, row in table.iterrows()]

    def _estimate(self, label: str, row: pd.Series) -> str:
        mean, sd, low, high = (rounded(row[c], row["sd"]) for c in ("mean", "sd", "q2.5", "q97.5"))
        name = self._words.the(label)
        if label not in self._model.quantities.positions and _has_wild_tails(row):
            median = rounded(row["q50"], _width(row))
            low, high = (rounded(row[end], _width(row)) for end in ("q2.5", "q97.5"))
            return (
                f"The median of {name} is {median}, with a 95% interval from {low} to {high}. Its "
                "tails are too long for a mean and an sd to be of use."
            )
        return f"The estimate of {name} is {mean} ± {sd}, with a 95% interval from {low} to {high}."

    def _on_the_checks(self) -> str:
        made = [check for check in self._run.checks if not math.isnan(check.p_value)]
        failed = [repr(check.name) for check in made if not check.passed]
        if failed:
            return (
                f"The model does not fit the table: it fails the {plural('check', len(failed))} "
                f"{listed(failed)}. So the estimate may be wrong, and the warnings say what to do."
            )
        if not made:
            return "Whether the model fits the table was not checked."
        rows = self._model.rows
        if rows < _FEW_ROWS:
            return f"No misfit was found, but {rows} rows could show only a gross one."
        return f"The model fits the table, as far as {len(made)} checks can tell."

    def _may_concern_result(self, finding: Finding) -> bool:
        """A warning about one coefficient says nothing of the others, but may of a prediction."""
        labels = set(self.target.labels)
        is_derived = not labels <= self._model.quantities.positions.keys()
        return is_derived or not finding.about or not labels.isdisjoint(finding.about)

    def _on_dependence(self, *, fits: bool) -> list[str]:
        warned = {one.leans_on for one in self._run.all_findings if self._may_concern_result(one)}
        sources = [Source.PRIOR]
        if any(label.endswith("_err_scale") for label in self._model.hypers.layout.labels):
            sources.append(Source.ERROR_BARS)
        sentences = [
            on_source(
                source,
                [one for one in self.shifts if one.source is source],
                self._words,
                is_sound=fits and source not in warned,
                is_warned=source in warned and self._has_coefficients,
            )
            for source in sources
        ]
        others = self._with_ranked_means(self._scored.of_others(self.target), of_result=False)
        return sentences + on_other_parameters(others, self._words)

    def sentences(self) -> list[str]:
        run = self._run
        fits = all(check.passed for check in run.checks)
        if has_fault(run.findings):
            first = "The chains did not converge, so none of these figures can be relied on."
            return [first, *self.estimates(), *([] if fits else [self._on_the_checks()])]
        least = np.nanmin(run.columns["ess"])
        return [
            f"The chains converged, with {least:,.0f} or more effective draws.",
            *self.estimates(),
            self._on_the_checks(),
            *on_single_rows(run, self.target, self._words),
            *self._on_dependence(fits=fits),
        ]


def _width(row: pd.Series) -> float:
    """The sd that a normal distribution with this 95% interval would have."""
    return float(row["q97.5"] - row["q2.5"]) / NORMAL_WIDTH


def _has_wild_tails(row: pd.Series) -> bool:
    """Whether a few draws decide the sd, as they do for a ratio whose denominator may be zero."""
    return bool(row["sd"] > 2 * _width(row) > 0)
