"""``RVM`` and ``SPRVM``: checked tables and priors, tuned where a setting is left out."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from eivjax.errors import InputError, check_between, check_choice, check_count, unknown_name
from eivjax.inputs.columns import Table, read_columns, read_response, refuse_constant
from eivjax.inputs.labels import matching_labels
from eivjax.inputs.units import in_units_of
from eivjax.models.parts.equation import Scaled, copy_of, standardise
from eivjax.models.rvm import theorems, variational
from eivjax.models.rvm.basis import Basis, Family, read_family
from eivjax.models.rvm.evidence import maximise_evidence
from eivjax.models.rvm.forecast import PenaltyForecast, WeightsForecast
from eivjax.models.rvm.likelihood import (
    LogPenalty,
    Pairs,
    Rotated,
    Weights,
    WeightsLikelihood,
    penalty_likelihood,
)
from eivjax.models.rvm.spectrum import Penalty, Spectrum, decompose
from eivjax.models.rvm.tuning import cross_validate, search_of
from eivjax.numerics.arrays import Floats, Tree
from eivjax.numerics.entry_points import entry_point
from eivjax.numerics.padding import padded_length
from eivjax.priors.entrywise import Exponential, Gamma, LogGamma, NormalGamma
from eivjax.protocol.description import Description
from eivjax.protocol.findings import note, warning
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.hyperparameters import hyper
from eivjax.protocol.layout import block, finite_array
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import Parameter
from eivjax.protocol.sweep import Gibbs

_LEAST_ROWS = 5
_MATRICES = 16  # Of n by n numbers, held at the peak.
_PROVEN = "The sampler is geometrically ergodic (Dixit and Roy, theorem 3.2)."
_EQUATION = "y = intercept + sum of weight[i] * kernel(x, x[i]) + noise"


class _Machine(Model):
    most_rows: int
    _name: str
    _phrase: str
    _forecast: type[WeightsForecast | PenaltyForecast]
    geometrically_ergodic = False

    def _read(self, x: Table, y: Table, family: Family, scale_columns: bool) -> None:
        y = read_response(y, "y")
        self.rows = rows = len(y.values)
        if rows > self.most_rows:
            raise InputError(
                f"{rows:,} rows are too many for {type(self).__name__}, whose limit is "
                f"{self.most_rows:,}. They would need about {_MATRICES * 8e-9 * rows**2:,.1f} GB, "
                "and the time grows as their cube. Fit a sample of the rows."
            )
        if rows < _LEAST_ROWS:
            raise InputError(f"too few rows: {rows}. A kernel model needs at least {_LEAST_ROWS}.")
        x = read_columns(x, "x", rows)
        refuse_constant(y, "There is nothing to fit: check that it is the right column.")
        values, centre, scale = standardise(y, centre=True)
        unbiased = np.sqrt(rows / (rows - 1))
        self._y = Scaled(values[:, 0] / unbiased, centre, scale * unbiased)
        self._basis = Basis(x, family, scale_columns)
        self._log_units = float(np.log(self._y.scale[0]))
        degree = family.degree if family.name == "polynomial" else None
        self._given: dict[str, Any] = {
            "x": x,
            "y": y,
            "kernel": family.name,
            "degree": degree,
            "scale_columns": bool(scale_columns),
        }

    def _decompose(self, scale: float) -> Spectrum:
        with np.errstate(over="ignore"):
            design = self._basis.family.design(self._basis.pairs, scale)
        if not np.abs(design).max() < 1e60:
            raise InputError(f"the kernel overflows at a kernel_scale of {scale:g}. Raise it.")
        return decompose(design, self._y.values)

    @entry_point
    def with_prior(self, changes: Mapping[str, object]) -> Self:
        other = copy.copy(self)
        other._settle(_settings(self._values, changes))
        return other

    def _settle(self, values: dict[str, float]) -> None:
        """Check the settings against the table, and build what depends on them."""
        raise NotImplementedError

    def _state(
        self,
        values: dict[str, float],
        gather: Callable[..., Tree],
        parameters: list[Parameter],
        data: Tree,
        ergodicity: str,
    ) -> None:
        """A rate of zero is no hyperparameter: the derivative there can be infinite."""
        free = {"penalty_shape": "noise_precision" in values, "noise_shape": True}
        kept = {n: v for n, v in values.items() if v or not n.endswith("_rate")}
        hypers = [
            hyper(block(n), "power" if free.get(n) else "positive", v) for n, v in kept.items()
        ]
        description = Description(self._name, self._phrase, _EQUATION)
        description = description.called_with(**self._given, prior=values)
        super().__init__(description, gather, parameters, data, self.rows, hypers=hypers)
        self._values, doubts = values, self.tuning.warnings if self.tuning else []
        self.findings = (note(ergodicity), *map(warning, doubts))

    @property
    def space(self) -> None:
        """The sweep is the papers' sampler, and its ergodicity is what they study."""

    @property
    def predictor(self) -> Predictor:
        forecast = partial(self._forecast, self._basis, self._y, self.data)
        x, y = self._given["x"], self._given["y"]
        return Predictor(forecast, x, y, straight=False)

    def headline(self, draws: Floats) -> str | None:
        if self.tuning is None or "rmse" not in self.tuning.surface:
            return None
        rmse = self.tuning.surface["rmse"].iloc[self.tuning.surface["score"].argmax()]
        return f"In cross-validation, held-out rows were missed by {rmse:.3g} (root mean square)."


def _shape_and_rate(name: str, values: dict[str, float]) -> tuple[str, str | float]:
    return f"{name}_shape", f"{name}_rate" if values[f"{name}_rate"] else 0.0


def _settings(defaults: dict[str, Any], prior: object, **arguments: float | None) -> dict[str, Any]:
    values = defaults | {name: v for name, v in arguments.items() if v is not None}
    for name, value in copy_of(prior).items():
        if name not in defaults:
            raise unknown_name("prior name", name, defaults)
        if arguments.get(name) is not None:
            raise InputError(f"give {name} as an argument or in the prior, not both.")
        if (array := finite_array("prior", name, value)).size != 1:
            raise InputError(f"prior {name!r} has shape {array.shape}. Give one number.")
        values[name] = array.item()
    for name, value in values.items():
        if name.endswith("_rate") and value < 0:
            raise InputError(f"prior {name!r} is {value:g}. It must be zero or more.")
        if name in ("kernel_scale", "noise_precision") and value is not None:
            values[name] = check_between(name, value, 1e-100, 1e100)
    return values


class RVM(_Machine):
    """The relevance vector machine (Tipping 2001), with a penalty for each weight.

        y = intercept + sum of weight[i] * kernel(x, x[i]) + N(0, scatter^2)

    Unlike `SPRVM`, it draws the noise precision, and does not tune it.

    Args:
        x: One predictor, or a table of several. It may have more columns than rows.
        y: The response.
        kernel: "gaussian", exp(-d²/s²); "laplace", exp(-d/s); or "polynomial", (1 + x'x/s²) to
            the `degree`.
        kernel_scale: The scale s. Left out, it is tuned.
        degree: That of a polynomial kernel, 2 by default.
        folds: Those of the cross-validation.
        scale_columns: False only centres the columns of x, for those that share a unit.
        prior: `penalty_shape`, `penalty_rate`, `noise_shape` and `noise_rate`.

    Raises:
        InputError: If the table cannot be used, or the prior leaves the posterior improper.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> x = np.linspace(0, 6, 20)
        >>> ej.RVM(x, np.sin(x), kernel_scale=1.0)
        RVM(20 rows; scatter, intercept, weight)
    """

    most_rows = 1000
    precision = 0.05
    _name, _phrase = "RVM", "a relevance vector machine (Tipping 2001)"
    _forecast = WeightsForecast

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        kernel: str = "gaussian",
        kernel_scale: float | None = None,
        *,
        degree: int | None = None,
        folds: int = 10,
        scale_columns: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        defaults = {
            "penalty_shape": 0.001,
            "penalty_rate": 0.01,
            "noise_shape": 0.0,
            "noise_rate": 1e-4,
        }
        values = _settings(defaults | {"kernel_scale": None}, prior, kernel_scale=kernel_scale)
        folds = check_count("folds", folds, 2)
        self._read(x, y, read_family(kernel, degree), scale_columns)
        theorems.check_many(values, None, self.rows)
        if values["kernel_scale"] is None:
            search = search_of(self._basis, self._y.values, None, np.nan, 300)
            predict = partial(variational.predict, values)
            self.tuning = cross_validate(search, folds, predict, self._y.scale[0])
            values["kernel_scale"] = self.tuning.kernel_scale
        self._settle(values)

    def _settle(self, values: dict[str, float]) -> None:
        theorems.check_many(values, self._decompose(values["kernel_scale"]), self.rows)
        y, centre, scale = self._y
        precision = Gamma("precision", _shape_and_rate("noise", values), reported=Exponential(-0.5))
        weights = NormalGamma("weights", _shape_and_rate("penalty", values), (self.rows + 1,))
        level = block("intercept", unit=scale, offset=centre)
        each_row = block("weight", list(map(str, range(self.rows))), unit=scale)
        noise: Parameter = Parameter(precision, [block("scatter", unit=scale)])
        parameters = [noise, Parameter(weights, [level, each_row])]
        data = Pairs(self._basis.pairs, y)
        self._state(values, Weights, parameters, data, theorems.MANY_PENALTIES)

    @cached_property
    def work(self) -> int:
        return self.rows**3 // 10 + 1000

    @property
    def row_likelihood(self) -> Likelihood:
        return Likelihood(
            WeightsLikelihood(self._basis.family), self.data, log_units=self._log_units
        )

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.rvm.sweep import RVMSweep

        return Gibbs(RVMSweep, self._basis.family, may_not_couple=True)


class SPRVM(_Machine):
    """The relevance vector machine with a single penalty on its weights (Dixit and Roy).

        y = intercept + sum of weight[i] * kernel(x, x[i]) + N(0, 1 / noise_precision)

    x and y are standardised inside, and the settings and the prior refer to those.

    Args:
        x: One predictor, or a table of several. It may have more columns than rows.
        y: The response.
        kernel: "gaussian", exp(-d²/s²); "laplace", exp(-d/s); or "polynomial", (1 + x'x/s²) to
            the `degree`.
        kernel_scale: The scale s. Left out, it is tuned.
        noise_precision: One over the variance of the noise. Left out, it is tuned.
        degree: That of a polynomial kernel, 2 by default.
        tuning: "cross-validation" or "marginal-likelihood".
        folds: Those of the cross-validation.
        scale_columns: False only centres the columns of x, for those that share a unit.
        prior: `penalty_shape` and `penalty_rate`, by default -1 and 0.

    Raises:
        InputError: If the table cannot be used, or the prior leaves the posterior improper.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> x = np.linspace(0, 6, 30)
        >>> ej.SPRVM(x, np.sin(x), kernel_scale=1.0, noise_precision=100.0).geometrically_ergodic
        True
    """

    most_rows = 4000
    _name, _phrase = "SPRVM", "a single-penalty relevance vector machine (Dixit and Roy)"
    _forecast = PenaltyForecast

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        kernel: str = "gaussian",
        kernel_scale: float | None = None,
        noise_precision: float | None = None,
        *,
        degree: int | None = None,
        tuning: str = "cross-validation",
        folds: int = 10,
        scale_columns: bool = True,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        tuned = {"kernel_scale": kernel_scale, "noise_precision": noise_precision}
        defaults = {"penalty_shape": -1.0, "penalty_rate": 0.0} | dict.fromkeys(tuned)
        values = _settings(defaults, prior, **tuned)
        check_choice("way of tuning", tuning, ("cross-validation", "marginal-likelihood"))
        folds = check_count("folds", folds, 2)
        self._read(x, y, read_family(kernel, degree), scale_columns)
        penalty, (y, centre, scale) = _penalty(values), self._y
        theorems.check_single(penalty, self.rows)
        if None in values.values():
            search = search_of(
                self._basis, y, values["kernel_scale"], values["noise_precision"], 600
            )
            if tuning == "cross-validation":
                predict = partial(_held_out, search.precisions, penalty)
                self.tuning = cross_validate(search, folds, predict, scale[0])
            else:
                self.tuning = maximise_evidence(search, penalty)
            values |= {name: getattr(self.tuning, name) for name in tuned}
        units = block("intercept", unit=scale, offset=centre), block("weight", unit=scale)
        self.latents, self.data = {unit.name: unit for unit in units}, None
        self._settle(values)

    def _settle(self, values: dict[str, float]) -> None:
        scale, basis, data = values["kernel_scale"], self._basis, self.data
        if data is None or data.scale != scale:
            self._spectrum = spectrum = self._decompose(scale)
            turn = spectrum.rotated(basis.family.derivative(basis.pairs, scale))
            extra = (0, padded_length(self.rows + 1) - self.rows - 1)
            arrays = spectrum.s, spectrum.z, turn, spectrum.v, np.ones(self.rows + 1)
            s, z, turn, v, mask = (np.pad(array, extra) for array in arrays)
            data = Rotated(s, z, turn, v, mask, np.asarray(self.rows, float), np.asarray(scale))
        theorems.check_single(_penalty(values), self.rows, self._spectrum.rank)
        obstacle = theorems.obstacle_to_ergodicity(_penalty(values), basis, self._spectrum)
        penalty = LogGamma("log_penalty", _shape_and_rate("penalty", values))
        parameters = [Parameter(penalty, [block("log_penalty")])]
        self._state(values, LogPenalty, parameters, data, obstacle or _PROVEN)
        self.geometrically_ergodic = obstacle is None

    @cached_property
    def work(self) -> int:
        return 3 * len(self.data.s)

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(penalty_likelihood, self.data, log_units=self.rows * self._log_units)

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.rvm.single_sweep import SPRVMSweep

        return Gibbs(SPRVMSweep, None)

    @entry_point
    def exact_prediction(self, x: Table) -> tuple[Floats, Floats]:
        """Predict new observations by quadrature, with no sampling.

        Args:
            x: The new rows, as x was given.

        Returns:
            Their means and standard deviations. The latter are infinite if `penalty_shape` is
            within 1 of leaving the posterior improper.

        Raises:
            InputError: If the columns are not those of the table.
        """
        x = in_units_of(x, self._given["x"], "x")
        values, (_, centre, scale) = self._values, self._y
        design = self._basis.family.design(self._basis.pairs_with(x), values["kernel_scale"])
        precision = np.array([values["noise_precision"]])
        (mean,), (variance,), _ = self._spectrum.predict(design, precision, _penalty(values))
        return centre + scale * mean, scale * np.sqrt(variance)


def _penalty(values: dict[str, float]) -> Penalty:
    return Penalty(values["penalty_shape"], values["penalty_rate"])


def _held_out(
    precisions: Floats, prior: Penalty, design: Floats, y: Floats, new: Floats
) -> tuple[Floats, Floats]:
    spectrum = decompose(design, y)
    if prior.shape <= -spectrum.rank / 2:
        improper = np.full((len(precisions), len(new)), np.nan)
        return improper, improper
    found = spectrum.predict(new, precisions, prior)
    return found.mean, found.typical_variance
