"""What tuning a burn-in found. A fit can hold it without importing JAX."""

from dataclasses import dataclass, field

from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_points


@entry_points
@dataclass(frozen=True)
class BurnIn:
    """The result of ``tune_burn_in``.

    Attributes:
        burn_in: The sweeps to discard, or None if the chains did not forget their starts.
        tolerance: The dependence that was allowed, in posterior standard deviations.
        distance: For each sweep, the largest gap between chains on common random numbers.
        derivative: For each sweep, the largest move of a draw when the start moves by a
            posterior standard deviation. Empty if the sweep is not smooth, or the chains stayed
            apart.
        warnings: Why there is no number, if there is none.
        method: "coupling", or "agreement" for a chaotic sweep whose chains did not couple.

    Examples:
        >>> import eivjax as ej
        >>> model = ej.EIVRegression(**ej.datasets.thermometry())
        >>> tuned = ej.tune_burn_in(model)
        >>> bool(tuned.distance[tuned.burn_in] < tuned.tolerance)
        True
    """

    burn_in: int | None
    tolerance: float
    distance: Floats = field(repr=False)
    derivative: Floats = field(repr=False)
    warnings: list[str]
    method: str = "coupling"

    @property
    def converged(self) -> bool:
        """Whether a burn-in was found."""
        return self.burn_in is not None
