"""The report's sentences: its verdict, and a methods paragraph."""

import math

import pandas as pd

from eivjax.formatting import rounded
from eivjax.sampling.fit import Fit, run_of
from eivjax.sensitivities.result import FLAG

_ALGORITHMS = {
    "gibbs": "a Gibbs sampler",
    "independence": "an independence sampler, with the latent variables integrated out",
    "nuts": "NUTS (Hoffman and Gelman 2014), with the latent variables integrated out",
}


def _dependence(subject: str, ranking: pd.DataFrame) -> list[str]:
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
    if headline := fit.model.headline(run_of(fit).draws):
        return headline
    row = fit.summary().loc[label].to_dict()
    mean, sd, low, high = (rounded(row[c], row["sd"]) for c in ("mean", "sd", "q2.5", "q97.5"))
    return f"The estimate of {label} is {mean} ± {sd}, with a 95% interval from {low} to {high}."


def verdict(fit: Fit, headline: str, ranking: pd.DataFrame | None) -> list[str]:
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
    model = fit.model.description.phrase
    rows = f" to {fit.model.rows:,} rows" if fit.model.rows else ""
    counted = f"{chains} chains" if chains > 1 else "1 chain"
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
        f"{_ALGORITHMS[fit.algorithm]}, in {counted} of {draws:,} draws "
        f"after a burn-in of {fit.burn_in:,}. The largest rank-normalised split R-hat (Vehtari et "
        f"al. 2021) was {summary['r_hat'].max():.3f}, and the smallest effective sample size "
        f"{summary['ess'].min():,.0f}.{derivatives}"
    )
