"""The record of how a relevance vector machine's settings were chosen."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Tuning:
    """How a relevance vector machine's settings were chosen.

    Attributes:
        method: "cross-validation" or "marginal-likelihood".
        kernel_scale: The scale that was chosen.
        noise_precision: The precision that was chosen.
        surface: The grid of `kernel_scale` and `noise_precision`, with the `score` that was
            maximised. Cross-validation adds the `rmse`, in the units of y.
        warnings: Such as that the best point lies on the edge of the grid.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> x = np.linspace(0, 6, 30)
        >>> ej.SPRVM(x, np.sin(x), noise_precision=100.0).tuning.method
        'cross-validation'
    """

    method: str
    kernel_scale: float
    noise_precision: float
    surface: "pd.DataFrame" = field(repr=False)
    warnings: list[str]
