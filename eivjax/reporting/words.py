"""The methods paragraph: the model, the priors, the run and the checks."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from eivjax.checks.leaning import Shift
from eivjax.formatting import listed, plural
from eivjax.inputs.error_parts import Errors
from eivjax.protocol.model import Model
from eivjax.reporting.names import Names
from eivjax.reporting.prior_words import priors
from eivjax.sampling.fit import Fit, run_of
from eivjax.sampling.verdict.whole import Verdict
from eivjax.sensitivities.result import Sensitivity

_ALGORITHMS = {
    "gibbs": "a Gibbs sampler",
    "independence": "an independence sampler, with any latent variables integrated out",
    "nuts": "NUTS (Hoffman and Gelman 2014), with any latent variables integrated out",
}
_DERIVATIVES = {
    "pathwise": "forward-mode differentiation of the chain",
    "score": "the likelihood-ratio identity",
}
_POPULATIONS = {
    "normal": "a normal population, whose mean and spread were fitted",
    "mixture": "a fitted mixture of normal populations (Kelly 2007)",
    "fixed": "a normal population that was fixed in advance",
    "drifting": "a normal population whose mean drifts evenly along the rows",
    "segments": "a normal population of its own in each segment",
}
_ERROR_PARTS = {
    "relative": "a part in proportion to the true value",
    "lower": "unequal lower and upper bars",
    "shared": "an offset shared between rows",
    "shared_relative": "a factor shared between rows",
    "cov": "a covariance matrix between the rows",
}


def _errors(given: Mapping[str, Any], x: str, y: str) -> Iterator[str]:
    for side, title in ("x_err", x), ("y_err", y):
        if isinstance(errors := given.get(side), Errors):
            parts = [w for part, w in _ERROR_PARTS.items() if getattr(errors, part) is not None]
            if parts:
                yield f"The errors in {title} had {listed(parts)}."
    for side, title in ("log_x", x), ("log_y", y):
        if given.get(side):
            yield f"The errors behind {title} were kept on the linear scale."
    if given.get("same_x") is not None:
        yield f"Sets of rows shared one reading of {x}, and so its error."
    if given.get("corr") is not None:
        yield f"Within each row, the errors in {x} were correlated with those in {y}."
    for side, title in ("x", x), ("y", y):
        if given.get(f"{side}_cov") is not None and given[side].width > 1:
            yield f"The errors in {title} had a covariance matrix within each row."
    if given.get("x_replicates") is not None:
        yield f"The error in {x} was learnt from replicate measurements."


def _groups(model: Model, x: str) -> Iterator[str]:
    if model.grouped is None or model.predictor is None:
        return
    given = model.description.arguments
    labels = model.grouped.labels
    responses = model.predictor.y.width
    counts = {"intercept": responses, "slope": responses * model.predictor.x.width}
    varying = listed([plural(name, counts[name]) for name in given["varying"]])
    if model.curve_parameters:
        varying = "offset"
    yield (
        f"The rows fell into {len(labels.names):,} groups by {labels.title}. "
        f"Each had its own {varying}, from a normal population whose spread was fitted."
    )
    if given.get("group_means"):
        yield f"Each group's mean {x} was a covariate, so the slope is that within the groups."
    if "group_x_sd" in model.quantities.blocks:
        yield f"Each also had its own mean of the true {x}, likewise."
    if any("_shared_" in name for name in model.hypers.layout.blocks):
        yield "A shared error was common to the rows of a group, and independent between groups."


def _assumptions(model: Model) -> Iterator[str]:
    given, table = model.description.arguments, model.predictor
    if table is None:
        return
    x, y = listed(table.x.titles), listed(table.y.titles)
    for columns in filter(None, (table.x, table.covariates)):
        for title, origin in zip(columns.titles, columns.origins, strict=False):
            if origin:
                yield f"We counted {title} in days from {origin}."
    if given.get("errors") == "berkson":
        yield f"The errors in {x} were Berkson errors: the true value lay about the set one."
    elif any(name.startswith("true_x_") for name in model.hypers.layout.blocks):
        yield f"The true {x} came from {_POPULATIONS[given['population']]}."
    yield from _errors(given, x, y)
    yield from _groups(model, x)
    if given.get("ratio") is not None:
        yield f"The noise variance of {y} was {given['ratio']:g} times that of {x}."
    if given.get("scatter") is False:
        yield "We allowed no scatter beyond the error bars."
    if given.get("scatter_df") is not None:
        kind = "multivariate Student-t" if table.y.width > 1 else "Student-t"
        yield f"The scatter followed a {kind} distribution."
    if table.gaps is not None and (limits := int(np.sum(np.abs(table.gaps) == 1))):
        yield f"We treated {limits:,} {plural('limit', limits)} on {y} as censored."
    if "y" in given and (dropped := len(given["y"].values) - model.rows):
        yield f"We left out {dropped:,} {plural('row', dropped)} with missing values."
    if given.get("missing") == "infer":
        yield "Any missing values were taken to be missing at random."


def _run(fit: Fit) -> Iterator[str]:
    (chains, draws), summary = fit.shape, fit.summary()
    yield (
        f"The posterior was drawn by {_ALGORITHMS[fit.algorithm]}, in {chains} "
        f"{plural('chain', chains)} of {draws:,} draws after a burn-in of {fit.burn_in:,}."
    )
    if not math.isnan(r_hat := summary["r_hat"].max()):
        yield (
            f"The largest rank-normalised split R-hat (Vehtari et al. 2021) was {r_hat:.3f}, and "
            f"the smallest effective sample size {summary['ess'].min():,.0f}."
        )
    if not fit.converged:
        yield "THE CHAINS DID NOT CONVERGE."
    made = [check for check in run_of(fit).checks if not math.isnan(check.p_value)]
    if failed := [check.name for check in made if not check.passed]:
        yield f"The model failed {len(failed)} of {len(made)} checks of fit ({listed(failed)})."
    elif made:
        yield f"The model passed {len(made)} {plural('check', len(made))} of fit."


def _robustness(fit: Fit, found: Sensitivity, verdict: Verdict) -> Iterator[str]:
    yield (
        "Derivatives of the posterior means with respect to the hyperparameters came from "
        f"{_DERIVATIVES[found.method]} (Jacobi, Joshi and Zhu 2018)."
    )
    names = Names(fit.model)
    of_means = [one for one in verdict.shifts if one.statistic == "mean"]
    if not of_means or not fit.converged:
        return
    top = max(of_means, key=Shift.size)
    subject = names.cause(top.hyperparameter, top.output)
    yield (
        f"To first order, the largest effect on the result is that {names.the(top.output)} moves "
        f"by {abs(top.shift):.2f} posterior standard deviations if {subject} {top.change}."
    )
    of_sds = [one for one in verdict.shifts if one.statistic == "sd"]
    if of_sds:
        top = max(of_sds, key=Shift.size)
        subject = names.cause(top.hyperparameter, top.output)
        yield (
            f"The largest on its uncertainty is that the standard deviation of "
            f"{names.the(top.output)} changes by {top.shift:+z.0%} if {subject} {top.change}."
        )


def methods(fit: Fit, found: Sensitivity | None, verdict: Verdict) -> str:
    model, table = fit.model, fit.model.predictor
    rows = f" to {model.rows:,} rows" if model.rows else ""
    columns = f" of {listed(table.y.titles)} against {listed(table.x.titles)}" if table else ""
    version = run_of(fit).origin["versions"]["eivjax"]
    sentences = [
        *(verdict.estimates() if verdict.is_named else ()),
        f"We fitted {model.description.phrase}{rows}{columns}, with eivjax {version}.",
        *_assumptions(model),
        *priors(model),
        *_run(fit),
        *(_robustness(fit, found, verdict) if found else ()),
    ]
    return " ".join(sentences)
