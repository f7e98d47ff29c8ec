"""What a paper needs, ready to copy: the equation, a table, and the methods with their sources."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from eivjax.batch.result import Batch
from eivjax.formatting import estimate, rounded
from eivjax.reporting import latex, words
from eivjax.reporting.equation import Equation, equations
from eivjax.reporting.names import Names
from eivjax.reporting.references import cited_in
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.verdict.whole import Verdict
from eivjax.sensitivities.result import Sensitivity

MOST_LINES = 40
_UNCONVERGED = "THE CHAINS DID NOT CONVERGE."


class Paper(NamedTuple):
    equations: list[Equation]
    methods: str
    references: list[str]
    latex: dict[str, str]
    """By the name of its file, without the ending."""


def _cells(row: pd.Series) -> list[str]:
    if row["sd"] == 0:
        return [f"${latex.numbers(format(row['mean'], '.12g'))}$", "constant"]
    low, high = (rounded(row[end], 10 * row["sd"]) for end in ("q2.5", "q97.5"))
    figures = estimate(row["mean"], row["sd"]), f"[{low}, {high}]"
    return [f"${latex.numbers(figure)}$" for figure in figures]


def _table(fit: Fit, verdict: Verdict, names: Names) -> str:
    summary = fit.summary()
    if verdict.is_named:
        summary = pd.concat([verdict.summary, summary.drop(verdict.summary.index, errors="ignore")])
    caption = "Posterior means, standard deviations and central 95% intervals."
    if "intercept" in fit.draws and fit.model.predictor and fit.model.predictor.straight:
        caption += " An intercept is the line's height where every predictor is zero."
    if len(summary) > MOST_LINES:
        caption += f" The first {MOST_LINES} of {len(summary):,} parameters are shown."
    if not fit.converged:
        caption += f" {_UNCONVERGED}"
    elif not all(check.passed for check in run_of(fit).checks):
        caption += " The model failed a check of its fit."
    rows = [
        [latex.text(names.heading(str(label))), *_cells(row)]
        for label, row in summary.head(MOST_LINES).iterrows()
    ]
    return latex.table(caption, ["Parameter", "Mean ± sd", "95% interval"], rows)


def group_estimates(values: pd.DataFrame) -> list[list[str]]:
    """The first groups' names, numbers of rows and estimates."""
    tables = ((name, values.xs(name)) for name in values.index.unique("group")[:MOST_LINES])
    return [
        [name, str(own["rows"].iloc[0]), *map(estimate, own["mean"], own["sd"])]
        for name, own in tables
    ]


def _groups_table(fit: Fit, values: pd.DataFrame) -> str:
    rows, count = group_estimates(values), len(values.index.unique("group"))
    caption = "Each group's posterior means and standard deviations."
    if count > len(rows):
        caption += f" The first {len(rows)} of {count:,} groups are shown."
    if not fit.converged:
        caption += f" {_UNCONVERGED}"
    headings = map(Names(fit.model).heading, values.index.unique("value"))
    return latex.table(caption, ["Group", "Rows", *headings], _typeset(rows))


def _typeset(rows: list[list[str]]) -> list[list[str]]:
    return [[latex.text(name), *(f"${latex.numbers(c)}$" for c in rest)] for name, *rest in rows]


def for_paper(
    fit: Fit, found: Sensitivity | None, verdict: Verdict, groups: pd.DataFrame | None = None
) -> Paper:
    lines = equations(fit)
    methods = words.methods(fit, found, verdict)
    references = cited_in(methods)
    displayed = [f"\\begin{{equation}}\n{line.latex}\n\\end{{equation}}" for line in lines]
    if displayed and not fit.converged:
        displayed.insert(0, _UNCONVERGED)
    parts = {
        "equation": "\n".join(displayed),
        "table": _table(fit, verdict, Names(fit.model)),
        "groups": "" if groups is None else _groups_table(fit, groups),
        "methods": "\n\n".join(map(latex.text, [methods, *references])),
    }
    return Paper(lines, methods, references, {name: part for name, part in parts.items() if part})


def batch_estimates(batch: Batch, labels: Iterable[str]) -> list[list[str]]:
    """The first fits' names and estimates. A star marks one that did not converge."""
    summary, rows = batch.summary(), []
    for name, status in batch.status()["status"].head(MOST_LINES).items():
        own = summary[summary.index.get_level_values("fit").isin([name])].droplevel("fit")
        figures = [
            estimate(*own.loc[label, ["mean", "sd"]]) if label in own.index else "-"
            for label in labels
        ]
        rows.append([f"{name}{'' if status == 'converged' else ' *'}", *figures])
    return rows


def batch_table(batch: Batch, headings: list[str], rows: list[list[str]]) -> str:
    caption = "Posterior means and standard deviations."
    if len(batch) > len(rows):
        caption += f" The first {len(rows)} of {len(batch):,} fits are shown."
    if not batch.converged:
        caption += " A star marks a fit that failed or did not converge."
    return latex.table(caption, ["Fit", *headings], _typeset(rows))
