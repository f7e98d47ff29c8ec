"""Choose the kernel scale and the noise precision by K-fold cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eivjax.errors import InputError
from eivjax.models.rvm.basis import Basis, Family
from eivjax.numerics.arrays import Floats
from eivjax.protocol.tuning import Tuning

Predictor = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
"""From a design, its y and a new design to predictive means and variances, ``(precisions, rows)``.

They are NaN where the posterior is improper.
"""

SCALES = 2.0 ** np.arange(-4, 7)
PRECISIONS = np.geomspace(0.5, 2**17, 37)


@dataclass(frozen=True)
class Search:
    """The rows that tuning sees, and its grid. A precision of NaN stands for one that is drawn."""

    family: Family
    pairs: Floats
    y: Floats
    scales: Floats
    precisions: Floats
    notes: list[str]

    def surface(self, **columns: Floats) -> pd.DataFrame:
        grid = np.meshgrid(self.scales, self.precisions, indexing="ij")
        named = {"kernel_scale": grid[0], "noise_precision": grid[1]} | columns
        return pd.DataFrame({name: values.ravel() for name, values in named.items()})

    def best(self, score: Floats) -> tuple[float, float]:
        if not np.isfinite(score).any():
            raise InputError(
                "the posterior would be improper at every kernel scale, because the kernel matrix "
                "has too low a rank. Raise penalty_shape, or give more distinct rows."
            )
        i, j = np.unravel_index(np.nanargmax(score), score.shape)
        return float(self.scales[i]), float(self.precisions[j])

    def result(self, method: str, scale: float, precision: float, surface: pd.DataFrame) -> Tuning:
        warnings = list(self.notes)
        for name, value, grid in (
            ("kernel_scale", scale, self.scales),
            ("noise_precision", precision, self.precisions),
        ):
            if len(grid) > 1 and np.isclose(value, grid[[0, -1]], atol=0).any():
                beyond = "larger" if value > grid[1] else "smaller"
                warnings.append(
                    f"The best {name}, {value:.3g}, is on the edge of the range that was searched. "
                    f"A {beyond} one may predict better: give it yourself to try."
                )
        return Tuning(method, scale, precision, surface.dropna(axis=1, how="all"), warnings)


def search_of(
    basis: Basis, y: Floats, scale: float | None, precision: float | None, most: int
) -> Search:
    """Each point of the grid costs the cube of the rows, so a long table is thinned to ``most``."""
    rows = np.random.default_rng(0).permutation(len(y))[:most]
    scales = SCALES * basis.family.typical_distance(basis.pairs) if scale is None else [scale]
    return Search(
        basis.family,
        basis.pairs[np.ix_(rows, rows)],
        y[rows],
        np.array(scales),
        PRECISIONS if precision is None else np.array([precision]),
        [f"Tuning used a random {most:,} of the {len(y):,} rows."] if len(y) > most else [],
    )


def cross_validate(search: Search, folds: int, predict: Predictor, y_scale: float) -> Tuning:
    """Maximise the held-out rows' log predictive density.

    Their squared error alone barely depends on the noise precision, and would leave the width of
    the predictive intervals to chance.
    """
    y, folds = search.y, min(folds, len(search.y))
    score, squares = np.zeros((2, len(search.scales), len(search.precisions)))
    for i, scale in enumerate(search.scales):
        design = search.family.design(search.pairs, scale)
        for fold in range(folds):
            out = np.arange(len(y)) % folds == fold
            kept = design[:, np.append(True, ~out)]
            mean, variance = predict(kept[~out], y[~out], kept[out])
            missed = (y[out] - mean) ** 2
            score[i] -= np.sum(np.log(2 * np.pi * variance) + missed / variance, axis=1) / 2
            squares[i] += missed.sum(axis=1)
    surface = search.surface(score=score / len(y), rmse=y_scale * np.sqrt(squares / len(y)))
    return search.result("cross-validation", *search.best(score), surface)
