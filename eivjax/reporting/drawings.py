"""Which figures a report has, and their captions. The page and the files share them."""

import re
from functools import partial

import pandas as pd

from eivjax.batch.result import Batch
from eivjax.formatting import rounded
from eivjax.prediction.changepoints import Changepoints
from eivjax.prediction.true_points import true_points
from eivjax.reporting import chain_figures, data_figures, posterior_figures, row_figures
from eivjax.reporting.corner import corner, usual_labels
from eivjax.reporting.names import Names
from eivjax.reporting.page import Drawing
from eivjax.reporting.view import MOST_ROWS, View
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.rows import Influence

_TALL = 3.3


def _stems(kind: str, labels: list[str]) -> list[str]:
    """Names of files. They hold nothing but letters and digits of the user's, and all differ."""
    stems = [f"{kind}-{'-'.join(re.findall('[a-z0-9]+', n.lower()))[:40]}" for n in labels]
    return [stem if stems.count(stem) == 1 else f"{stem}--{at}" for at, stem in enumerate(stems, 1)]


def of_data(fit: Fit, view: View) -> list[Drawing]:
    caption = "The table and the fit."
    if view.straight or view.x.width == 1:
        inner = (
            "where a new group would lie" if view.groups else "the uncertainty of the fit itself"
        )
        caption += f" The darker band is {inner}."
        if view.has_scatter:
            caption += " The paler one adds the scatter, but not the error bars."
    if view.table.is_parametric and (view.x.width > 1 or view.covariates):
        caption += " The other predictors are held at their means."
    if view.segments is not None:
        caption += " Each row has the colour of its likelier side of the change."
    if fit.model.rows > MOST_ROWS:
        caption += f" A random {MOST_ROWS:,} of the rows are shown."
    given = fit.model.description.arguments
    if any(getattr(given.get(side), "lower", None) is not None for side in ("x_err", "y_err")):
        caption += " Unequal bars are drawn at their mean length."
    if given.get("log_x") or given.get("log_y"):
        caption += " A reading that is smaller than its error bar is drawn at that bar's size."
    if view.limits.any():
        caption += " Triangles are limits."
    pairs = [(x, y) for y in view.y.titles for x in view.x.titles[: 4 if view.straight else 1]]
    found = [
        Drawing(
            f"fit-{at + 1}" if at else "fit",
            caption,
            partial(data_figures.data, fit, predictor=x, response=y),
            _TALL,
        )
        for at, (x, y) in enumerate(pairs[:4])
    ]
    if tuning := fit.model.tuning:
        caption = f"The settings were chosen by {tuning.method}."
        found.append(Drawing("tuning", caption, partial(posterior_figures.tuning, tuning), _TALL))
    return found


def of_changepoints(found: Changepoints) -> Drawing:
    caption = f"Where the line changes. In {found.no_change:.1%} of the draws, it does not."
    return Drawing("changepoint", caption, partial(posterior_figures.changepoints, found), _TALL)


def of_posterior(fit: Fit, labels: list[str]) -> list[Drawing]:
    names, summary, found = Names(fit.model), fit.summary(), []
    # A changepoint has a figure of its own, and a fixed value has nothing to show.
    labels = [n for n in labels if n not in (*fit.model.fixed, *fit.model.discrete)]
    for stem, label in zip(_stems("posterior", labels), labels, strict=True):
        low, high = (
            rounded(summary[end][label], summary["sd"][label]) for end in ("q2.5", "q97.5")
        )
        caption = f"{names.heading(label)}: 95% lies between {low} and {high}."
        draw = partial(posterior_figures.posterior, fit, label)
        found.append(Drawing(stem, caption, draw, 2.6, left=0.05))
    return found


def of_pairs(fit: Fit) -> list[Drawing]:
    if len(labels := usual_labels(fit)) < 2:
        return []
    caption = (
        "The main parameters in pairs. The two regions hold 68% and 95% of the posterior. A tilted "
        "one means that the two parameters' errors are correlated."
    )
    return [Drawing("corner", caption, partial(corner, fit, labels), 4.3, 0.18, 0.7)]


def of_rows(fit: Fit, labels: list[str], influence: Influence | None) -> list[Drawing]:
    model, found = fit.model, []
    if influence:
        label = next((n for n in labels if n not in model.discrete), labels[0])
        caption = f"How far {Names(model).the(label)} moves if one row is left out."
        draw = partial(row_figures.influence, influence, label, fit=fit)
        found.append(Drawing("influence", caption, draw))
    if model.predictor:
        caption = "If the model holds, there is no trend, and about 5% lie beyond the dashes."
        found.append(Drawing("residuals", caption, partial(row_figures.residuals, fit)))
    if {"weight", "true_x"} <= model.latents.keys() and fit.converged:
        caption = "Each row's weight. Those far below one are treated as outliers."
        draw = partial(row_figures.weights, true_points(fit), fit=fit)
        found.append(Drawing("weights", caption, draw))
    return found


def of_chains(fit: Fit, labels: list[str]) -> list[Drawing]:
    names, found, labels = Names(fit.model), [], labels[:2]
    if tuning := run_of(fit).tuning:
        caption = "How the chains forget their starts. The burn-in ends under the tolerance."
        found.append(Drawing("burn-in", caption, partial(chain_figures.burn_in, tuning), left=0.2))
    for stem, label in zip(_stems("chains", labels), labels, strict=True):
        caption = f"The chains of {names.the(label)}. They should overlap, and have no trend."
        found.append(Drawing(stem, caption, partial(chain_figures.trace, fit, label)))
    caption = "How alike a draw is to a later one. The sooner this falls to zero, the better."
    return [
        *found,
        Drawing("autocorrelation", caption, partial(chain_figures.autocorrelation, fit)),
    ]


def _room_for(names: int) -> tuple[float, float]:
    """The height and the left margin of a figure with a line for each."""
    if names > posterior_figures.MOST_NAMED:
        return 2.8, 0.17
    return max(0.9 + 0.17 * names, 2), 0.28


def of_groups(values: pd.DataFrame, names: Names) -> list[Drawing]:
    kinds, room = list(values.index.unique("value")), _room_for(len(values.index.unique("group")))
    return [
        Drawing(
            stem,
            f"{names.heading(kind)}: each group's mean and 95% interval.",
            partial(posterior_figures.groups, values, kind),
            *room,
        )
        for stem, kind in zip(_stems("groups", kinds), kinds, strict=True)
    ]


def of_batch(batch: Batch, labels: list[str]) -> list[Drawing]:
    few = len(batch) <= posterior_figures.MOST_NAMED
    shown = "each fit's mean and 95% interval" if few else "the fits' posterior means"
    return [
        Drawing(
            stem,
            f"{Names().heading(label)}: {shown}.",
            partial(posterior_figures.batch, batch, label),
            *_room_for(len(batch)),
        )
        for stem, label in zip(_stems("batch", labels), labels, strict=True)
    ]
