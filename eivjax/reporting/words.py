"""The report's sentences: its verdict, and a methods paragraph."""

import math
from typing import Any

import numpy as np

from eivjax.formatting import rounded
from eivjax.sampling.fit import Fit
from eivjax.sensitivities.result import FLAG

_MODELS = {
    "EIVRegression": "a linear errors-in-variables regression (Brown 2024)",
    "LinearRegression": "a normal linear regression",
    "StudentTRegression": "a linear regression with Student-t errors",
    "JointRegression": "two linear equations with correlated errors",
    "ChangepointRegression": "a line with errors and one changepoint (Usuga and Hernández 2012)",
    "RVM": "a relevance vector machine (Tipping 2001)",
    "SPRVM": "a single-penalty relevance vector machine (Dixit and Roy)",
}
_ALGORITHMS = {
    "gibbs": "a Gibbs sampler",
    "independence": "an independence sampler, with the latent variables integrated out",
    "nuts": "NUTS (Hoffman and Gelman 2014), with the latent variables integrated out",
}


def _dependence(subject: str, ranking: Any) -> list[str]:
    if not len(ranking):
        return []
    top = ranking.iloc[0]
    effect = (
        f"{top['parameter']} moves by {top['shift']:+z.2f} standard deviations if "
        f"{top['hyperparameter']} {top['change']}"
    )
    if abs(top["shift"]) > FLAG:
        return [f"The result depends on {subject}: {effect}."]
    if math.isfinite(top["mcse"]) and abs(top["shift"]) + 2 * top["mcse"] < FLAG:
        return [f"The result is robust to {subject}. At most, {effect}."]
    return [f"The run cannot show that the result is robust to {subject}: {effect}."]


def _estimate(fit: Fit, label: str) -> str:
    model: Any = fit.model
    if label == "changepoint" and model.recipe:
        shares = np.bincount(fit.draws[label].ravel().astype(int)) / fit.draws[label].size
        k = int(np.argmax(shares))
        name = f" ({model.labels[k - 1]})" if model.labels else ""
        where = "nothing changes" if k == model.rows else f"the line changes after row {k}{name}"
        return f"Most likely, {where}. That has a probability of {shares[k]:.2f}."
    if (tuning := getattr(model, "tuning", None)) and "rmse" in tuning.surface:
        rmse = tuning.surface["rmse"][tuning.surface["score"].idxmax()]
        return f"In cross-validation, held-out rows were missed by {rmse:.3g} (root mean square)."
    row = fit.summary().loc[label].to_dict()
    mean, sd, low, high = (rounded(row[c], row["sd"]) for c in ("mean", "sd", "q2.5", "q97.5"))
    return f"The estimate of {label} is {mean} ± {sd}, with a 95% interval from {low} to {high}."


def verdict(fit: Fit, headline: str, ranking: Any) -> list[str]:
    sentences = [
        f"The chains converged, with {fit.summary()['ess'].min():,.0f} or more effective draws."
        if fit.converged
        else "The chains did not converge, so none of these figures can be relied on.",
        _estimate(fit, headline),
    ]
    if ranking is None:
        return sentences
    bars = ranking["hyperparameter"].str.endswith("_err_scale")
    return (
        sentences
        + _dependence("the prior", ranking[~bars])
        + _dependence("the error bars", ranking[bars])
    )


def methods(fit: Fit, method: str | None, version: str) -> str:
    (chains, draws), summary = fit.shape, fit.summary()
    model = _MODELS.get(type(fit.model).__name__, "our model")
    rows = f" to {fit.model.rows:,} rows" * bool(fit.model.rows)
    how = {
        "pathwise": "forward-mode differentiation of the chain",
        "score": "the likelihood-ratio identity",
    }
    derivatives = (
        " Derivatives of the posterior means with respect to the hyperparameters came from "
        f"{how[method]} (Jacobi, Joshi and Zhu 2018)."
        if method
        else ""
    )
    return (
        f"We fitted {model}{rows} with eivjax {version}. The posterior was drawn by "
        f"{_ALGORITHMS[fit.algorithm]}, in {chains} chain{'s' * (chains > 1)} of {draws:,} draws "
        f"after a burn-in of {fit.burn_in:,}. The largest rank-normalised split R-hat (Vehtari et "
        f"al. 2021) was {summary['r_hat'].max():.3f}, and the smallest effective sample size "
        f"{summary['ess'].min():,.0f}.{derivatives}"
    )
