"""What the draws say of each group: its own values, and a new row in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from eivjax.errors import InputError
from eivjax.evaluator import some_rows
from eivjax.inputs.groups import Groups
from eivjax.models.parts.curved_forecast import CurvedForecast, LawOf
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.equation import Equation
from eivjax.models.parts.rows import Rows
from eivjax.models.regression.likelihood import Params
from eivjax.models.regression.linked import LinkedLikelihood, links_of
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named, map_leaves
from eivjax.protocol.forecast import NewRows, Predictive
from eivjax.protocol.groups import GroupValues
from eivjax.protocol.likelihood import Likelihood

_NUMBERS_AT_ONCE = 2**20


@dataclass(frozen=True)
class FittedGroups:
    """It runs on NumPy, for parameters with the axes ``(draws, 1)``."""

    function: LinkedLikelihood
    rows: Rows
    labels: Groups
    line: Equation

    @np.errstate(all="ignore")
    def effects(self, params: Params, hyper: Named, places: Integers) -> tuple[Array, Array]:
        """These groups' real effects: the mean, and a root of the covariance. -1 is a new group."""
        real, draws = self.function.effects.real, params.coef.shape[2]
        known = np.unique(places[places >= 0])
        mean = np.zeros((real, draws, len(known) + 1), np.result_type(params.coef, *hyper.values()))
        covariance = np.eye(real)[..., None, None] + 0 * mean
        if len(known):
            at = np.flatnonzero(np.isin(self.labels.index, known))
            rows = some_rows(Likelihood(self.function, self.rows), at).data
            index = np.searchsorted(known, self.labels.index[at])
            rows = rows._replace(links=links_of(rows)._replace(index=index))
            function = replace(self.function, groups=len(known))
            step = max(_NUMBERS_AT_ONCE // (len(at) * function.passes(rows)), 1)
            for some in (slice(first, first + step) for first in range(0, draws, step)):
                few = map_leaves(lambda leaf, some=some: leaf[..., some, :], params)  # type: ignore[misc]
                own_mean, own_covariance = function.integral(few, hyper, rows).moments
                mean[:, some, :-1] = own_mean[:real]
                covariance[:, :, some, :-1] = own_covariance[:real, :real]
        which = np.where(places < 0, -1, np.searchsorted(known, places))
        return mean[..., which], linalg.cholesky(covariance)[..., which]

    def values(self, params: Params, hyper: Named) -> dict[str, GroupValues]:
        mean, root = self.effects(params, hyper, np.arange(len(self.labels.names)))
        middle = self._in_units(params, mean)
        moved = [self._in_units(params, mean + root[:, k]) for k in range(len(mean))]
        return {
            name: GroupValues(value, np.sum([(one[name] - value) ** 2 for one in moved], axis=0))
            for name, value in middle.items()
        }

    def _in_units(self, params: Params, z: Array) -> dict[str, Floats]:
        effects, line = self.function.effects, self.line
        shifts, x, y = effects.of_truth(z, params), line.predictors["slope"], line.response
        if not self.function.is_straight:
            found = {"offset": y.scale * shifts.intercept}
        else:
            own_slope = 0 if shifts.slope is None else shifts.slope
            level = np.tensordot(line.origin, params.coef[:, 0], 1) + own_slope * line.origin[-1]
            both = {
                "intercept": y.centre + y.scale * (level + shifts.intercept),
                "slope": y.scale / x.scale * (params.coef[-1, 0] + own_slope),
            }
            # A line that turns about the mean of x has another intercept too.
            turns = "slope" in effects.varying and line.intercept is not None
            found = {n: v for n, v in both.items() if n in effects.varying or turns}
        if params.true_x_coef is not None and effects.x_mean:
            found["true_x_mean"] = x.centre + x.scale * (params.true_x_coef[0, 0] + shifts.x_mean)
        return found


class GroupForecast(CurvedForecast):
    """A group's effects are normal given a draw. Its shared errors are no part of a new row."""

    def __init__(self, groups: FittedGroups, law: LawOf, new: NewRows) -> None:
        super().__init__(groups.line, law, groups.rows.frame, new._replace(groups=None))
        self._groups, self._places = groups, groups.labels.find(new.groups, self.rows)
        self.uses += tuple(f"{name}_err_scale" for name in links_of(groups.rows).loads)
        self.uses += tuple(f"{name}_tilt" for name in groups.function.effects.factors)

    def slope(self, params: Params) -> Array:
        if "slope" in self._groups.function.effects.varying:
            raise InputError(
                "calibration with a slope that varies between groups is not supported. Fit that "
                "group on its own, or let only the intercept vary."
            )
        return super().slope(params)

    def __call__(self, params: Params, hyper: Named, rows: slice) -> Predictive:
        mean, root = self._groups.effects(params, hyper, self._places[rows])

        def at(z: Array) -> Predictive:
            def law(params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
                shifts = self._groups.function.effects.of_truth(z, params)
                return shifts.applied(self._law(params, hyper, rows))

            return self.under(law, params, hyper, rows)

        middle, added = at(mean), np.zeros(())
        for k in range(len(mean)):
            up, down = at(mean + root[:, k]), at(mean - root[:, k])
            # The second term is that of an unsure slope times an unsure x.
            added = added + (up.mean - down.mean) ** 2 / 4
            added = added + (up.variance + down.variance) / 2 - middle.variance
        return middle._replace(
            variance=middle.variance + added, component=_widened(middle.component, added)
        )


def _widened(
    component: Callable[[Floats], tuple[Array, Array]] | None, added: Array
) -> Callable[[Floats], tuple[Array, Array]] | None:
    if component is None:
        return None

    def wider(level: Floats) -> tuple[Array, Array]:
        mean, variance = component(level)
        return mean, variance + added

    return wider
