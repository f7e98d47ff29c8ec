"""The flags that ``fit`` and ``curve`` share, and the way from them to a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cyclopts import Parameter

from eivjax.cli.groups import Grouping, run_groups
from eivjax.cli.options import Names, Sampling, read_bound_flags, refuse_repeats
from eivjax.cli.reading import ReadingErrors
from eivjax.cli.run import Extra, run
from eivjax.errors import InputError

if TYPE_CHECKING:
    from eivjax import Fit
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model

Builder = Callable[["Table", dict[str, Any]], "Model"]
"""Makes the model of some rows, given the arguments that the flags stand for."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Measuring:
    x_err: Names = None
    """The error bars of x, once for each x: a column, two as LOWER,UPPER, a number or 5%."""
    y_err: Names = None
    """The same for y."""
    corr: Names = None
    """The correlation of the x and y errors: a column or a number, once for each pair."""
    x_corr: Names = None
    """The correlation of two x's errors: a column or a number, once for each pair in turn."""
    covariate: Names = None
    """An exactly known predictor's column. Repeat it for several."""
    errors: Literal["classical", "berkson"] = "classical"
    """Whether x measures the true x (classical), or the true x scatters about it."""
    population: Literal["normal", "mixture", "fixed"] = "normal"
    """The law of the true x: a learnt normal or mixture, or fixed by the prior."""
    components: int | None = None
    """Of the mixture, 3 by default."""
    scatter: bool = True
    """Whether the true points scatter about the fit."""
    scatter_df: float | Literal["learn"] | None = None
    """Student-t scatter about a line, with these degrees of freedom, or "learn"."""
    y_upper: Names = None
    """A column that is true where y is an upper limit, or COLUMN=WORD. Once for each y."""
    y_lower: Names = None
    """The same for lower limits."""
    missing: Literal["refuse", "drop", "infer"] = "refuse"
    """What to do with a row that lacks a value."""
    x_replicate: Names = None
    """A further measurement of x, from which its error is learnt. With several x, give one for
    each in turn."""
    bound: Names = None
    """A parameter's bounds, as NAME=LOW,HIGH, repeated. slope=0, keeps the slope positive, and
    slope=1,1 fixes it."""

    def arguments(
        self, data: Table, how: ReadingErrors, x: Sequence[str], y: Sequence[str]
    ) -> dict[str, Any]:
        """Those of the model, but for its prior, its bounds and Student-t scatter."""
        import numpy as np

        from eivjax.io import measured

        xs, ys = how.side(data, "x", x, self.x_err), how.side(data, "y", y, self.y_err, limits=True)
        upper = measured.limit_flags(data, self.y_upper, "--y-upper", len(y), 1)
        lower = measured.limit_flags(data, self.y_lower, "--y-lower", len(y), -1)
        signs, more = np.stack([ys.limits, upper, lower]), self.x_replicate or []
        repeats = [more[i : i + len(x)] for i in range(0, len(more), len(x))]
        return {
            "x": xs.values,
            "y": ys.values,
            **measured.correlated(data, xs, self.x_corr),
            "y_err": ys.errors,
            "corr": measured.one_each(data, self.corr, "--corr", len(x) * len(y)),
            "covariates": measured.covariates(data, self.covariate),
            "errors": self.errors,
            "population": self.population,
            "components": self.components,
            "scatter": self.scatter,
            "y_upper": (signs > 0).any(axis=0) if signs.any() else None,
            "y_lower": (signs < 0).any(axis=0) if signs.any() else None,
            "missing": self.missing,
            "x_replicates": [measured.exact(data, names, how.log_x) for names in repeats] or None,
        }


@dataclass(frozen=True)
class Job:
    table: Path
    x: list[str]
    y: list[str]
    measuring: Measuring
    reading: ReadingErrors
    sampling: Sampling
    grouping: Grouping

    @classmethod
    def of(
        cls,
        table: Path,
        x: list[str],
        y: list[str],
        measuring: Measuring | None,
        reading: ReadingErrors | None,
        sampling: Sampling | None,
        grouping: Grouping | None,
    ) -> Job:
        """A set of flags is None if the command line has none of them."""
        flags = measuring or Measuring(), reading or ReadingErrors(), sampling or Sampling()
        return cls(table, x, y, *flags, grouping or Grouping())

    def _opened(self) -> AbstractContextManager[Table]:
        flags = self.measuring
        self.grouping.check(self.sampling)
        refuse_repeats(x=self.x, y=self.y, covariate=flags.covariate, x_replicate=flags.x_replicate)
        return self.reading.opened(self.table, *self.x, *self.y)

    def _model(self, build: Builder, data: Table) -> Model:
        prior, bounds = self.sampling.priors(), read_bound_flags(self.measuring.bound)
        with data.locating():
            arguments = self.measuring.arguments(data, self.reading, self.x, self.y)
            own = _with_columns(prior, data, len(self.x))
            return build(data, arguments | {"bounds": bounds, "prior": own})

    def read(self, build: Builder) -> tuple[Table, Model]:
        with self._opened() as data:
            return data, self._model(build, data)

    def run(self, build: Builder, add: Callable[[Table, Fit], Extra] | None = None) -> int:
        if (by := self.grouping.by) is None:
            data, model = self.read(build)
            return run(model, self.sampling, data, add and partial(add, data))
        with self._opened() as data:
            model_of = partial(self._model, build)
            models = {name: _or_refusal(model_of, rows) for name, rows in data.groups(by)}
        return run_groups(models, self.sampling, self.grouping, list(data.warnings))


def _with_columns(prior: dict[str, object], data: Table, width: int) -> dict[str, object]:
    """Where a row's own prior is text, it names a column for each x."""
    from eivjax.io.measured import one_each
    from eivjax.models.eiv.row_priors import NAMES

    found = dict(prior)
    for name in NAMES:
        if isinstance(text := prior.get(name), str):
            columns = [text] if data.matches(text) else text.split(",")
            found[name] = one_each(data, columns, f"--prior {name}", width)
    return found


def _or_refusal(build: Callable[[Table], Model], rows: Table) -> Model | InputError:
    try:
        return build(rows)
    except InputError as error:
        return error
