"""The list of what the rows of a group have in common, each as one standard normal *effect*.

In order, the effects are: a group's own intercepts and slopes, its means of the true x, and the
offsets and factors of its instruments.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from eivjax.models.parts.rows import Rows
from eivjax.models.regression.links.shifts import Distortion, Shifts
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Named, array_namespace
from eivjax.priors.covariance import HalfT

if TYPE_CHECKING:
    from eivjax.models.regression.form import Form, Params


class SharedError(NamedTuple):
    """One shared error, which has an effect for each column of its side."""

    name: str
    """Such as ``y_shared``. Its hyperparameters start with this."""
    role: str
    """The field of a ``Distortion`` that it goes into."""
    columns: int

    @property
    def side(self) -> str:
        return self.name[0]


@dataclass(frozen=True)
class Effects:
    predictors: int
    responses: int
    groups: int
    """The number of groups, padded so that similar tables share a compiled program."""
    varying: tuple[str, ...] = ()
    line_spread: HalfT | None = None
    """The prior of the covariance of the groups' intercepts and slopes."""
    x_spread: HalfT | None = None
    """The prior of the covariance of their means of the true x."""
    shared: tuple[SharedError, ...] = ()

    @property
    def intercepts(self) -> range:
        return range(self.responses if "intercept" in self.varying else 0)

    @property
    def slopes(self) -> range:
        """They go by predictor, and within that by response, as the coefficients do."""
        count = self.predictors * self.responses if "slope" in self.varying else 0
        return range(self.intercepts.stop, self.intercepts.stop + count)

    @property
    def x_means(self) -> range:
        count = 0 if self.x_spread is None else self.predictors
        return range(self.slopes.stop, self.slopes.stop + count)

    @property
    def real(self) -> int:
        """The number of effects that belong to the true values, and not to the instruments."""
        return self.x_means.stop

    @property
    def count(self) -> int:
        return self.real + sum(error.columns for error in self.shared)

    def of_errors(self, side: str, *roles: str) -> list[int]:
        """The positions of the effects of one side's shared errors that have these roles."""
        owners = [error for error in self.shared for _ in range(error.columns)]
        return [
            position
            for position, error in enumerate(owners, self.real)
            if error.side == side and error.role in roles
        ]

    def nonlinear(self, form: "Form") -> list[int]:
        """The positions of the effects that have no closed form, given the others."""
        if not form.has_normal_rows:
            return list(range(self.count))
        x_offsets = self.of_errors("x", "offset")
        positions = self.of_errors("x", "factor") + self.of_errors("y", "factor")
        if form.has_uncertain_x or x_offsets:
            positions += self.slopes
        if not form.is_straight:
            positions += x_offsets
        return sorted(positions)

    def real_shifts(self, z: Sequence[Array], params: "Params") -> Shifts:
        """The changes that the standard normal effects ``z`` make to a group's true values."""
        shifts = Shifts()
        if params.group_cov is not None:
            values = _times_root(params.group_cov, z[: self.slopes.stop])
            if self.intercepts:
                intercept = linalg.vector_of([values[at] for at in self.intercepts])
                shifts = shifts._replace(intercept=intercept)
            if self.slopes:
                flat = linalg.vector_of([values[at] for at in self.slopes])
                by_predictor = flat.reshape(self.predictors, self.responses, *flat.shape[1:])
                shifts = shifts._replace(slope=linalg.transpose(by_predictor))
        if params.group_x_cov is not None:
            means = _times_root(params.group_x_cov, z[self.x_means.start : self.x_means.stop])
            shifts = shifts._replace(x_mean=linalg.vector_of(means))
        return shifts

    def shifts(self, z: Sequence[Array], params: "Params", hyper: Named, rows: Rows) -> Shifts:
        """All the changes that ``z`` makes, where each effect has a value for each row."""
        shifts = self.real_shifts(z, params)
        if rows.shared is None or rows.groups is None:
            return shifts
        sides = {"x": Distortion(zero=rows.shared.x_zero), "y": Distortion(zero=rows.shared.y_zero)}
        first = self.real
        for error in self.shared:
            sd = rows.shared.sds[error.name] * hyper[f"{error.name}_err_scale"]
            standard = linalg.vector_of(z[first : first + error.columns])
            first += error.columns
            value = linalg.multiply(sd, standard, own=1)
            if error.role == "factor":
                tilt = hyper[f"{error.name}_tilt"] * sd * sd / rows.groups.parts
                value = array_namespace(value).exp(linalg.add(value, tilt, own=1))
            sides[error.side] = sides[error.side]._replace(**{error.role: value})
        return shifts._replace(x=sides["x"], y=sides["y"])


def root_of(covariance: Array) -> Array:
    """The upper-triangular root of the groups' covariance.

    The slopes come last, so with this root they depend on the last effects alone. The intercepts
    can then be integrated out in closed form while the slopes are held fixed.
    """
    if len(covariance) == 1:
        return array_namespace(covariance).sqrt(covariance)
    return linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]


def _times_root(covariance: Array, z: Sequence[Array]) -> list[Array]:
    root = root_of(covariance)
    return [
        sum((root[i, j] * z[j] for j in range(i + 1, len(z))), root[i, i] * z[i])
        for i in range(len(z))
    ]
