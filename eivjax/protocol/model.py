"""A model: a kernel with its data, its prior, and the labels and units of what it reports."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from eivjax.errors import InputError
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel, Tree
from eivjax.protocol.layout import Block, Floats, Layout
from eivjax.protocol.observed import ErrorBars, Recipe
from eivjax.protocol.prior import Prior


class Event(NamedTuple):
    """That the quantity at this position takes this value."""

    label: str
    position: int
    value: int


class Model(ABC):
    """What every model has in common. Only ``rows``, ``prior`` and ``with_prior`` are public."""

    rows: int
    data: Tree
    hypers: Prior
    quantities: Layout[Block]
    cautions: tuple[str, ...] = ()
    """Sentences about the data or the prior that every fit should carry."""
    notes: tuple[str, ...] = ()
    """Facts about the sampler that are no cause for doubt."""
    precision = 0.02
    """The default target for the Monte Carlo errors, in posterior standard deviations."""
    work: int | None = None
    """The numbers that a sweep reads, if that is not the size of ``data``."""
    jump: str | None = None
    """A discrete step in the sweep, which forward mode cannot see through."""
    chaotic = False
    """Whether chains on common random numbers may stay apart although each mixes well."""
    has_density = True
    """Whether the kernel is ``Marginal``."""
    has_rows = True
    """Whether its likelihood is a product over the rows."""
    separable = False
    """Whether a row's likelihood needs no other row, nor its own place, so a table may be cut."""
    collapsible = True
    """Whether it is also ``Collapsible``."""
    discrete: tuple[str, ...] = ()
    """The labels of quantities that may rightly keep one value."""
    forecast_cautions: tuple[str, ...] = ()
    latent_units: Mapping[str, Block] = {}
    """The columns of each array that ``draw_latent`` returns."""
    recipe: Recipe | None = None
    """None for a user's own sweep."""
    hidden = 0
    """The number of last quantities that are drawn, but neither summarised nor judged."""
    density_passes = 1
    """Roughly how often the log density reads the table."""
    row_numbers: Any = None
    """Each row's place in the user's table, if some may have been dropped."""
    log_units: Any = 0.0
    """What a row's log likelihood on the scaled columns exceeds that in the user's units by."""
    absent = False
    """Whether this stands in for a model whose functions were not saved."""
    failure_advice = (
        "Check the starting values, and the prior for values far from the data's scale."
    )

    @property
    def density_data(self) -> Tree:
        """The data for ``log_likelihood``, where it has a cheaper form than a sweep's."""
        return self.data

    @property
    def row_data(self) -> Tree:
        """The data for ``row_log_likelihood``, where ``data`` has only sufficient statistics."""
        return self.data

    @property
    @abstractmethod
    def kernel(self) -> Kernel:
        """Built on demand, so that checking the input does not wait for JAX."""

    @property
    def usual_hyperparameters(self) -> list[str]:
        """Covariances between coefficients are many, and count only if the user stated them."""
        blocks = self.hypers.layout.blocks
        return [n for n, b in blocks.items() if b.kind != "cross" or self.hypers[n].any()]

    @property
    def reported(self) -> Layout[Block]:
        layout = self.quantities
        end = len(layout.labels) - self.hidden
        return (
            Layout([b for n, b in layout.blocks.items() if layout.slices[n].stop <= end])
            if self.hidden
            else layout
        )

    def visible(self, draws: Floats) -> Floats:
        return draws[..., : draws.shape[-1] - self.hidden]

    @property
    def shown(self) -> dict[str, Any]:
        """The rows as they were fitted: ``x``, ``y``, and any ``covariates`` and ``gaps``."""
        return self.recipe.arguments if self.recipe else {}

    def error_bars(self, rows: Any) -> ErrorBars:
        return ErrorBars()

    def events(self, draws: Floats) -> list[Event]:
        """Events whose probabilities belong beside the parameters in a table of sensitivities."""
        return []

    def review(self, draws: Floats) -> tuple[list[str], list[str]]:
        """The faults and the doubts that only the model can see in these scaled draws."""
        return [], []

    def forecast(self, new: NewRows) -> Forecast:
        raise InputError(f"a {type(self).__name__} does not say how to predict new rows.")

    @property
    def prior(self) -> dict[str, Any]:
        """Every hyperparameter in the user's units, the defaults included."""
        return self.hypers.as_dict()

    def with_prior(self, changes: Mapping[str, Any]) -> Self:
        """The same model and data, with some hyperparameters changed and the others kept."""
        other = copy.copy(self)
        other.hypers = self.hypers.updated(changes)
        return other

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.rows} rows; {', '.join(self.quantities.blocks)})"
