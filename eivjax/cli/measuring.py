"""The flags that ``fit`` and ``curve`` share, and the way from them to a run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cyclopts import Parameter

import eivjax
from eivjax.cli import text
from eivjax.cli.error_flags import ErrorFlags, warn_of_logarithms
from eivjax.cli.groups import Grouping, run_groups
from eivjax.cli.options import Names, Sampling, Switch, read_bound_flags, refuse_repeats
from eivjax.cli.reading import ReadingErrors
from eivjax.cli.run import Extra, run
from eivjax.errors import InputError
from eivjax.formatting import rounded

if TYPE_CHECKING:
    from eivjax import Fit
    from eivjax.io.measured import Measured
    from eivjax.io.table import Table
    from eivjax.protocol.model import Model

_MOST_SHOWN = 40
_OUTLIER = 0.3

Builder = Callable[["Table", dict[str, Any]], "Model"]
"""Makes the model of some rows, given the arguments that the flags stand for."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Measuring(ErrorFlags):
    x_err: Names = None
    """The error bars of x, once for each x: a column, LOWER,UPPER, a number, 5% or 0.1+5%."""
    y_err: Names = None
    """The same for y."""
    corr: Names = None
    """The correlation of the x and y errors: a column or a number, once for each pair."""
    x_corr: Names = None
    """The correlation of two x's errors: a column or a number, once for each pair in turn."""
    y_corr: Names = None
    """The same for the errors of two y."""
    xy_cov: Names = None
    """In place of --corr, the covariance of the x and y errors, before any logarithm."""
    x_cov: Names = None
    """In place of --x-corr, the covariance of two x's errors."""
    y_cov: Names = None
    """In place of --y-corr, the covariance of two y's errors."""
    covariate: Names = None
    """An exactly known predictor's column. Repeat it for several."""
    errors: Literal["classical", "berkson"] = "classical"
    """Whether x measures the true x (classical), or the true x scatters about it."""
    population: Literal["normal", "mixture", "fixed"] = "normal"
    """The distribution of the true x: a learnt normal or mixture, or fixed by the prior."""
    components: int | None = None
    """Of the mixture, 3 by default."""
    scatter: bool = True
    """Whether the true points scatter about the fit."""
    scatter_df: float | Literal["learn"] | None = None
    """Student-t scatter, with these degrees of freedom, or "learn"."""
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
    linear_errors: Switch = False
    """With --log-x or --log-y, keep the errors normal on the linear scale, and do not convert."""
    unequal_errors: Switch = False
    """Use lower and upper error bars as they are, and do not average them."""
    group: str | None = None
    """A column of instruments or laboratories. Each gets an intercept, from a learnt population."""
    varying: list[Literal["intercept", "slope", "only-slope"]] | None = None
    """What else differs between the groups: slope. With only-slope they have one intercept."""
    group_means: Switch = False
    """Add each group's mean x as a covariate, so that the slope is that within the groups."""
    same_x: str | None = None
    """A column whose labels say which rows share one true x, and one reading of it."""

    def sides(
        self, data: Table, how: ReadingErrors, x: Sequence[str], y: Sequence[str]
    ) -> tuple[Measured, Measured]:
        # A model keeps the errors on the linear scale only for a side with one column.
        linear_x = self.linear_errors and len(x) == 1
        linear_y = self.linear_errors and len(y) == 1
        unequal = self.unequal_errors
        xs = how.side(data, "x", x, self.x_err, linear=linear_x, unequal=unequal)
        ys = how.side(data, "y", y, self.y_err, limits=True, linear=linear_y, unequal=unequal)
        columns = *xs.columns, *ys.columns
        if self.linear_errors and not any(column.log for column in columns):
            raise InputError("--linear-errors goes with --log-x or --log-y. Leave it out.")
        for column in columns:
            if self.linear_errors and column.converted and column.bars:
                data.note(
                    f"carried the error bars over to {column.title}: --linear-errors applies only "
                    "to a side with one column"
                )
        if self.unequal_errors and not any(c.bars and c.bars.unequal for c in columns):
            data.notes["--unequal-errors changed nothing, since no error bars are unequal"] = None
        warn_of_logarithms(data, xs, ys)
        return xs, ys

    def arguments(
        self, data: Table, how: ReadingErrors, xs: Measured, ys: Measured
    ) -> dict[str, Any]:
        """Return the model's arguments, apart from its error bars, its prior and its bounds."""
        import numpy as np

        from eivjax.io import correlations, measured
        from eivjax.io.covariates import covariates
        from eivjax.io.matching import matched_to_columns

        upper = measured.limit_flags(data, self.y_upper, "--y-upper", ys.source_titles, 1)
        lower = measured.limit_flags(data, self.y_lower, "--y-lower", ys.source_titles, -1)
        signs = np.stack([ys.limits, upper, lower])
        width = len(xs.columns)
        further = self.x_replicate or []
        repeats = [
            matched_to_columns(data, further[at : at + width], xs.source_titles, "--x-replicate")
            for at in range(0, len(further), width)
        ]
        if self.varying and self.group is None:
            raise InputError("--varying says what differs between groups. Give --group too.")
        if self.group_means and self.group is None:
            raise InputError("--group-means takes the mean x of each group. Give --group too.")
        x_units = [column.linear.unit for column in xs.columns]
        replicates = [measured.exact(data, names, how.log_x, units=x_units) for names in repeats]
        return {
            "x": xs.values,
            "y": ys.values,
            "log_x": any(column.log and not column.converted for column in xs.columns),
            "log_y": any(column.log and not column.converted for column in ys.columns),
            "corr": correlations.between_sides(data, xs, ys, self.corr, self.xy_cov),
            "covariates": covariates(data, self.covariate),
            "groups": None if self.group is None else data.labels(self.group),
            "varying": self._what_varies(),
            "same_x": None if self.same_x is None else data.labels(self.same_x),
            "errors": self.errors,
            "population": self.population,
            "components": self.components,
            "scatter": self.scatter,
            "scatter_df": self.scatter_df,
            "y_upper": (signs > 0).any(axis=0) if signs.any() else None,
            "y_lower": (signs < 0).any(axis=0) if signs.any() else None,
            "missing": self.missing,
            "x_replicates": replicates or None,
            **({"group_means": True} if self.group_means else {}),
        }

    def _what_varies(self) -> list[str] | None:
        if not self.varying:
            return None
        if "only-slope" not in self.varying:
            return ["intercept", *self.varying]
        if "intercept" in self.varying:
            raise InputError("--varying only-slope and intercept say opposite things. Give one.")
        return ["slope"]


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
        from eivjax.io.correlations import within_side

        flags = self.measuring
        prior, bounds = self.sampling.priors(), read_bound_flags(flags.bound)
        swept = self.sampling.for_sampler()["sampler"] == "gibbs"
        refused = "the Gibbs sampler takes no shares of the true value" if swept else None
        if self.grouping.float32:
            refused = "--float32 is too coarse for shares of the true value"
        with data.locating():
            xs, ys = flags.sides(data, self.reading, self.x, self.y)
            arguments = flags.arguments(data, self.reading, xs, ys)
            arguments |= {"bounds": bounds, "prior": _with_columns(prior, data, xs)}

            def make(x_err: Any, y_err: Any) -> Model:
                errors = within_side(data, "x", xs, x_err, flags.x_corr, flags.x_cov)
                errors |= within_side(data, "y", ys, y_err, flags.y_corr, flags.y_cov)
                return build(data, arguments | errors)

            return flags.build(make, data, xs, ys, refused)

    def read(self, build: Builder) -> tuple[Table, Model]:
        with self._opened() as data:
            return data, self._model(build, data)

    def run(self, build: Builder) -> int:
        by = self.grouping.by
        if by is None:
            data, model = self.read(build)
            return run(model, self.sampling, data, partial(_further_results, data))
        with self._opened() as data:
            model_of = partial(self._model, build)
            models = {name: _or_refusal(model_of, rows) for name, rows in data.groups(by)}
        return run_groups(models, self.sampling, self.grouping, list(data.warnings))


def _further_results(data: Table, fit: Fit) -> Extra:
    """Return each group's own values and the rows' Student-t weights, if the model has them."""
    parts = []
    if fit.model.grouped:
        parts.append(_of_groups(fit))
    if "weight" in fit.model.latents:
        parts.append(_outliers(data, fit))
    lines = [line for part in parts for line in part.lines]
    return Extra(lines, {key: value for part in parts for key, value in part.json.items()})


def _outliers(data: Table, fit: Fit) -> Extra:
    weights = eivjax.true_points(fit)["weight"]
    names = data.row_names
    rows: list[dict[str, Any]] = [
        {"row": row + 1, "line": int(data.lines[row]), "weight": w}
        | ({"label": names[row]} if names else {})
        for row, w in zip(map(int, fit.model.row_numbers), weights, strict=True)
    ]
    low = sorted((row for row in rows if row["weight"] < _OUTLIER), key=lambda row: row["weight"])
    places = [row.get("label") or f"line {row['line']}" for row in low[:10]]
    listed = ", ".join(f"{at} ({row['weight']:.2g})" for at, row in zip(places, low, strict=False))
    more = f", and {len(low) - 10} more" if len(low) > 10 else ""
    sentence = f"Rows with a weight under {_OUTLIER}: {listed or 'none'}{more}."
    return Extra(["", sentence], {"weights": rows})


def _of_groups(fit: Fit) -> Extra:
    found = eivjax.group_values(fit)
    shown = found.head(_MOST_SHOWN)
    rows = [["Each group's own", "rows", "mean", "sd", "2.5%", "97.5%"]]
    for (group, value), row in zip(shown.index, shown.to_dict("records"), strict=True):
        cells = (rounded(row[name], row["sd"]) for name in ("mean", "sd", "q2.5", "q97.5"))
        rows.append([f"{value}[{group}]", str(row["rows"]), *cells])
    more = (
        [f"The other {len(found) - len(shown):,} are in --json."] if len(found) > len(shown) else []
    )
    result = {"group_values": found.reset_index().to_dict("records")}
    return Extra(["", *text.aligned(rows), *more], dict(result))


def _with_columns(prior: dict[str, object], data: Table, xs: Measured) -> dict[str, object]:
    """Read the priors of the true x that are given as text, which names a column for each x."""
    from eivjax.io.measured import row_priors
    from eivjax.models.regression.row_priors import MEAN, VARIANCE

    with_columns = dict(prior)
    for name, power in (MEAN, 1), (VARIANCE, 2):
        given = prior.get(name)
        if isinstance(given, str):
            entries = [given] if data.matches(given) else given.split(",")
            with_columns[name] = row_priors(data, entries, name, xs, power)
    return with_columns


def _or_refusal(build: Callable[[Table], Model], rows: Table) -> Model | InputError:
    try:
        return build(rows)
    except InputError as error:
        return error
