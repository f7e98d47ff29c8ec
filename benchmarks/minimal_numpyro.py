"""The least that a NumPyro user would write for eivjax's default posterior of the galaxies."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
table = np.genfromtxt(sys.argv[1], delimiter=",", names=True)
x, y, x_err, y_err = (table[name] for name in ("obsx", "obsy", "errx", "erry"))


def model():
    level = numpyro.sample("level", dist.Normal(y.mean(), 10 * y.std()))
    slope = numpyro.sample("slope", dist.Normal(0, 10 * y.std() / x.std()))
    scatter = numpyro.sample("scatter", dist.FoldedDistribution(dist.StudentT(2, 0, y.std())))
    mean = numpyro.sample("mean", dist.Normal(x.mean(), 10 * x.std()))
    sd = numpyro.sample("sd", dist.FoldedDistribution(dist.StudentT(2, 0, x.std())))
    shrink = sd**2 / (sd**2 + x_err**2)
    line = level + slope * (mean + shrink * (x - mean) - x.mean())
    numpyro.sample("x", dist.Normal(mean, jnp.hypot(sd, x_err)), obs=x)
    spread = jnp.sqrt(scatter**2 + y_err**2 + slope**2 * shrink * x_err**2)
    numpyro.sample("y", dist.Normal(line, spread), obs=y)


kernel = NUTS(model, dense_mass=True)
mcmc = MCMC(
    kernel,
    num_warmup=500,
    num_samples=1000,
    num_chains=4,
    chain_method="vectorized",
    progress_bar=False,
)
mcmc.run(jax.random.key(0))
mcmc.print_summary()
