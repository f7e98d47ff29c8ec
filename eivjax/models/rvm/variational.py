"""A mean-field approximation to the RVM (Bishop and Tipping 2000), used only for tuning.

Cross-validation needs over a hundred fits, and only to rank them.
"""

from typing import Any

import numpy as np

from eivjax.numerics.arrays import Floats

_ROUNDS = 40


def predict(
    prior: dict[str, float], design: Floats, y: Floats, new: Floats
) -> tuple[Floats, Floats]:
    from scipy.linalg import solve_triangular

    triangle: Any = np.linalg.qr(np.column_stack([design, y]), mode="r")
    root, target = triangle[:, :-1], triangle[:, -1]
    gram, shift = root.T @ root, root.T @ target
    penalty, precision = np.full(len(gram), 0.1), 100.0
    for _ in range(_ROUNDS):
        try:
            factor = np.linalg.cholesky(precision * gram + np.diag(penalty))
        except np.linalg.LinAlgError:
            return np.full((1, len(new)), np.nan), np.full((1, len(new)), np.nan)
        white = solve_triangular(factor, np.eye(len(gram)), lower=True, check_finite=False)
        mean, variance = white.T @ (white @ shift) * precision, np.sum(white**2, axis=0)
        squares = np.sum((target - root @ mean) ** 2) + np.sum(1 - penalty * variance) / precision
        penalty = (2 * prior["penalty_shape"] + 1) / (
            2 * prior["penalty_rate"] + mean**2 + variance
        )
        precision = (2 * prior["noise_shape"] + len(y)) / (2 * prior["noise_rate"] + squares)
    return (new @ mean)[None], (np.sum((white @ new.T) ** 2, axis=0) + 1 / precision)[None]
