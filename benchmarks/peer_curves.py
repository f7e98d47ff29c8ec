"""A curve in NumPyro, with the true x sampled. Run as a script, it is a user's first answer."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

from benchmarks.curve_tables import CASES


def model_of(case):
    def latent_curve(table, prior):
        def normal(name):
            law = dist.Normal(prior[f"{name}_mean"], np.sqrt(prior[f"{name}_var"]))
            return numpyro.sample(name, law)

        def half_t(name, scale):
            return numpyro.sample(name, dist.FoldedDistribution(dist.StudentT(2.0, 0.0, scale)))

        values = {name: normal(name) for name in case.truth}
        if prior["signed"]:
            signed = numpyro.sample("signed", dist.StudentT(2.0, 0.0, prior["scatter_scale"]))
            scatter = numpyro.deterministic("scatter", jnp.abs(signed))
        else:
            scatter = half_t("scatter", prior["scatter_scale"])
        population = dist.Normal(normal("true_x_mean"), half_t("true_x_sd", prior["true_x_scale"]))
        errors = numpyro.sample("u", dist.Normal().expand(table["x"].shape))
        true_x = table["x"] + table["x_err"] * errors
        numpyro.factor("population", population.log_prob(true_x).sum())
        law = dist.Normal(case.function(jnp, true_x, **values), jnp.hypot(scatter, table["y_err"]))
        numpyro.sample("y", law, obs=table["y"])

    return latent_curve


def main(name, rows):
    numpyro.enable_x64()
    case = CASES[name]
    prior = {"signed": True, "scatter_scale": 1.0, "true_x_scale": 1.0}
    for one in *case.truth, "true_x_mean":
        prior |= {f"{one}_mean": 0.0, f"{one}_var": 100.0}
    start = init_to_value(values=case.truth | {"signed": case.scatter, "u": np.zeros(rows)})
    kernel = NUTS(model_of(case), dense_mass=[tuple(case.truth)], init_strategy=start)
    sizes = {"num_warmup": 500, "num_samples": 1000, "num_chains": 4}
    mcmc = MCMC(kernel, **sizes, chain_method="vectorized", progress_bar=False)
    mcmc.run(jax.random.key(0), case.table(rows), prior)
    print({name: np.mean(mcmc.get_samples()[name]) for name in case.truth})


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
