"""The proposal: a mixture of multivariate t laws. Any leading axes are those of a batch's fits."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from eivjax.numerics.arrays import Array, Floats
from eivjax.numerics.elementary import log_sum

COMPONENTS = 8
MOST_DF = 24
GUARD_DF = 2
_GUARD_SHARE, _GUARD_SCALE = 0.08, 1.5
_PROBE_SCALE, _PROBE_DF, _MIRROR_SHARE = 2.0, 4, 0.2


class Mixture(NamedTuple):
    """Degrees of freedom are even."""

    share: Floats  # (components,)
    mean: Floats  # (components, dimension)
    root: Floats  # root @ root.T is the scale matrix.
    df: Floats

    def log_constants(self) -> Floats:
        size = self.mean.shape[-1]
        shape = (
            gammaln((self.df + size) / 2)
            - gammaln(self.df / 2)
            - size / 2 * np.log(np.pi * self.df)
        )
        return np.log(self.share) + shape - np.linalg.slogdet(self.root)[1]

    def distances(self, points: Floats) -> Floats:
        """Squared Mahalanobis distances, ``(components, points)``."""
        white = np.linalg.inv(self.root) @ (points.T - self.mean[:, :, None])
        return np.einsum("kin,kin->kn", white, white)

    def log_terms(self, distances: Floats) -> Floats:
        df = self.df[:, None]
        return self.log_constants()[:, None] - (df + self.mean.shape[1]) / 2 * np.log1p(
            distances / df
        )

    def log_density(self, points: Floats) -> Floats:
        return np.asarray(log_sum(self.log_terms(self.distances(points))))

    def overall(self) -> tuple[Floats, Floats]:
        """The mean, and a root of the scale matrix, of the whole mixture."""
        mean = np.sum(self.share[..., None] * self.mean, axis=-2)
        columns = np.concatenate([self.root, (self.mean - mean[..., None, :])[..., None]], axis=-1)
        rows = (np.sqrt(self.share)[..., None, None] * columns).swapaxes(-1, -2)
        stacked = rows.reshape(*mean.shape[:-1], -1, mean.shape[-1])
        return mean, np.asarray(np.linalg.qr(stacked, mode="r")).swapaxes(-1, -2)

    def joined(self, share: float, mean: Floats, root: Floats, df: float) -> "Mixture":
        """With one more component, which takes this share from the others."""
        axis, ones = self.share.ndim - 1, np.ones(self.share.shape[:-1])
        old, new = (
            self._replace(share=(1 - share) * self.share),
            (share * ones, mean, root, df * ones),
        )
        pairs = zip(old, new, strict=True)
        return Mixture(*(np.concatenate([a, np.expand_dims(b, axis)], axis) for a, b in pairs))

    def guarded(self) -> "Mixture":
        """With a wide, heavy-tailed component, which bounds the weights and probes the tails."""
        mean, root = self.overall()
        return self.joined(_GUARD_SHARE, mean, _GUARD_SCALE * root, GUARD_DF)

    def probing(self, mirror: Floats) -> "Mixture":
        """A law that looks where this one seldom does: further out, and at its mirror image."""
        mean, root = self.overall()
        wider = self._replace(root=_PROBE_SCALE * self.root, df=np.full_like(self.df, _PROBE_DF))
        return wider.joined(_MIRROR_SHARE, mirror * mean, mirror[:, None] * root, _PROBE_DF)


def refitted_root(old: Floats, covariance: Floats, effective: Floats | float) -> Floats:
    """From a weighted covariance in the coordinates that ``old`` whitens.

    Too few effective points say little about a covariance, so it then leans on the old one.
    """
    size = old.shape[-1]
    trust = np.asarray(effective / (effective + size + 2))[..., None, None]
    return old @ np.linalg.cholesky(trust * covariance + (1 - trust) * np.eye(size))


class Proposal(NamedTuple):
    """A mixture, with the factors that its draws and its density need."""

    edges: Array  # A uniform between two of these picks the component.
    mean: Array
    root: Array
    white: Array
    df: Array
    pairs: Array  # (components, largest df / 2): one for each pair of degrees of freedom.
    constant: Array
    offset: Array

    @property
    def uniforms(self) -> int:
        """How many each point takes: one for its component, and the rest for its chi-square."""
        return 1 + self.pairs.shape[-1]


def as_proposal(mixture: Mixture) -> Proposal:
    constants, df = mixture.log_constants(), mixture.df.astype(float)
    below, top = np.cumsum(mixture.share, axis=-1) - mixture.share, constants.max(axis=-1)
    edges = np.concatenate([below, np.full((*top.shape, 1), 2.0)], axis=-1)
    pairs = 1.0 * (2 * np.arange(int(df.max()) // 2) < df[..., None])
    relative, white = np.exp(constants - top[..., None]), np.linalg.inv(mixture.root)
    return Proposal(edges, mixture.mean, mixture.root, white, df, pairs, relative, top)
