"""``JointRegression``: a checked table and prior for two equations."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Self

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns, Table, read_columns, read_optional, read_response
from eivjax.inputs.labels import matching_labels
from eivjax.models.joint.likelihood import Data, JointResiduals, Params, joint_rows, joint_table
from eivjax.models.parts.equation import COEFFICIENTS, Equation, copy_of
from eivjax.models.parts.exact import compress, exact_equation
from eivjax.models.parts.forecast import LineForecast
from eivjax.models.parts.residuals import exact_wording
from eivjax.models.parts.row_law import RowLaw
from eivjax.models.parts.rows import Rows
from eivjax.models.parts.scatter import scatter_parameter
from eivjax.numerics.arrays import Floats, Named
from eivjax.numerics.padding import rows_last
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Finding, Source, warning
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.likelihood import Likelihood, Modelled, modelled
from eivjax.protocol.model import Model
from eivjax.protocol.residuals import Checkable
from eivjax.protocol.sweep import Gibbs

_MUCH_BIAS = 1.0  # In standard deviations, if the two equations' errors were the same.
_WEAK = 10.0
_DESCRIPTION = Description(
    "JointRegression",
    "two linear equations with correlated errors",
    "y = intercept + coef' covariates + slope' x + error, beside a second such equation",
)


class JointRegression(Model):
    """Instrumental-variable regression: two equations with correlated normal errors.

        y = intercept + coef' covariates + slope x + error
        x = first_intercept + first_coef' covariates + first_slope' instruments + error

    Args:
        x: The one predictor that is correlated with y's error.
        y: The response.
        instruments: Columns that move x, and reach y only through it.
        covariates: Predictors of both.
        intercept: False leaves out both intercepts.
        prior: Hyperparameters by name. The errors' covariance is in the order (y, x).

    Raises:
        InputError: If the table or the prior cannot be used. The message gives the remedy.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> z, hidden, noise = np.random.default_rng(0).normal(size=(3, 200))
        >>> x = z + hidden  # The hidden cause moves y too, so least squares would give 2.
        >>> fit = ej.sample(ej.JointRegression(x, x + 2 * hidden + noise, instruments=z))
        >>> round(float(fit.draws["slope"].mean()))
        1
    """

    coefficients = COEFFICIENTS

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        *,
        instruments: Table,
        covariates: Table = None,
        intercept: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        y = read_response(y, "y")
        rows = len(y.values)
        x, covariates = read_response(x, "x", rows), read_optional(covariates, "covariates", rows)
        instruments = read_columns(instruments, "instruments", rows)
        columns = {"x": x, "y": y, "instruments": instruments, "covariates": covariates}
        description = _DESCRIPTION.called_with(**columns, intercept=bool(intercept), prior=prior)
        self._build(description, (x, y, covariates), (instruments, x, covariates), "first_", prior)
        self.findings += _weak_instruments(self._lines[1], instruments)

    @classmethod
    @matching_labels
    def seemingly_unrelated(
        cls,
        x: Table,
        y: Table,
        second_x: Table,
        second_y: Table,
        *,
        intercept: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> Self:
        """Two regressions that share only their rows. The second's names begin with ``second_``.

        Args:
            x: The first equation's predictors.
            y: Its response.
            second_x: The second equation's predictors.
            second_y: Its response.
            intercept: False leaves out both intercepts.
            prior: Hyperparameters by name. The defaults scale with the data.

        Returns:
            The model.

        Raises:
            InputError: If the table or the prior cannot be used. The message gives the remedy.
        """
        y = read_response(y, "y")
        rows, model = len(y.values), cls.__new__(cls)
        none = read_optional(None, "covariates", rows)
        second = read_columns(second_x, "second_x", rows), read_response(second_y, "second_y", rows)
        x = read_columns(x, "x", rows)
        columns = {"x": x, "y": y, "second_x": second[0], "second_y": second[1]}
        description = _DESCRIPTION._replace(name="JointRegression.seemingly_unrelated")
        description = description.called_with(**columns, intercept=bool(intercept), prior=prior)
        model._build(description, (x, y, none), (*second, none), "second_", prior)
        return model

    def _build(
        self,
        description: Description,
        main: tuple[Columns, Columns, Columns],
        other: tuple[Columns, Columns, Columns],
        prefix: str,
        prior: Mapping[str, object] | None,
    ) -> None:
        given, intercept = copy_of(prior), description.arguments["intercept"]
        self._lines = lines = (
            exact_equation(*main, intercept, given),
            exact_equation(*other, intercept, given, prefix),
        )
        names = main[1].titles + other[1].titles
        axis = names if names[0] != names[1] else ("0", "1")
        responses = Columns(np.hstack([main[1].values, other[1].values]), axis, names)
        if abs(np.asarray(np.corrcoef(responses.values.T))[0, 1]) > 1 - 1e-14:
            raise InputError(f"{names[0]!r} and {names[1]!r} are the same column, up to its units.")
        self._scale = np.concatenate([line.response.scale for line in lines])
        parameters = [
            lines[0].parameter("coef"),
            lines[1].parameter("other_coef"),
            scatter_parameter(responses, self._scale, given),
        ]
        data = self._table(compress(*self._columns()), np.ones(()))
        super().__init__(description, Params, parameters, data, len(responses.values), given)
        self.findings = (*lines[0].findings(), *lines[1].findings())
        self.prior_options = lines[0].options() | lines[1].options()

    def _columns(self) -> list[Floats]:
        responses = np.hstack([line.response.values for line in self._lines])
        return [*(line.design for line in self._lines), responses]

    def _table(self, columns: list[Floats], mask: Floats) -> Data:
        first, second = self._lines
        bases = {"coef": first.bases, "other_coef": second.bases}
        count = np.array(len(first.design), float)
        return Data((columns[0], columns[1]), columns[2], mask, count, bases)

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(joint_table, self.data)

    @cached_property
    def row_likelihood(self) -> Likelihood:
        rows = self._table(list(map(rows_last, self._columns())), rows_last(np.ones(self.rows)))
        return Likelihood(joint_rows, rows, separable=True, log_units=np.log(self._scale).sum())

    @property
    def modelled(self) -> list[Modelled]:
        given = self.description.arguments
        return modelled(given["y"]) + modelled(given.get("second_y") or given["x"])

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.joint.sweep import JointSweep

        return Gibbs(JointSweep, self.priors.priors)

    @property
    def predictor(self) -> Predictor:
        given = self.description.arguments
        forecast = partial(LineForecast, self._lines[0], _new_law, ("y_err", "covariates"))
        return Predictor(forecast, given["x"], given["y"], given.get("covariates"))

    @cached_property
    def checkable(self) -> Checkable:
        given = self.description.arguments
        responses = [given[name] for name in ("y", "second_y") if name in given]
        function = JointResiduals(given["intercept"], instrumented=len(responses) == 1)
        wordings = list(map(exact_wording, self._lines, responses))
        return Checkable(function, self.row_likelihood.data, wordings)


def _new_law(params: Params, hyper: Named, rows: Rows) -> tuple[RowLaw, None]:
    """Of y when x is set from outside, so that x says nothing about y's error."""
    return rows.law(params.coef, params.scatter[:1, :1], rows.errors, None), None


def _weak_instruments(first: Equation, instruments: Columns) -> tuple[Finding, ...]:
    """The usual rule of thumb on the first stage's F statistic."""
    rows, width = first.design.shape
    design, x = compress(first.design, first.response.values)

    def unexplained(columns: Floats) -> float:
        return float(np.sum((x.T - columns.T @ np.linalg.lstsq(columns.T, x.T)[0]) ** 2))

    full, without = unexplained(design), unexplained(design[: -instruments.width])
    f = max(without - full, 0) / instruments.width / max(full / (rows - width), 1e-300)
    caution = (
        f"The instruments are weak (first-stage F = {f:.1f}, under {_WEAK:.0f}), so the slope "
        "leans on its prior and its tails are long."
    )
    if f < _WEAK:
        return (warning(caution, Source.PRIOR),)
    # Each instrument fits a little of the noise of x, which pulls the slope towards least squares.
    most_bias = max(instruments.width - 2, 0) / (instruments.width * f) ** 0.5
    if most_bias < _MUCH_BIAS:
        return ()
    caution = (
        f"There are {instruments.width} instruments, and each says little (first-stage F = "
        f"{f:.1f}). Together they pull the slope towards that of least squares, by about "
        f"{most_bias:.1f} standard deviations if the confounding is strong. Keep the few that "
        "theory says are strongest, or combine them into one with weights from another sample."
    )
    return (warning(caution),)
