"""What the draws say of each group: its own values, and a new row in it. By NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.groups import Groups
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.residuals import one_normal
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.form import Form, Params
from eivjax.models.regression.likelihood import draws_in
from eivjax.models.regression.links.effects import Effects
from eivjax.models.regression.links.integrals import Parabola, parabola_entries
from eivjax.models.regression.row.cells import Residual
from eivjax.models.regression.row.model import RowModel
from eivjax.models.regression.row.prediction import NewRowModel, RowForecast
from eivjax.models.regression.row.true_x import x_residuals
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named
from eivjax.protocol.forecast import NewRows, Predictive
from eivjax.protocol.groups import GroupValues


@runtime_checkable
class HasGroups(Protocol):
    @property
    def form(self) -> Form: ...

    def moments_of(
        self, groups: Integers, params: Params, hyper: Named, rows: Rows
    ) -> tuple[Array, Array]:
        """The posterior mean and covariance of the effects of some groups, in rising order."""


def varying_labels(name: str, line: Equation) -> list[str]:
    """The labels of a group's intercepts, slopes or means of x. A lone column is not named."""
    x = line.terms["slope"]
    of_x = list(x.axis) if x.axis is not None and x.width > 1 else []
    of_y = list(line.axis) if line.axis is not None and len(line.axis) > 1 else []
    if name == "slope" and of_x and of_y:
        return [f"slope[{predictor},{response}]" for predictor in of_x for response in of_y]
    columns = {"intercept": of_y, "slope": of_x or of_y, "true_x_mean": of_x}[name]
    return [f"{name}[{column}]" for column in columns] or [name]


@dataclass(frozen=True)
class FittedGroups:
    """Its parameters have the batch axes ``(draws, 1)``."""

    model: HasGroups
    rows: Rows
    labels: Groups
    line: Equation

    @property
    def effects(self) -> Effects:
        assert self.model.form.effects is not None
        return self.model.form.effects

    @np.errstate(all="ignore")
    def posterior(self, params: Params, hyper: Named, places: Integers) -> tuple[Array, Array]:
        """The mean of these groups' real effects, and a root of their covariance.

        A place of -1 stands for a new group, whose effects keep their prior.
        """
        real = self.effects.real
        known = np.unique(places[places >= 0])
        dtype = np.result_type(params.coef, *hyper.values())
        mean = np.zeros((real, draws_in(params), len(known) + 1), dtype)
        covariance = np.eye(real)[..., None, None] + 0 * mean
        if len(known):
            known_mean, known_covariance = self.model.moments_of(known, params, hyper, self.rows)
            mean[..., :-1] = known_mean[:real]
            covariance[..., :-1] = known_covariance[:real, :real]
        which = np.where(places < 0, -1, np.searchsorted(known, places))
        return mean[..., which], linalg.cholesky(covariance)[..., which]

    def values(self, params: Params, hyper: Named) -> dict[str, GroupValues]:
        mean, root = self.posterior(params, hyper, np.arange(len(self.labels.names)))
        middle = self._in_units(params, mean)
        moved = [self._in_units(params, mean + column) for column in linalg.transpose(root)]
        return {
            name: GroupValues(value, np.sum([(one[name] - value) ** 2 for one in moved], axis=0))
            for name, value in middle.items()
        }

    def _in_units(self, params: Params, z: Array) -> dict[str, Floats]:
        shifts = self.effects.real_shifts(list(z), params)
        if self.model.form.is_straight:
            values = self._own_line(params, shifts.intercept, shifts.slope)
        else:
            assert shifts.intercept is not None
            values = {"offset": self.line.response.scale * shifts.intercept[0]}
        if shifts.x_mean is not None:
            x = self.line.predictors["slope"]
            means = _population_mean(params) + shifts.x_mean
            in_units = x.centre[:, None, None] + x.scale[:, None, None] * means
            values |= dict(zip(varying_labels("true_x_mean", self.line), in_units, strict=True))
        return values

    def _own_line(
        self, params: Params, own_intercept: Array | None, own_slope: Array | None
    ) -> dict[str, Floats]:
        line = self.line
        x = line.predictors["slope"]
        y_centre = line.response.centre[:, None, None]
        y_scale = line.response.scale[:, None, None]
        values: dict[str, Floats] = {}
        # A line that turns about the mean of x has another intercept too.
        if own_intercept is not None or line.intercept is not None:
            level = linalg.add(np.tensordot(line.origin, params.coef, 1), own_intercept, own=1)
            if own_slope is not None:
                level = level + linalg.matvec(own_slope, line.origin[-len(x.scale) :])
            labels = varying_labels("intercept", line)
            values |= dict(zip(labels, y_centre + y_scale * level, strict=True))
        if own_slope is not None:
            slopes = params.coef[-len(x.scale) :] + linalg.transpose(own_slope)
            slopes = slopes * y_scale / x.scale[:, None, None, None]
            flat = slopes.reshape(-1, *slopes.shape[2:])
            values |= dict(zip(varying_labels("slope", line), flat, strict=True))
        return values


def _population_mean(params: Params) -> Array:
    """The mean of the true x over all groups, at the mean of the covariates."""
    if params.components is None:
        assert params.true_x_coef is not None
        return params.true_x_coef[0]
    return np.sum(np.exp(params.components.log_shares) * params.components.coef[0], axis=1)


class GroupForecast(RowForecast):
    """A group's effects are normal given a draw. Its shared errors are no part of a new row."""

    def __init__(self, groups: FittedGroups, model_of: NewRowModel, new: NewRows) -> None:
        units = groups.rows.curve_units
        super().__init__(groups.line, model_of, units, new._replace(groups=None))
        self._groups = groups
        self._places = groups.labels.find(new.groups, self.rows)
        shared = groups.effects.shared
        self.uses += tuple(f"{error.name}_err_scale" for error in shared)
        self.uses += tuple(f"{error.name}_tilt" for error in shared if error.role == "factor")
        self.uses += ("y_cov_err_scale",)

    def slope(self, params: Params) -> Array:
        if self._groups.effects.slopes:
            raise InputError(
                "calibration with a slope that varies between groups is not supported. Fit that "
                "group on its own, or let only the intercept vary."
            )
        return super().slope(params)

    def __call__(self, params: Params, hyper: Named, rows: slice) -> Predictive:
        mean, root = self._groups.posterior(params, hyper, self._places[rows])
        row = self.row_model(params, hyper, rows)

        def shifted(z: Array) -> RowModel:
            return self._groups.effects.real_shifts(list(z), params).applied(row)

        def at(z: Array) -> Predictive:
            return self.predictive(shifted(z))

        if self._groups.effects.x_means and row.population is not None:
            mean, root = _given_measured_x(shifted, mean, root)

        middle = at(mean)
        added = np.zeros(())
        for column in linalg.transpose(root):
            up = at(mean + column)
            down = at(mean - column)
            added = added + (up.mean - down.mean) ** 2 / 4
            # This term is that of an uncertain slope times an uncertain x.
            added = added + (up.variance + down.variance) / 2 - middle.variance
        return middle._replace(
            variance=middle.variance + added, component=_widened(middle.component, added)
        )


def _given_measured_x(
    shifted: Callable[[Array], RowModel], mean: Array, root: Array
) -> tuple[Array, Array]:
    """The mean of a group's effects and a root of their covariance, given a new row's noisy x.

    That x is evidence of where the group's true x lie. Without it, a row of a new group would be
    shrunk towards the mean of all groups as if they had no spread. A mixture counts as one normal.
    """

    def residuals_at(z: Array) -> list[Residual]:
        row = shifted(z)
        return x_residuals(row._replace(population=one_normal(row.population)))

    residuals = residuals_at(mean)
    moved = [residuals_at(mean + column) for column in linalg.transpose(root)]
    loadings = [[one.value - each[at].value for each in moved] for at, one in enumerate(residuals)]
    evidence = Parabola.of(linalg.vector_of(parabola_entries(residuals, loadings)), len(mean))
    narrower = linalg.transpose(linalg.whitener(evidence.precision))
    return mean + linalg.matvec(root, evidence.mean), linalg.matmul(root, narrower)


def _widened(
    component: Callable[[Floats], tuple[Array, Array]] | None, added: Array
) -> Callable[[Floats], tuple[Array, Array]] | None:
    if component is None:
        return None

    def wider(level: Floats) -> tuple[Array, Array]:
        mean, variance = component(level)
        return mean, variance + added

    return wider
