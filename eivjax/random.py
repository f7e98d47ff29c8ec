"""Random variates that can be differentiated in every parameter, for writing a Gibbs sweep.

They are pure, follow their input's dtype, and work under ``jit``, ``vmap`` and ``jvp``.
"""

from eivjax.numerics.variates import (
    chi_square,
    gamma,
    inverse_wishart,
    log_gamma,
    multivariate_normal,
    wishart,
)

__all__ = ["chi_square", "gamma", "inverse_wishart", "log_gamma", "multivariate_normal", "wishart"]
