"""The likelihood of rows that are linked by a group's own line, or by errors that they share."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from eivjax.evaluator import some_rows
from eivjax.models.parts import effects
from eivjax.models.parts.curved_forecast import curved_residuals
from eivjax.models.parts.curved_law import CurvedLaw
from eivjax.models.parts.curved_truth import draw_truth
from eivjax.models.parts.effects import Grouping, Integral, Residual
from eivjax.models.parts.reading import normal_log_density
from eivjax.models.parts.rows import Links, Rows
from eivjax.models.parts.shifts import Distortion, Shifts, near_normal
from eivjax.models.regression.integrated import IntegratedLikelihood
from eivjax.models.regression.likelihood import Params, replicates_log_densities
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Named, array_namespace, constant
from eivjax.numerics.elementary import LOG_2PI, log
from eivjax.numerics.segments import Blocks
from eivjax.protocol.likelihood import Likelihood
from eivjax.protocol.residuals import Residuals

_NODES = 3, 5, 5, 7, 9, 13, 17  # For each effect, at each level.
_MOST_NODES = 2500
MOST_EFFECTS = 4
"""Where they have no closed form."""
_QUICK_STEPS, _STEPS_FOR_A_FACTOR, _EXACT_STEPS = 2, 5, 3
SMALL_GROUP = 8
"""The most rows for which parabolas are not trusted to say what a group is without one."""
SEED = 0x5EED_6209


@dataclass(frozen=True)
class Effects:
    """Each group's, in their order."""

    varying: tuple[str, ...] = ()
    x_mean: bool = False
    offsets: tuple[str, ...] = ()
    """Shared errors that add, by names such as ``y_shared``."""
    factors: tuple[str, ...] = ()

    @property
    def real(self) -> int:
        """How many belong to the true values."""
        return len(self.varying) + self.x_mean

    @property
    def count(self) -> int:
        return self.real + len(self.offsets) + len(self.factors)

    def of_truth(self, z: Array, params: Params) -> Shifts:
        own: dict[str, Array] = {}
        if params.group_cov is not None:
            cov = params.group_cov
            root = array_namespace(cov).sqrt(cov) if len(cov) == 1 else linalg.cholesky(cov)
            for i, name in enumerate(self.varying):
                own[name] = sum((root[i, j] * z[j] for j in range(i)), root[i, i] * z[i])
        shifts = Shifts(own.get("intercept", 0.0), own.get("slope"))
        if params.group_x_var is None:
            return shifts
        return shifts._replace(x_mean=params.group_x_var[0, 0] ** 0.5 * z[len(self.varying)])

    def shifts(self, z: Array, params: Params, hyper: Named, links: Links) -> Shifts:
        sides = {"x": Distortion(zero=links.x_zero), "y": Distortion(zero=links.y_zero)}
        for at, name in enumerate(self.offsets + self.factors, self.real):
            side, sd = sides[name[0]], links.loads[name] * hyper[f"{name}_err_scale"]
            if name in self.offsets:
                sides[name[0]] = side._replace(offset=side.offset + sd * z[at])
            else:
                lean = hyper[f"{name}_tilt"] * sd / links.groups
                factor = array_namespace(sd, z).exp(sd * (z[at] + lean))
                sides[name[0]] = side._replace(factor=factor)
        return self.of_truth(z, params)._replace(x=sides["x"], y=sides["y"])


def _normal_terms(residuals: list[Residual], limits: Array | None) -> Array:
    if limits is not None:
        each = zip(residuals, (limits, None), strict=False)
        terms = [normal_log_density(one.value, one.variance, own) for one, own in each]
        return sum(terms[1:], terms[0])
    # They share one logarithm, which is most of the cost.
    squares = sum(one.value**2 * (1 / one.variance) + LOG_2PI for one in residuals)
    return -(log(reduce(operator.mul, (one.variance for one in residuals))) + squares) / 2


def links_of(rows: Rows) -> Links:
    assert rows.links is not None
    return rows.links


@dataclass(frozen=True)
class GivenTheOthers:
    """A likelihood whose term for each row is its density given all the other rows."""

    terms: Callable[[Params, Named, Rows], Array]

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self.terms(params, hyper, rows)


@dataclass(frozen=True)
class LinkedLikelihood(IntegratedLikelihood):
    """It has a term for each of ``groups``, some of which may be empty."""

    effects: Effects = Effects()
    groups: int = 1
    small: int = 0
    """The rows in the largest group that is small."""
    is_precise: bool = False
    """Whether the noise may be so small beside the effects that one pass would lose its digits."""

    def is_exact(self, rows: Rows) -> bool:
        """It is if the rows are normal, and linear in the effects."""
        own = self.effects
        moves_x = rows.errors.x is not None or any(name[0] == "x" for name in own.offsets)
        bends = moves_x and (not self.is_straight or "slope" in own.varying)
        plain = rows.x_reading is None and rows.y_reading is None and rows.gaps is None
        return plain and not bends and not own.factors

    def finest(self, rows: Rows) -> int:
        room = _MOST_NODES // 6 ** sum(self._integrals(rows))
        affordable = sum(each**self.effects.count <= room for each in _NODES) - 1
        return min(max(affordable, 1), super().finest(rows))

    def unknown(self, rows: Rows) -> str:
        return "what the rows share"

    def advice(self, rows: Rows) -> str:
        return "The rows say too little of it for this rule: let fewer things vary or be shared."

    def _steps(self, rows: Rows) -> list[bool]:
        """For each step of the search for the mode, whether it takes the rows' exact densities."""
        quick = (
            _STEPS_FOR_A_FACTOR if self.effects.factors or rows.gaps is not None else _QUICK_STEPS
        )
        needs_exact = rows.y_reading is not None or self._integrals(rows)[0]
        return [False] * quick + [True] * (_EXACT_STEPS * needs_exact)

    def passes(self, rows: Rows) -> int:
        count, each = self.effects.count, super().passes(rows)
        if self.is_exact(rows):
            return (1 + count) * (1 + self.is_precise)
        search = sum(each if exact else 1 for exact in self._steps(rows))
        return 2 * count * search + each * _NODES[self.level] ** count

    def _evaluate(
        self, params: Params, hyper: Named, rows: Rows, exact: bool, z: Array
    ) -> tuple[Array, list[Residual]]:
        law = self._under(z, params, hyper, rows)
        residuals = near_normal(law, rows.x[0], rows.y[0], rows.mask, rows.limits)
        if exact:
            return self._terms(law, params, rows), residuals
        terms = replicates_log_densities(params, rows) + _normal_terms(residuals, rows.limits)
        return array_namespace(terms).where(rows.mask > 0, terms, 0), residuals

    def _under(self, z: Array, params: Params, hyper: Named, rows: Rows) -> CurvedLaw:
        shifts = self.effects.shifts(z, params, hyper, links_of(rows))
        return shifts.applied(self.law(params, hyper, rows))

    def integral(self, params: Params, hyper: Named, rows: Rows) -> Integral:
        links, count = links_of(rows), self.effects.count
        grouping = Grouping(links.index, self.groups, links.blocks)
        evaluate = partial(self._evaluate, params, hyper, rows)
        if self.is_exact(rows):
            about = partial(effects.linear, partial(evaluate, False), count, grouping)
            return about(constant(about().groups.mean)) if self.is_precise else about()
        zero = array_namespace(params).zeros((count, *params.coef.shape[2:-1], self.groups))
        steps = [partial(evaluate, exact) for exact in self._steps(rows)]
        return effects.adaptive(steps, zero, grouping, _NODES[self.level])

    def __call__(self, params: Params, hyper: Named, rows: Rows) -> Array:
        return self.integral(params, hyper, rows).log_densities

    def shares(self, params: Params, hyper: Named, rows: Rows) -> Array:
        links = links_of(rows)
        return Grouping(links.index, self.groups).by_row(self(params, hyper, rows)) / links.size

    def _given_the_others(self, params: Params, hyper: Named, rows: Rows) -> Array:
        integral, links = self.integral(params, hyper, rows), links_of(rows)
        terms, xp = integral.given_the_others, array_namespace(params)
        for place in range(0 if self.is_exact(rows) else self.small):
            # One row leaves each small group at once.
            leaves = (links.place == place) & (links.size <= self.small)
            others = self(params, hyper, rows._replace(mask=rows.mask * ~leaves))
            terms = xp.where(
                leaves, integral.grouping.by_row(integral.log_densities - others), terms
            )
        return terms

    def whole(self, rows: Rows, hyper: Named) -> Likelihood:
        if self.groups > 1:
            blocks = Blocks.of(np.asarray(links_of(rows).index[: int(rows.count)]))
            at = np.ravel(blocks.rows)
            # A filler repeats the first row, and is masked.
            laid_out = some_rows(Likelihood(self, rows), at.clip(0)).data
            links = links_of(laid_out)._replace(blocks=blocks)
            rows = laid_out._replace(mask=1.0 * (at >= 0), count=rows.count, links=links)
        return Likelihood(self, rows, self.passes(rows), links_rows=True)

    def by_row(self, rows: Rows, hyper: Named) -> Likelihood:
        function = GivenTheOthers(self._given_the_others)
        passes = self.passes(rows) * (2 if self.is_exact(rows) else 2 + self.small)
        return Likelihood(function, rows, passes, links_rows=True)

    def _drawn(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> Array:
        """Effects for each row, from the normal law that has their posterior's moments."""
        integral = self.integral(params, hyper, rows)
        mean, covariance = integral.moments
        noise = linalg.matvec(linalg.cholesky(covariance), random.normal(size=mean.shape))
        return integral.grouping.by_row(mean + noise)

    def residuals(self, params: Params, hyper: Named, rows: Rows) -> list[Residuals]:
        """Given a draw of the effects from their posterior, the rows are independent."""
        z = self._drawn(params, hyper, rows, np.random.default_rng(SEED))
        return [curved_residuals(partial(self._under, z), params, hyper, rows)]

    def truth(
        self, params: Params, hyper: Named, rows: Rows, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        z = self._drawn(params, hyper, rows, random)
        shifts = self.effects.shifts(z, params, hyper, links_of(rows))
        law = self._finely(shifts.applied(self.law(params, hyper, rows)))
        x, y = draw_truth(law, rows.x[0], rows.y[0], rows.limits, random)
        return np.asarray(shifts.x.undone(x)), np.asarray(shifts.y.undone(y))
