"""``ChangepointRegression``: a checked table and prior for two lines, one after the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eivjax.errors import InputError, check_between
from eivjax.models import columns as table
from eivjax.models.changepoint import review
from eivjax.models.changepoint.data import Data, Form
from eivjax.models.changepoint.defaults import rough_variances
from eivjax.models.changepoint.forecast import SegmentForecast
from eivjax.models.columns import Columns, rows_last
from eivjax.models.eiv.error_bars import read_error_bars
from eivjax.models.equation import DEFAULT_SD, Scaled, prior_names, standardise, take_intercept_at
from eivjax.models.units import in_units_of
from eivjax.protocol.forecast import Forecast, NewRows
from eivjax.protocol.kernel import Kernel
from eivjax.protocol.layout import Block, Floats, Layout, block
from eivjax.protocol.model import Event, Model
from eivjax.protocol.observed import ErrorBars
from eivjax.protocol.prior import Hyper, build_prior, hyper

SEGMENTS = "1", "2"
_LEAST_ROWS = 6
_NOT_IDENTIFIED = (
    "With nothing known about the errors the model is not identified: only the prior divides the "
    "noise between x and y, so the slopes lean on it however long the table is. Give the x errors, "
    "the y errors or their ratio if you can."
)


class ChangepointRegression(Model):
    """A line with errors on both axes that changes once (Usuga and Hernández 2012).

    Rows 1 to k, and the rows after them, each have their own parameters:

        true x ~ N(true_x_mean, true_x_var),    x = true x + N(0, x_err_var)
        y = intercept + slope * true x + N(0, y_var)

    k, the ``changepoint``, is uniform on 1 to n, and n means no change.

    Args:
        x, y: One column each, in the order along which the change happens.
        x_err: The x errors' standard deviation, if it is known: one number, or one for each row.
        y_err: The same for the whole of the y noise, the scatter about the line included.
        ratio: ``y_var`` over ``x_err_var``, if only that is known.
        labels: A name for each row, such as its year.
        prior: Hyperparameters by name, each one number or a pair. The defaults scale with the data.

    >>> ChangepointRegression(range(8), [0, 1, 2, 3, 9, 7, 5, 4], x_err=0.1)
    ChangepointRegression(8 rows; changepoint, intercept, slope, true_x_mean, true_x_var, y_var)
    """

    jump = "the draw of the changepoint"
    collapsible = False
    discrete = ("changepoint",)

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        x_err: Any = None,
        y_err: Any = None,
        ratio: float | None = None,
        labels: Any = None,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        prior_names({} if prior is None else prior)
        given = dict(prior or {})
        x, y = _read_table(x, y)
        x_err, y_err = in_units_of(x_err, x, "x_err"), in_units_of(y_err, y, "y_err")
        self.rows, self.labels = len(y.values), _read_labels(labels, len(y.values))
        self._form = form = Form(x_err is not None, y_err is not None, ratio is not None)
        if ratio is not None and (form.x_known or form.y_known):
            raise InputError("give the error bars or their ratio, not both.")
        self._ratio = None if ratio is None else check_between("ratio", ratio, 0, np.inf)
        self._at_mean = take_intercept_at(given, "intercept", "")
        sx, sy = standardise(x, centre=True), standardise(y, centre=True)
        origin = -sx.centre[0] / sx.scale[0]
        self.data = Data(
            x=rows_last(sx.values[:, 0]),
            y=rows_last(sy.values[:, 0]),
            x_var=_known_variances(x_err, "x_err", x, sx),
            y_var=_known_variances(y_err, "y_err", y, sy),
            mask=rows_last(np.ones(self.rows)),
            count=np.float64(self.rows),
            ratio=np.float64((self._ratio or 1) * (sx.scale[0] / sy.scale[0]) ** 2),
            origin=origin,
            anchor=np.float64(0 if self._at_mean else origin),
        )
        blocks = _blocks(sx, sy)
        reported = [*form.variances, *("y_var",) * form.ratio_known]
        kept = [b for name, b in blocks.items() if name in reported or not name.endswith("_var")]
        self.quantities = Layout([block("changepoint"), *kept])
        unused = _drop_unused(given, form)
        self.hypers = build_prior(self._default_hypers(blocks), given)
        self.cautions = (*(_NOT_IDENTIFIED,) * (not any(form)), *unused)
        sides = ("true_x", sx), ("true_y", sy)
        self.latent_units = {n: block(n, unit=s.scale, offset=s.centre) for n, s in sides}
        self._titles, self.log_units = x.titles, float(np.log(sx.scale * sy.scale)[0])
        known = {"x_err": x_err, "y_err": y_err, "ratio": self._ratio}
        self.recipe = table.recipe(
            "ChangepointRegression", x=x, y=y, **known, labels=self.labels, prior=prior
        )

    def _default_hypers(self, blocks: dict[str, Block]) -> list[Hyper]:
        data, form, hypers = self.data, self._form, []
        sds = {"intercept": DEFAULT_SD * np.hypot(1, data.anchor), "slope": DEFAULT_SD}
        for name, sd in (sds | {"true_x_mean": 2.0}).items():
            unit, offset = blocks[name].unit, blocks[name].offset
            mean = block(f"{name}_mean", SEGMENTS, unit=unit, offset=offset)
            variance = block(f"{name}_var", SEGMENTS, unit=unit**2)
            hypers.append(hyper(mean, "mean", offset, variance.name))
            hypers.append(hyper(variance, "variance", (sd * unit) ** 2))
        ratio = float(data.ratio) if form.ratio_known else None
        rough = rough_variances(data.x[: self.rows], data.y[: self.rows], ratio)
        for name in form.variances:
            scale = block(f"{name}_scale", SEGMENTS, unit=blocks[name].unit)
            hypers.append(hyper(block(f"{name}_shape", SEGMENTS), "positive", 2.0))
            hypers.append(hyper(scale, "positive", rough[name] * scale.unit))
        known = {"x_err_scale": form.x_known, "y_err_scale": form.y_known}
        return hypers + [hyper(block(name), "error_scale", 1.0) for name in known if known[name]]

    @property
    def kernel(self) -> Kernel:
        from eivjax.models.changepoint.kernel import ChangepointKernel

        return ChangepointKernel(self._form)

    @property
    def prior(self) -> dict[str, Any]:
        return super().prior | {"intercept_at": "mean" if self._at_mean else "zero"}

    def error_bars(self, rows: Any) -> ErrorBars:
        (_, _, x_var, y_var, *_), units = self.data, self.latent_units
        return ErrorBars(
            None if x_var is None else x_var[rows, None, None] * units["true_x"].unit ** 2,
            None if y_var is None else np.sqrt(y_var[rows, None]) * units["true_y"].unit,
        )

    def events(self, draws: Floats) -> list[Event]:
        return review.likely_changepoints(draws[..., 0], self.rows)

    def review(self, draws: Floats) -> tuple[list[str], list[str]]:
        values = self.quantities.offset + self.quantities.unit * draws
        doubts = review.short(values[..., 0], self.rows)
        if self._form.x_known and self._form.y_known:
            doubts += review.misfit(self.data, self.hypers, self.quantities, draws)
        return review.modes(values, self.quantities.labels), doubts

    def forecast(self, new: NewRows) -> Forecast:
        return SegmentForecast(new, self._titles, self._form, self.rows)


def _read_table(x: Any, y: Any) -> tuple[Columns, Columns]:
    y = table.read_response(y, "y")
    x = table.read_response(x, "x", len(y.values))
    if len(y.values) < _LEAST_ROWS:
        raise InputError(
            f"too few rows: {len(y.values)}. Two segments need at least {_LEAST_ROWS}."
        )
    table.refuse_constant(x, "A slope needs two or more values of x.")
    table.refuse_constant(y, "There is nothing to fit: check that it is the right column.")
    return x, y


def _read_labels(labels: Any, rows: int) -> list[str] | None:
    if labels is not None and np.shape(labels) != (rows,):
        raise InputError(f"labels has shape {np.shape(labels)}. Give one for each of {rows} rows.")
    return None if labels is None else [str(label) for label in labels]


def _known_variances(bars: Any, argument: str, of: Columns, scaled: Scaled) -> Floats | None:
    if bars is None:
        return None
    sd = read_error_bars(bars, argument, of)
    if argument == "y_err":
        remedy = "It stands for all the noise in y. Give a positive value, or leave it out."
        Columns(sd, None, (argument,)).refuse(sd == 0, "is zero", remedy)
    return rows_last((sd[:, 0] / scaled.scale) ** 2)


def _blocks(x: Scaled, y: Scaled) -> dict[str, Block]:
    units: dict[str, tuple[Any, Any]] = {
        "intercept": (y.scale, y.centre),
        "slope": (y.scale / x.scale, 0.0),
        "true_x_mean": (x.scale, x.centre),
        "true_x_var": (x.scale**2, 0.0),
        "y_var": (y.scale**2, 0.0),
        "x_err_var": (x.scale**2, 0.0),
    }
    return {n: block(n, SEGMENTS, unit=unit, offset=offset) for n, (unit, offset) in units.items()}


def _drop_unused(prior: dict[str, Any], form: Form) -> list[str]:
    """One prior may serve every assumption, so a known variance's is set aside with a warning."""
    known = {"y_var", "x_err_var"} - set(form.variances)
    idle = {f"{name}_{part}" for name in known for part in ("shape", "scale")}
    unused = [name for name in prior if str(name).partition("[")[0] in idle]
    for name in unused:
        del prior[name]
    reason = "y_var follows x_err_var" if form.ratio_known else "that variance is known"
    return [f"The prior's {', '.join(unused)} had no effect, because {reason}."] * bool(unused)
