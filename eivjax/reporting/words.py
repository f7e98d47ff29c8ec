"""The report's methods paragraph."""

from eivjax.sampling.fit import Fit

_ALGORITHMS = {
    "gibbs": "a Gibbs sampler",
    "independence": "an independence sampler, with the latent variables integrated out",
    "nuts": "NUTS (Hoffman and Gelman 2014), with the latent variables integrated out",
}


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
