"""When the posteriors are proper, and when the sampler is proven geometrically ergodic."""

import numpy as np
from scipy.special import gammaln

from eivjax.errors import InputError
from eivjax.models.rvm.basis import Basis
from eivjax.models.rvm.spectrum import Penalty, Spectrum

_IMPROPER = "the posterior would be improper"
_UNPROVEN = "so its Monte Carlo errors rest on a central limit theorem that is not guaranteed."
MANY_PENALTIES = f"Geometric ergodicity is not established for the RVM's sampler, {_UNPROVEN}"


def check_single(prior: Penalty, rows: int, rank: int | None = None) -> None:
    """Theorem 3.1, sharpened: near a penalty of zero the likelihood goes as its power rank / 2."""
    if prior.rate == 0 and prior.shape >= 0:
        raise InputError(
            f"{_IMPROPER}: with penalty_rate 0, a penalty_shape of {prior.shape:g} leaves infinite "
            "mass at large penalties. Make the shape negative, or the rate positive."
        )
    if prior.shape <= -(rank or rows) / 2:
        cause = f"a kernel matrix of rank {rank}" if rank else f"{rows} rows"
        or_kernel = ", or use a kernel of higher rank." if rank else ""
        raise InputError(
            f"{_IMPROPER}: with {cause}, a penalty_shape of {prior.shape:g} leaves infinite mass "
            f"at small penalties. Raise it above {-(rank or rows) / 2:g}{or_kernel}"
        )


def check_many(prior: dict[str, float], spectrum: Spectrum | None, rows: int) -> None:
    if prior["penalty_shape"] <= 0 or prior["penalty_rate"] <= 0:
        raise InputError(
            f"{_IMPROPER}, or is not known to be proper: each weight's penalty needs a proper "
            "prior. Make penalty_shape and penalty_rate positive, or use SPRVM."
        )
    if prior["noise_shape"] <= -rows / 2:
        raise InputError(f"{_IMPROPER} at large noise. Raise noise_shape above {-rows / 2:g}.")
    if spectrum is None or prior["noise_rate"] > 0 or prior["noise_shape"] < 0:
        return
    if np.sum(spectrum.z[spectrum.s == 0] ** 2) < 1e-12 * rows:
        raise InputError(
            f"{_IMPROPER}: the kernel can fit y exactly, and with noise_rate 0 that leaves "
            "infinite mass at zero noise. Make noise_rate positive."
        )


def obstacle_to_ergodicity(prior: Penalty, basis: Basis, spectrum: Spectrum) -> str | None:
    """Which condition of Theorem 3.2 fails, if any. Its first is that of a proper posterior."""
    rows, polynomial = len(basis.pairs), basis.family.name == "polynomial"
    shape, s = (rows + 1) / 2 + prior.shape, np.linspace(0.01, 1, 100)
    if not np.any((shape > s) & (gammaln(shape - s) - gammaln(shape) < s * np.log(2))):
        reason = "penalty_shape is too low for so few rows"
    elif polynomial and spectrum.rank < rows:
        # The proof needs full rank, which distinct rows do not give a polynomial.
        reason = f"the kernel matrix has rank {spectrum.rank}, not {rows}"
    elif not polynomial and np.count_nonzero(basis.pairs == 0) > rows:
        # These kernels are strictly positive definite, however small the singular values are.
        reason = "some rows of x are repeated"
    else:
        return None
    return f"Geometric ergodicity is not established, because {reason}, {_UNPROVEN}"
