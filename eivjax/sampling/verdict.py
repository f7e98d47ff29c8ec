"""One verdict on a fit, in plain sentences, for the terminal, the report and a notebook."""

import math

import pandas as pd

from eivjax.checks.leaning import quick_ranking
from eivjax.checks.leave_out import strongest_row
from eivjax.checks.one_fit import FAR_ROWS
from eivjax.formatting import listed, plural, rounded
from eivjax.protocol.findings import has_fault
from eivjax.protocol.hyperparameters import FLAG
from eivjax.runs.summary import in_units, main_labels
from eivjax.sampling.run import Run

_DECISIVE = 1.0  # A row's shift of a coefficient, in posterior standard deviations.


def _estimate(run: Run) -> str:
    model = run.tape.model
    if headline := model.headline(run.draws):
        return headline
    (label,), columns = main_labels(model, 1), in_units(run.columns, model.reported)
    row = {name: column[model.reported.positions[label]] for name, column in columns.items()}
    mean, sd, low, high = (rounded(row[c], row["sd"]) for c in ("mean", "sd", "q2.5", "q97.5"))
    return f"The estimate of {label} is {mean} ± {sd}, with a 95% interval from {low} to {high}."


def _fit_to_data(run: Run) -> str:
    made = [check for check in run.checks if not math.isnan(check.p_value)]
    if failed := [repr(check.name) for check in made if not check.passed]:
        return (
            f"The model does not fit the table: it fails the {plural('check', len(failed))} "
            f"{listed(failed)}. So the estimate may be wrong, and the warnings say what to do."
        )
    if not made:
        return "Whether the model fits the table was not checked."
    if run.tape.model.rows < 10:
        return f"No misfit was found, but {run.tape.model.rows} rows could show only a gross one."
    return f"The model fits the table, as far as {len(made)} checks can tell."


def _single_rows(run: Run) -> list[str]:
    model = run.tape.model
    if model.checkable is None:
        return []
    names = model.curve_parameters or ("slope", "coef")
    blocks = [block for name, block in model.reported.blocks.items() if name in names]
    labels = [label for block in blocks for label in block.labels if label not in model.fixed]
    row = strongest_row(model, run.draws, labels or main_labels(model, 1))
    if row is None:
        return ["What a single row does to it was not measured here: ask influence(fit)."]
    named = model.row_text(row.number)
    if not row.reliable and abs(row.shift) < _DECISIVE:
        return [f"The result depends on row {named}. Only a refit can say how much."]
    more = "" if row.reliable else " or more"
    effect = f"{row.label} moves by {row.shift:+z.1f} standard deviations{more}"
    if abs(row.shift) >= _DECISIVE:
        return [f"The result depends on row {named}: without it, {effect}."]
    # A far row may leave the estimate where it is, and still decide its interval.
    has_far_rows = any(check.name == FAR_ROWS and not check.passed for check in run.checks)
    opening = "" if has_far_rows else "No single row decides it. "
    return [f"{opening}At most, {effect} without row {named}."]


def _dependence(subject: str, ranking: pd.DataFrame, sound: bool) -> list[str]:
    """Of a fit that is not ``sound``, a small shift is no reason for trust."""
    if not len(ranking):
        return [f"What it owes to {subject} was not measured here: ask sensitivity(fit)."]
    top = ranking.iloc[0]
    effect = (
        f"{top['parameter']} moves by {top['shift']:+z.2f} standard deviations if "
        f"{top['hyperparameter']} {top['change']}"
    )
    if abs(top["shift"]) > FLAG:
        return [f"The result depends on {subject}: {effect}."]
    if not abs(top["shift"]) + 2 * top["mcse"] < FLAG:
        return [f"The run cannot show whether the result depends on {subject}: {effect}."]
    if not sound:
        return [f"Within this model, it owes little to {subject}. At most, {effect}."]
    return [f"The result is robust to {subject}. At most, {effect}."]


def verdict(run: Run, ranking: pd.DataFrame | None = None) -> list[str]:
    """``ranking`` is that of the sensitivities, if they were found. Else a quick one is made."""
    model, converged = run.tape.model, not has_fault(run.findings)
    if not converged:
        first = "The chains did not converge, so none of these figures can be relied on."
        failed = not all(check.passed for check in run.checks)
        return [first, _estimate(run), *([_fit_to_data(run)] if failed else [])]
    least = pd.Series(run.columns["ess"]).min()
    sentences = [
        f"The chains converged, with {least:,.0f} or more effective draws.",
        _estimate(run),
        _fit_to_data(run),
        *_single_rows(run),
    ]
    if ranking is None and (ranking := quick_ranking(model, run.draws)) is None:
        ranking = pd.DataFrame({"hyperparameter": [], "shift": []}, dtype=str)
    ranking, sound = ranking.dropna(subset="shift"), all(check.passed for check in run.checks)
    of_bars = ranking["hyperparameter"].str.endswith("_err_scale")
    sentences += _dependence("the prior", ranking[~of_bars], sound)
    if any(label.endswith("_err_scale") for label in model.hypers.layout.labels):
        sentences += _dependence("the error bars", ranking[of_bars], sound)
    return sentences
