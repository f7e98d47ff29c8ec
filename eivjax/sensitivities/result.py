"""A Jacobian with its Monte Carlo errors, and the measures that are read from it."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eivjax.diagnostics.series import ratio
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_points
from eivjax.protocol.hyperparameters import FLAG, Step
from eivjax.protocol.model import Model


@entry_points
@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The derivatives of a posterior statistic, in the user's units.

    Attributes:
        jacobian: Rows are the outputs, and columns the hyperparameters.
        mcse: The Monte Carlo error of each derivative, or NaN if the run cannot support one.
        value: The statistic itself.
        statistic: Which statistic that is.
        method: "pathwise" or "score".
        reason: Why that method was used.
        warnings: Reasons to doubt the derivatives.
        other: The other method's result, if both were run.
        draws: With `keep_draws`, each draw's Jacobian, `(chain, draw, output, hyperparameter)`.

    Examples:
        >>> import eivjax as ej
        >>> fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
        >>> ej.sensitivity(fit).ranking().columns.tolist()
        ['parameter', 'hyperparameter', 'change', 'shift', 'mcse', 'flagged']
    """

    jacobian: pd.DataFrame
    mcse: pd.DataFrame
    value: pd.Series
    statistic: str
    method: str
    reason: str
    warnings: list[str]
    _sd: Floats
    _magnitudes: Floats
    _steps: list[Step]
    other: "Sensitivity | None" = None
    draws: Floats | None = field(default=None)

    @property
    def spread(self) -> pd.Series:
        """The posterior standard deviation of each output, which is the unit of ``shifts``."""
        return pd.Series(self._sd, self.jacobian.index)

    def norms(self) -> pd.DataFrame:
        """Each gradient's Euclidean norm, and that relative to the statistic.

        These are the measures of Jacobi et al. They depend on the units: see ``ranking``.

        Returns:
            One row for each output, with `norm` and `relative_norm`.
        """
        norm = np.hypot.reduce(np.abs(self.jacobian.to_numpy()), axis=1)
        relative = ratio(norm, np.abs(self.value.to_numpy()))
        return pd.DataFrame({"norm": norm, "relative_norm": relative}, index=self.jacobian.index)

    def one_percent(self) -> pd.DataFrame:
        """The change in the statistic for a change of 1% in each hyperparameter.

        A prior mean is often zero, so it moves by 1% of its parameter's posterior mean (Jacobi et
        al. 2018, section 5.2). Every other hyperparameter moves by 1% of its own value.

        Returns:
            A table like `jacobian`, in the outputs' units.
        """
        return self.jacobian * (0.01 * self._magnitudes)

    def shifts(self) -> pd.DataFrame:
        """The shift, in posterior standard deviations, for a standard change of each column.

        A standard change doubles a prior scale, or moves a prior mean by one standard deviation.

        Returns:
            A table like `jacobian`, free of units.
        """
        return self.jacobian * self._per_step()

    def _per_step(self) -> Floats:
        sd = np.where(self._sd > 0, self._sd, np.nan)  # A constant has no spread to shift by.
        return np.array([step.size for step in self._steps]) / sd[:, None]

    def ranking(self) -> pd.DataFrame:
        """Every entry of `shifts`, largest first.

        Returns:
            The `parameter`, the `hyperparameter`, its `change` in words, the `shift` with its
            `mcse`, and whether it is `flagged` for being over 0.2.
        """
        shift, (rows, columns) = self.shifts().to_numpy().ravel(), self.jacobian.shape
        entries = {
            "parameter": np.repeat(self.jacobian.index, columns),
            "hyperparameter": np.tile(self.jacobian.columns, rows),
            "change": np.tile([step.words for step in self._steps], rows),
            "shift": shift,
            "mcse": (self.mcse.to_numpy() * self._per_step()).ravel(),
            "flagged": np.abs(shift) > FLAG,
        }
        return pd.DataFrame(entries).sort_values(
            "shift", key=np.abs, ascending=False, kind="stable", ignore_index=True
        )

    def __repr__(self) -> str:
        title = f"Sensitivity of the posterior {self.statistic} ({self.method}: {self.reason})"
        table = self.ranking().head(10).to_string(index=False, float_format="{:.3g}".format)
        return "\n".join([title, table, *(f"warning: {w}" for w in self.warnings)])


def magnitudes(model: Model, draws: Floats) -> Floats:
    """For each hyperparameter, the value of which ``one_percent`` takes 1%."""
    own, layout, found = model.quantities, model.hypers.layout, model.hypers.values.copy()
    means = own.offset + own.unit * model.priors.as_stated(draws.mean(axis=(0, 1)), model.data)
    for name, block in layout.blocks.items():
        parameter = own.blocks.get(name.removesuffix("_mean")) if name.endswith("_mean") else None
        if parameter is not None and parameter.size == block.size:
            found[layout.slices[name]] = means[own.slices[parameter.name]]
    return found
