"""``ChangepointRegression``: a checked table and prior for two lines, one after the other."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import partial

import numpy as np

from eivjax.errors import InputError, check_between, check_choice
from eivjax.inputs.columns import Columns, Table, read_response, refuse_constant
from eivjax.inputs.dates import time_texts, times_at
from eivjax.inputs.error_bars import StatedErrors, factor_errors
from eivjax.inputs.labels import matching_labels
from eivjax.inputs.units import in_units_of
from eivjax.models.changepoint import review
from eivjax.models.changepoint.defaults import rough_variances
from eivjax.models.changepoint.forecast import SegmentForecast
from eivjax.models.changepoint.likelihood import (
    Data,
    Params,
    TiedVariances,
    UniformRow,
    changepoint_residuals,
    changepoint_rows,
)
from eivjax.models.changepoint.rivals import rival_checks
from eivjax.models.parts.equation import Equation, Scaled, copy_of, standardise, take_intercept_at
from eivjax.models.parts.information import informative_variance
from eivjax.models.parts.residuals import may_take_logarithms
from eivjax.models.parts.rows import padded_errors, stated_bars
from eivjax.numerics.arrays import Floats, Integers, map_leaves
from eivjax.numerics.padding import rows_last
from eivjax.priors.entrywise import inverse_gamma, normal
from eivjax.protocol.description import Description
from eivjax.protocol.findings import Check, Finding, Source, note, warning
from eivjax.protocol.forecast import Predictor
from eivjax.protocol.hyperparameters import hyper
from eivjax.protocol.layout import block, finite_array
from eivjax.protocol.likelihood import Likelihood, Modelled, modelled
from eivjax.protocol.model import Model
from eivjax.protocol.parameters import Parameter
from eivjax.protocol.residuals import Checkable, Wording
from eivjax.protocol.segments import Segments
from eivjax.protocol.sweep import Gibbs

_DESCRIPTION = Description(
    "ChangepointRegression",
    "a line with errors and one changepoint (Usuga and Hernández 2012)",
    "y = intercept + slope * true x + noise, with other values after the changepoint",
)
SEGMENTS = "1", "2"
_LEAST_ROWS = 6
_NOT_IDENTIFIED = (
    "With nothing known about the errors the model is not identified: only the prior divides the "
    "noise between x and y, so the slopes lean on it however long the table is. Give the x errors, "
    "the y errors or their ratio if you can."
)
_X_COUNTS_TOO = (
    "Each segment has its own population of x, so a shift or a drift in x alone counts as a "
    "change. With population='drifting', only the line and its noise decide."
)


class ChangepointRegression(Model):
    """A line with errors on both axes that changes once (Usuga and Hernández 2012).

    Rows 1 to k, and the rows after them, each have their own line and noise:

        x = true x + N(0, x_err_var),    y = intercept + slope * true x + N(0, y_var)

    k, the ``changepoint``, is uniform on 1 to n, and n means no change.

    Args:
        x, y: One column each, in the order along which the change happens.
        x_err: The x errors' standard deviation, if it is known: one number, or one for each row.
        y_err: The same for the whole of the y noise, the scatter about the line included.
        ratio: ``y_var`` over ``x_err_var``, if only that is known.
        labels: A name for each row, such as its year. By default, a data frame's index.
        order_by: A column of numbers or times to sort the rows by. It also names them.
        population: The normal law of the true x. A "drifting" one has a mean that moves evenly from
            ``true_x_mean[1]`` to ``true_x_mean[2]``, and has no say in k. With "segments", as in
            the paper, each segment has its own, and a change in x alone counts as a change. The
            default is "drifting", unless the prior treats the two populations apart.
        prior: Hyperparameters by name, each one number or a pair. The defaults scale with the data.

    Raises:
        InputError: If there are under six rows, or a value, an error bar or the prior is unusable.

    >>> ChangepointRegression(range(8), [0, 1, 2, 3, 9, 7, 5, 4], x_err=0.1)
    ChangepointRegression(8 rows; changepoint, intercept, slope, true_x_mean, true_x_var, y_var)
    """

    @matching_labels
    def __init__(
        self,
        x: Table,
        y: Table,
        *,
        x_err: Table = None,
        y_err: Table = None,
        ratio: float | None = None,
        labels: Table = None,
        order_by: Table = None,
        population: str | None = None,
        prior: Mapping[str, object] | None = None,
    ) -> None:
        given, (x, y) = copy_of(prior), _read_table(x, y)
        x_err, y_err = in_units_of(x_err, x, "x_err"), in_units_of(y_err, y, "y_err")
        rows = len(y.values)
        labels = _read_labels(labels, rows) or list(y.row_names or x.row_names) or None
        if ratio is not None:
            if x_err is not None or y_err is not None:
                raise InputError("give the error bars or their ratio, not both.")
            ratio = check_between("ratio", ratio, 0, np.inf)
        population = _population_for(given) if population is None else population
        check_choice("population", population, ("drifting", "segments"))
        stated, (key, labels) = (
            _stated_errors(x, y, x_err, y_err),
            _read_order(order_by, labels, rows),
        )
        description = _DESCRIPTION.called_with(
            x=x,
            y=y,
            x_err=x_err,
            y_err=y_err,
            ratio=ratio,
            labels=labels,
            order_by=key,
            population=population,
            prior=prior,
        )
        order = np.arange(rows) if key is None else np.argsort(key, kind="stable")
        x, self._y = (replace(columns, values=columns.values[order]) for columns in (x, y))
        # The two segments are two responses of one equation.
        twice = Scaled(*(np.repeat(a, 2, axis=-1) for a in standardise(self._y, centre=True)))
        at_mean = take_intercept_at(given, "intercept", "")
        self._line = Equation(twice, SEGMENTS, {"slope": x}, "intercept", prior_at_mean=at_mean)
        data = _scaled(self._line, map_leaves(lambda f: f[order], stated), ratio, population)
        parameters = _parameters(self._line, data)
        hypers = [h for one in parameters for h in one.hypers]
        known = {"x_err_scale": x_err, "y_err_scale": y_err}
        hypers += [hyper(block(n), "error_scale", 1.0) for n, v in known.items() if v is not None]
        self.findings = _drop_unused(given, {h.name for h in hypers}, ratio)
        if x_err is None and y_err is None and ratio is None:
            self.ill_posed = warning(_NOT_IDENTIFIED, Source.PRIOR)
            self.findings = (self.ill_posed, *self.findings)
        if population == "segments":
            self.findings += (note(_X_COUNTS_TOO),)
        super().__init__(description, Params, parameters, data, rows, given, hypers)
        self.prior_options = self._line.options()
        self.row_numbers, labels = order, None if labels is None else [labels[i] for i in order]
        self.segments = Segments(labels, partial(review.likely_changepoints, rows))
        sides = ("true_x", self._line.predictors["slope"]), ("true_y", twice)
        self.latents = {n: block(n, unit=s.scale[0], offset=s.centre[0]) for n, s in sides}

    @property
    def row_likelihood(self) -> Likelihood:
        log_units = sum(float(np.log(side.unit[0])) for side in self.latents.values())
        return Likelihood(changepoint_rows, self.data, log_units=log_units)

    @property
    def modelled(self) -> list[Modelled]:
        return modelled(self._line.terms["slope"]) + modelled(self._y)

    @property
    def gibbs(self) -> Gibbs:
        from eivjax.models.changepoint.sweep import ChangepointSweep

        return Gibbs(ChangepointSweep, self.priors, "the draw of the changepoint")

    @property
    def predictor(self) -> Predictor:
        x, y = self.latents.values()
        bars = partial(stated_bars, self.data.errors, x.unit, y.unit)
        forecast = partial(SegmentForecast, self._line, self.data)
        return Predictor(
            forecast,
            self._line.terms["slope"],
            self._y,
            error_bars=bars,
            own_errors=self._own_errors,
        )

    def _own_errors(self, at: Integers, draws: Mapping[str, Floats]) -> dict[str, object]:
        """Each row is in its likelier segment. Unknown x errors are taken at their median."""
        bars, segment = self.predictor.error_bars(at), 1 + (at >= np.median(draws["changepoint"]))
        if bars.x_cov is None:
            variance = np.median(draws["x_err_var"], axis=(0, 1))[segment - 1]
        else:
            variance = bars.x_cov[:, 0, 0]
        return {"x_err": np.sqrt(variance), "y_err": bars.y_err, "segment": segment}

    def review(self, draws: Floats) -> list[Finding]:
        values = self.quantities.offset + self.quantities.unit * draws
        found = review.modes(values, self.quantities.labels)
        return found + review.short(values[..., 0], self.rows)

    @property
    def checkable(self) -> Checkable:
        remedy = "y_err stands for all the noise in y: leave it out to estimate that noise."
        x = self._line.terms["slope"]
        logarithms = may_take_logarithms(x=x, y=self._y)
        words = Wording(self._y.titles[0], x.titles, for_scatter=remedy, logarithms=logarithms)
        return Checkable(changepoint_residuals, self.data, [words, words], self._against_rivals)

    def _against_rivals(self, draw: Floats) -> list[Check]:
        params = self.priors.restore(draw[:, None, None], self.data)
        names = [self.row_text(int(number)) for number in self.row_numbers]
        return rival_checks(params, self.hyper, self.data, names)

    def headline(self, draws: Floats) -> str:
        assert self.segments is not None
        return review.likeliest(
            draws[..., 0], self.rows, self.segments.labels, self.data.drift is not None
        )


def _read_table(x: Table, y: Table) -> tuple[Columns, Columns]:
    y = read_response(y, "y")
    rows = len(y.values)
    x = read_response(x, "x", rows)
    if rows < _LEAST_ROWS:
        raise InputError(f"too few rows: {rows}. Two segments need at least {_LEAST_ROWS}.")
    refuse_constant(x, "A slope needs two or more values of x.")
    refuse_constant(y, "There is nothing to fit: check that it is the right column.")
    return x, y


def _read_labels(labels: Table, rows: int) -> list[str] | None:
    if labels is not None and np.shape(labels) != (rows,):
        raise InputError(f"labels has shape {np.shape(labels)}. Give one for each of {rows} rows.")
    return None if labels is None else [str(label) for label in labels]


def _read_order(
    order_by: Table, labels: list[str] | None, rows: int
) -> tuple[Floats | None, list[str] | None]:
    """The numbers to sort by, and the rows' names, which they give unless there are others."""
    if order_by is None:
        return None, labels
    column = read_response(order_by, "order_by", rows)
    key = column.values[:, 0]
    if column.origin:
        return key, labels or time_texts(times_at(column.origin, key))
    return key, labels or [f"{value:.12g}" for value in key]


def _population_for(prior: Mapping[str, object]) -> str:
    """The paper's, if the prior says different things of the two segments' populations."""
    about = {name: value for name, value in prior.items() if str(name).startswith("true_x_")}
    apart = any(
        "[" in n or len(np.unique(finite_array("prior", n, v))) > 1 for n, v in about.items()
    )
    return "segments" if apart else "drifting"


def _stated_errors(x: Columns, y: Columns, x_err: Table, y_err: Table) -> StatedErrors:
    stated = factor_errors(x, y, x_err=x_err, y_err=y_err)
    if stated.y is not None:
        remedy = "It stands for all the noise in y. Give a positive value, or leave it out."
        Columns(stated.y[:, 0], None, ("y_err",)).refuse(stated.y[:, 0] == 0, "is zero", remedy)
    return stated


def _scaled(line: Equation, stated: StatedErrors, ratio: float | None, population: str) -> Data:
    x, y_scale = line.predictors["slope"], line.response.scale[:1]
    return Data(
        x=rows_last(x.values),
        y=rows_last(line.response.values[:, :1]),
        errors=padded_errors(stated, x.scale, y_scale, has_scatter=False),
        mask=rows_last(np.ones(len(x.values))),
        count=np.array(len(x.values), float),
        bases={"line": line.bases},
        ratio=None if ratio is None else ratio * (x.scale[0] / y_scale[0]) ** 2,
        drift=rows_last(np.linspace(0, 1, len(x.values))) if population == "drifting" else None,
    )


def _parameters(line: Equation, data: Data) -> list[Parameter]:
    (values, centre, scale), y = line.predictors["slope"], line.response
    ratio = None if data.ratio is None else float(data.ratio)
    rough = rough_variances(values[:, 0], y.values[:, 0], ratio, data.drift is not None)
    units = {"true_x_var": scale**2, "y_var": y.scale**2, "x_err_var": scale**2}
    spread, y_var, x_var = (
        inverse_gamma(n, 2.0, rough[n] * u, SEGMENTS, u) for n, u in units.items()
    )
    if data.ratio is not None:
        tied = TiedVariances(*astuple(x_var.prior))
        noise = [Parameter(tied, [*y_var.blocks, *x_var.blocks], x_var.hypers)]
    else:
        sides = (y_var, data.errors.y), (x_var, data.errors.x)
        noise = [variance for variance, known in sides if known is None]
    ones = np.ones(len(values))
    x_var_known = (
        0 * ones if data.errors.x is None else np.asarray(data.errors.x[0, 0, : len(ones)]) ** 2
    )
    return [
        Parameter(UniformRow("changepoint"), [block("changepoint")], discrete=True),
        line.parameter(
            "line",
            weights=1 / (1 + x_var_known / informative_variance(values[:, 0], x_var_known, ones)),
        ),
        normal("true_x_mean", centre, (2 * scale) ** 2, SEGMENTS, scale, centre),
        spread,
        *noise,
    ]


def _drop_unused(
    prior: dict[str, object], used: set[str], ratio: float | None
) -> tuple[Finding, ...]:
    """One prior may serve every assumption, so a known variance's is set aside with a warning."""
    idle = {"y_var_shape", "y_var_scale", "x_err_var_shape", "x_err_var_scale"} - used
    unused = [name for name in prior if str(name).partition("[")[0] in idle]
    for name in unused:
        del prior[name]
    reason = "that variance is known" if ratio is None else "y_var follows x_err_var"
    message = f"The prior's {', '.join(unused)} had no effect, because {reason}."
    return (warning(message),) if unused else ()
