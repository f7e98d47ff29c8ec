"""A regression equation on centred and scaled columns, with its labels, units and normal prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eivjax.errors import InputError, check_choice
from eivjax.inputs.columns import Axis, Columns
from eivjax.models.parts.information import one_row_covariance
from eivjax.numerics.arrays import Flags, Floats
from eivjax.priors.coefficients import Bases, Coefficients
from eivjax.protocol.findings import Finding, Source, warning
from eivjax.protocol.hyperparameters import Hyper, hyper
from eivjax.protocol.layout import Block, block, triangle
from eivjax.protocol.parameters import Parameter

DEFAULT_SD = 10.0
"""The default prior standard deviation of a coefficient, for one scaled predictor."""
COEFFICIENTS = "intercept", "coef", "slope"


class Scaled(NamedTuple):
    values: Floats
    centre: Floats
    scale: Floats


def standardise(columns: Columns, *, centre: bool) -> Scaled:
    """Divide by the root mean square, about the mean or about zero."""
    middle = columns.values.mean(axis=0) if centre else np.zeros(columns.width)
    shifted = columns.values - middle
    largest = np.abs(shifted).max(axis=0)
    for title, size in zip(columns.titles, largest, strict=True):
        # Variances of slopes hold four powers of the units.
        if not 1e-70 < size < 1e70:
            raise InputError(
                f"column {title!r} varies by {size:g}. Change its units, so that it varies by "
                "between 1e-70 and 1e70."
            )
    scale = np.sqrt(np.mean(shifted**2, axis=0))
    return Scaled(shifted / scale, middle, scale)


def default_variances(design: Floats, weights: Floats, bases: Bases) -> Floats:
    """Those of the coefficients that have the prior. Any first axes are a batch's tables."""
    covariance = one_row_covariance(design, weights)
    return DEFAULT_SD**2 * np.einsum(
        "...ij,...jk,...ik->...i", bases.to_prior, covariance, bases.to_prior
    )


@dataclass(frozen=True)
class Equation:
    """``response = intercept + sum of terms``.

    ``intercept`` is the intercept's label, or None to go without. ``cross`` names the prior's
    covariances between coefficients, if it has any. With ``prior_at_mean`` the intercept's prior
    is for the response at the mean of the predictors, and ``output_at_mean`` reports that too.
    """

    response: Scaled
    axis: Axis
    terms: Mapping[str, Columns]
    intercept: str | None
    cross: str | None = None
    prior_at_mean: bool = True
    output_at_mean: bool = False
    made_of_x: int = 0
    """The number of covariates, at their end, that are functions of the measured x."""

    @cached_property
    def predictors(self) -> dict[str, Scaled]:
        centre = self.intercept is not None
        return {name: standardise(c, centre=centre) for name, c in self.terms.items() if c.width}

    def design_at(self, terms: Mapping[str, Floats]) -> Floats:
        """The design for these values of the predictors, in the user's units."""
        ones = np.ones((len(next(iter(terms.values()))), int(self.intercept is not None)))
        scaled = ((terms[name] - p.centre) / p.scale for name, p in self.predictors.items())
        return np.hstack([ones, *scaled])

    @cached_property
    def design(self) -> Floats:
        return self.design_at({name: columns.values for name, columns in self.terms.items()})

    def far_outside(self, design: Floats) -> Flags:
        """Which of these rows are over twice as far from the fitted ones' centre as any of those.

        Distance allows for the predictors' correlations, so an unseen combination is far too.
        """
        centre = self.design.mean(axis=0)
        offsets = self.design - centre
        metric = np.linalg.pinv(offsets.T @ offsets, hermitian=True)
        own, new = (np.sum(d @ metric * d, axis=1) for d in (offsets, design - centre))
        return np.asarray(new > 4 * own.max())

    @property
    def in_exposure(self) -> Flags:
        """The covariates on which the true x is regressed. A constant one is not among them."""
        covariates = self.terms["coef"]
        is_stated = np.arange(covariates.width) < covariates.width - self.made_of_x
        return is_stated & (np.ptp(covariates.values, axis=0) > 0)

    @cached_property
    def exposure(self) -> "Equation":
        """The regression of the true x on the covariates, in this equation's scaled x."""
        terms = {"true_x_coef": self.terms["coef"].select(self.in_exposure)}
        x, axis = self.predictors["slope"], self.terms["slope"].axis
        return Equation(x, axis, terms, "true_x_mean", output_at_mean=True)

    @cached_property
    def origin(self) -> Floats:
        """The row of the design at which every predictor is zero in the user's units."""
        ones = [] if self.intercept is None else [1.0]
        return np.concatenate([ones, *(-p.centre / p.scale for p in self.predictors.values())])

    @property
    def bases(self) -> Bases:
        identity = np.eye(len(self.origin))
        at_zero = identity.copy()
        if self.intercept is not None:
            at_zero[0] = self.origin
        to_output = identity if self.output_at_mean else at_zero
        return Bases(
            identity if self.prior_at_mean else at_zero, to_output, 2 * identity - to_output
        )

    def blocks(self, suffix: str = "", power: int = 1) -> list[Block]:
        """One block for each term, in the units of its coefficients to this power."""
        _, centre, scale = self.response
        blocks = []
        if self.intercept is not None:
            offset = centre if power == 1 else 0.0
            blocks.append(
                block(self.intercept + suffix, self.axis, unit=scale**power, offset=offset)
            )
        for name, predictor in self.predictors.items():
            unit = (scale / predictor.scale[:, None]) ** power
            blocks.append(block(name + suffix, self.terms[name].axis, self.axis, unit=unit))
        return blocks

    def parameter(
        self,
        name: str,
        mean: ArrayLike = 0.0,
        sd: ArrayLike | None = None,
        weights: Floats | None = None,
        spread: ArrayLike = 1.0,
    ) -> Parameter[Coefficients]:
        """The coefficients, with their default prior on the scaled columns.

        Unless ``sd`` is given, it is ten times the error that one typical row would leave, if the
        noise were each response's whole ``spread``. ``weights`` say how typical each row is.
        """
        blocks, shape = self.blocks(), (len(self.origin), len(self.response.scale))
        cross = self.cross if shape != (1, 1) else None
        prior = Coefficients(name, tuple(b.name for b in blocks), shape, cross)
        if sd is None:
            weights = np.ones(len(self.design)) if weights is None else weights
            variances = default_variances(self.design.T, weights, self.bases)[:, None] * np.square(
                spread
            )
        else:
            variances = np.square(sd)
        means, variances = (
            np.broadcast_to(a, shape).ravel() for a in (np.asarray(mean), variances)
        )
        return Parameter(prior, blocks, self._hypers(means, variances))

    def _hypers(self, means: Floats, variances: Floats) -> list[Hyper]:
        hypers, at = [], 0
        for centre, spread in zip(self.blocks("_mean"), self.blocks("_var", 2), strict=True):
            part = slice(at, at := at + centre.size)
            default = centre.offset + centre.unit * means[part]
            hypers.append(hyper(centre, "mean", default, spread.name))
            hypers.append(hyper(spread, "variance", spread.unit * variances[part]))
        if self.cross is not None:
            labels = [label for b in self.blocks() for label in b.labels]
            units = np.concatenate([b.unit for b in self.blocks()])
            pairs = triangle(self.cross, labels, units, strict=True)
            hypers.append(hyper(pairs, "cross", 0.0, *(b.name for b in self.blocks("_var"))))
        return hypers

    def options(self) -> dict[str, str]:
        """The part of the prior that is not a number."""
        place = "mean" if self.prior_at_mean else "zero"
        return {} if self.intercept is None else {f"{self.intercept}_at": place}

    def findings(self) -> list[Finding]:
        singular = np.linalg.svd(self.design, compute_uv=False)
        if singular[-1] > 1e-10 * singular[0]:
            return []
        titles = ", ".join(repr(t) for columns in self.terms.values() for t in columns.titles)
        message = (
            f"The predictors {titles} are linearly dependent, so only the prior separates "
            "their coefficients. Drop one of the dependent columns."
        )
        return [warning(message, Source.PRIOR)]


def copy_of(prior: object) -> dict[str, object]:
    """A user's prior, from which a model may take its options."""
    if prior is not None and not isinstance(prior, Mapping):
        raise InputError("the prior must be a dictionary, such as {'slope_mean': 4.0}.")
    return dict(prior or {})


def prior_names(prior: Mapping[str, object]) -> set[str]:
    """The blocks that a user's prior touches."""
    return {str(name).partition("[")[0] for name in prior}


def take_intercept_at(
    prior: dict[str, object], intercept: str, cross: str, bounded: bool = False
) -> bool:
    """Whether the intercept's prior is at the predictors' mean. Removes the option from ``prior``.

    The default prior is, so that shifting a column changes nothing. A user who states a prior or
    bounds for the intercept means the one that is reported: at zero.
    """
    stated = bounded or prior_names(prior) & {f"{intercept}_mean", f"{intercept}_var", cross}
    option = f"{intercept}_at"
    place = prior.pop(option, "zero" if stated else "mean")
    check_choice(option, place, ("mean", "zero"))
    if bounded and place == "mean":
        raise InputError(f"bounds on the {intercept} apply at zero. Leave out {option}='mean'.")
    return bool(place == "mean")
