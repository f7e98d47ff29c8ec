"""A model is its parameters and its likelihood. Everything else is derived, or optional."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from eivjax.inputs.parameter_units import in_parameter_units
from eivjax.inputs.row_names import row_text
from eivjax.numerics.arrays import Floats, Integers, Named, Tree, leaves
from eivjax.protocol.description import Description, about_dates
from eivjax.protocol.findings import Finding
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.groups import Grouped
from eivjax.protocol.hyperparameters import Hyper, Hyperparameters, build_prior
from eivjax.protocol.layout import Block, Layout
from eivjax.protocol.likelihood import Likelihood, Modelled, modelled
from eivjax.protocol.parameters import ContinuousPrior, JointPrior, Parameter
from eivjax.protocol.residuals import Checkable
from eivjax.protocol.segments import Segments
from eivjax.protocol.space import Chart, Landmark, Space
from eivjax.protocol.sweep import Gibbs
from eivjax.protocol.tuning import Tuning


class Model:
    """What every model has in common. Only ``rows``, ``prior`` and ``with_prior`` are public.

    A driver asks for an ability, which is None if the model lacks it, and never for a class.

    Args:
        gather: The record, such as a NamedTuple, that holds the parameters' values by name.
        data: The table as arrays, centred and scaled, with the rows on the last axis.
        prior: The user's hyperparameters.
        hypers: Every hyperparameter, if the likelihood has some beside those of the parameters.
    """

    _findings: tuple[Finding, ...] = ()
    _of_dates: tuple[Finding, ...] = ()
    precision = 0.02
    """The default target for the Monte Carlo errors, in posterior standard deviations."""
    failure_advice = (
        "Check the starting values, and the prior for values far from the data's scale."
    )
    without_density = "Give GibbsModel a log_density."
    """What to say if a density is needed, and the model has none."""
    ill_posed: Finding | None = None
    """One of its ``findings`` that the user should hear before a long run, and not after it."""
    latents: Mapping[str, Block] = {}
    """The columns of each array that ``latent_sampler``, or the sweep's ``draw_latent``, gives."""
    landmarks: Sequence[Landmark] = ()
    """Where to look for modes, the likeliest first, if random starts would not find them."""
    prior_options: Mapping[str, object] = {}
    """Entries of ``prior`` that are choices, and not numbers."""
    coefficients: tuple[str, ...] = ()
    """The quantities that a default prior must not decide in silence."""
    curve_parameters: tuple[str, ...] = ()
    """Those that the user named, and so looks for first."""
    bounds: Mapping[str, tuple[float, float]] = {}
    """By label, in the user's units."""
    needs_float64 = False
    """Whether its density leaves the scaled columns, where single precision would lose it."""
    segments: Segments | None = None
    tuning: Tuning | None = None

    def __init__(
        self,
        description: Description,
        gather: Callable[..., Tree],
        parameters: Sequence[Parameter],
        data: Tree,
        rows: int,
        prior: Mapping[str, object] | None = None,
        hypers: Sequence[Hyper] | None = None,
    ) -> None:
        self.description, self.data, self.rows = description, data, rows
        self.row_numbers: Sequence[int] | Integers = range(rows)
        """Each row's place in the user's table, from which some may have been dropped."""
        self._of_dates = about_dates(description.arguments.values())
        self.priors = JointPrior(gather, tuple(one.prior for one in parameters))
        if hypers is None:
            hypers = [hyper for one in parameters for hyper in one.hypers]
        self.hypers = build_prior(hypers, {} if prior is None else prior)
        self.quantities = Layout([b for one in parameters for b in one.blocks])
        self.reported = Layout([b for one in parameters if one.identified for b in one.blocks])
        self.discrete = [b.name for one in parameters if one.discrete for b in one.blocks]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What every fit should say about the data or the prior."""
        return (*self._findings, *(one for one in self._of_dates if one not in self._findings))

    @findings.setter
    def findings(self, findings: tuple[Finding, ...]) -> None:
        self._findings = findings

    @property
    def row_names(self) -> list[str] | None:
        """In the order of ``row_numbers``, if a frame's index or --label gave any."""
        names = self.description.row_names
        return None if names is None else [names[number] for number in self.row_numbers]

    def row_text(self, number: int) -> str:
        """How a message names the row that is ``number`` from zero in the user's table."""
        return row_text(number, self.description.row_names)

    @property
    def row_likelihood(self) -> Likelihood | None:
        """One term for each row. It gives each row's influence."""
        return None

    @property
    def likelihood(self) -> Likelihood | None:
        """That of the whole table, where it has a cheaper form. It must also accept ``data``."""
        return self.row_likelihood

    @property
    def modelled(self) -> list[Modelled] | None:
        """What the likelihood is a density of, row by row as it has them. None if unknown."""
        return None if (predictor := self.predictor) is None else modelled(predictor.y)

    @property
    def space(self) -> Space | None:
        """The coordinates in which the collapsed samplers move."""
        continuous = all(isinstance(prior, ContinuousPrior) for prior in self.priors.priors)
        return Space(self.priors) if continuous and self.likelihood else None

    @property
    def funnel(self) -> Chart | None:
        """Where this table's posterior has a funnel, coordinates that straighten it."""
        return None

    @property
    def gibbs(self) -> Gibbs | None:
        """Built on demand, so that checking the input does not wait for JAX."""
        return None

    @property
    def predictor(self) -> Predictor | None:
        return None

    @property
    def grouped(self) -> Grouped | None:
        return None

    @property
    def checkable(self) -> Checkable | None:
        return None

    @property
    def latent_sampler(self) -> Callable[[Tree, np.random.Generator], Named] | None:
        """From NumPy's parameters to the latent values, each ``(columns, draws, rows)``."""
        return None

    def refined(self, draws: Floats) -> Self | None:
        """If the likelihood is approximate, and too rough at these scaled draws, a finer model."""
        return None

    def review(self, draws: Floats) -> list[Finding]:
        """What only the model can see in these scaled draws."""
        return []

    def headline(self, draws: Floats) -> str | None:
        """The result in a sentence, if no single estimate gives it."""
        return None

    @cached_property
    def work(self) -> int:
        """The numbers that a sweep reads: a measure of its cost that does not depend on a clock."""
        return max(sum(map(np.size, leaves(self.data))), 1)

    @property
    def hyper(self) -> Named:
        """The scaled hyperparameters, as densities and sweeps take them."""
        return self.hypers.layout.split(self.hypers.scaled)

    @property
    def fixed(self) -> list[str]:
        """The labels of the quantities whose bounds meet."""
        return [label for label, (low, high) in self.bounds.items() if low == high]

    @property
    def identified(self) -> bool:
        return len(self.reported.labels) == len(self.quantities.labels)

    def summarised(self, draws: Floats) -> Floats:
        """The ``reported`` quantities of an array whose last axis has them all."""
        return draws[..., : len(self.reported.labels)]

    def log_marginal_prior(self, label: str, values: Floats) -> Floats | None:
        """At these values in the user's units, up to a constant. None if it has no simple form."""
        layout, priors = self.quantities, self.priors.priors
        at, ends = layout.positions[label], np.cumsum([prior.size for prior in priors])
        owner = int(np.searchsorted(ends, at, side="right"))
        index = at - ends[owner] + priors[owner].size
        scaled = (values - layout.offset[at]) / layout.unit[at]
        with np.errstate(all="ignore"):
            logs = priors[owner].marginal(index, scaled, self.hyper, self.data)
        return None if logs is None else np.asarray(logs)

    @property
    def prior(self) -> dict[str, Any]:
        """Every hyperparameter in the user's units, the defaults included."""
        return {**self.hypers.as_dict(), **self.prior_options}

    def with_prior(self, changes: Mapping[str, object]) -> Self:
        """The same model and data, with some hyperparameters changed and the others kept.

        Args:
            changes: Hyperparameters by name or label, in the user's units.

        Returns:
            Another model. This one is left as it is.

        Raises:
            InputError: If a name is unknown, or a value is not allowed.

        >>> import eivjax as ej
        >>> model = ej.LinearRegression([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9])
        >>> model.with_prior({"slope_mean": 2}).prior["slope_mean"]
        2.0
        """
        other = copy.copy(self)
        other.hypers = self.hypers.updated(
            in_parameter_units(changes, self.description.arguments, "prior")
        )
        return other

    def without(self, rows: Sequence[int]) -> Self:
        """As if these rows of the user's table had been deleted, so with other default priors."""
        return self.rebuilt(**self.description.arguments_without(rows))

    def rebuilt(self, **changes: object) -> Self:
        """With other arguments, and those hyperparameters that are not at their defaults."""
        constructor = self.description.name.partition(".")[2]
        build: Callable[..., Self] = getattr(type(self), constructor) if constructor else type(self)
        layout, values = self.hypers.layout, self.hypers.values
        stated = np.flatnonzero(values != Hyperparameters(layout).values)
        rest = build(**{**self.description.arguments, **changes})
        return rest.with_prior({layout.labels[i]: values[i] for i in stated})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.rows} rows; {', '.join(self.quantities.blocks)})"
