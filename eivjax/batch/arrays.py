"""``EIVStack``: many tables as arrays, scaled without a Python loop."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from eivjax.batch.stack import Fits, Stack, by_shape
from eivjax.errors import InputError
from eivjax.inputs.column_names import is_frame
from eivjax.inputs.columns import Columns, to_floats
from eivjax.inputs.error_parts import Errors
from eivjax.inputs.parameter_units import in_parameter_units
from eivjax.inputs.quantities import DIMENSIONLESS, unit_of
from eivjax.inputs.row_order import check_indexes, check_row_order
from eivjax.inputs.units import as_fraction, in_units_of
from eivjax.models.parts.equation import copy_of, default_variances, prior_names
from eivjax.models.parts.information import could_be_all_error, informative_variance
from eivjax.models.parts.row_law import ErrorFactor
from eivjax.models.regression import row_priors
from eivjax.models.regression.model import EIVRegression
from eivjax.numerics.arrays import Floats
from eivjax.numerics.entry_points import entry_points
from eivjax.numerics.padding import padded_length
from eivjax.priors.coefficients import Bases
from eivjax.protocol.layout import Layout

# The centres and scales of (x, y) at which the model is built, to see how its units follow them.
_PROBES = np.array([[0, 0, 1, 1], [1, 0, 2, 1], [0, 1, 1, 2]], float)


@entry_points
class EIVStack:
    """Tables with one x and one y, as arrays, for `sample_batch`.

    It needs no Python loop over the tables. `stack[i]` is one table's model.

    Args:
        x: The predictors, `(tables, rows)`.
        y: The responses, of the same shape.
        x_err: Standard deviations, in anything that broadcasts to that shape.
        y_err: The same for y.
        corr: The same for the correlation of the two errors.
        rows: Each table's length, if they differ. Entries past it are ignored.
        errors: As for `EIVRegression`, and for every table.
        population: As for `EIVRegression`, and for every table.
        scatter: As for `EIVRegression`, and for every table.
        prior: As for `EIVRegression`, and for every table.

    Raises:
        InputError: If the shapes disagree, or a setting cannot be used.

    Examples:
        >>> import eivjax as ej
        >>> import numpy as np
        >>> true_x, u, e = np.random.default_rng(0).normal(size=(3, 5, 30))
        >>> stack = ej.EIVStack(true_x + 0.3 * u, 2 * true_x + 0.6 * e, x_err=0.3)
        >>> len(stack), stack[0].rows
        (5, 30)
    """

    def __init__(
        self,
        x: Any,
        y: Any,
        *,
        x_err: Any = None,
        y_err: Any = None,
        corr: Any = None,
        rows: Any = None,
        errors: str = "classical",
        population: str = "normal",
        scatter: bool = True,
        prior: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"x": x, "y": y, "x_err": x_err, "y_err": y_err, "corr": corr}
        check_row_order(given | {"rows": rows})
        frames = {name: value for name, value in given.items() if is_frame(value)}
        check_indexes({f"{name}.columns": frame.columns for name, frame in frames.items()})
        for side in "xy":
            given[f"{side}_err"] = _in_unit_of(given[side], given[f"{side}_err"], f"{side}_err")
        given["corr"] = as_fraction(corr, "corr")
        shape = np.shape(y := _floats(y, "y"))
        if len(shape) != 2:
            raise InputError(f"y has shape {shape}. Give an array of tables by rows.")
        self._columns = {
            n: _spread(_floats(v, n), n, shape) for n, v in given.items() if v is not None
        }
        self._rows = _spread(np.asarray(shape[1] if rows is None else rows), "rows", shape[:1])
        if self._rows.dtype.kind not in "iu" or ((self._rows < 0) | (self._rows > shape[1])).any():
            raise InputError(f"rows must be whole numbers from 0 to {shape[1]}.")
        first_cells = {side: given[side][:1, 0] for side in "xy" if unit_of(given[side])}
        prior = in_parameter_units(prior, first_cells, "prior")
        if any(to_floats(copy_of(prior).get(name, 0), name).size > 1 for name in row_priors.NAMES):
            raise InputError("a stack has one prior for all rows. Give a list of models instead.")
        self._options: dict[str, Any] = {
            "errors": errors,
            "population": population,
            "scatter": scatter,
            "prior": prior,
        }
        self.names: list[Any] | range = range(shape[0])
        self._probes = [self._probe(probe) for probe in _PROBES]

    def _probe(self, probe: Floats, rows: int = 4) -> EIVRegression:
        line = np.arange(rows) - (rows - 1) / 2
        x, y = probe[:2, None] + probe[2:, None] * line / line.std()
        bars: dict[str, Any] = {name: 0.1 for name in self._columns if name not in ("x", "y")}
        return EIVRegression(x, y, **bars, **self._options)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, position: int) -> EIVRegression:
        """One table's model, to study it alone."""
        columns = {n: c[position, : self._rows[position]] for n, c in self._columns.items()}
        return EIVRegression(**columns, **self._options)

    def built_from(self) -> list[object]:
        return [self._columns, self._rows, self._options]

    def stacks(self, part: range) -> tuple[list[Stack], dict[int, str]]:
        at = np.array(part)
        lengths = np.array([padded_length(rows) for rows in self._rows[at].tolist()])
        stacks, odd = [], {}
        for length in np.unique(lengths).tolist():
            with np.errstate(all="ignore"):
                stack, plain = self._stack(at[lengths == length], max(length, 16))
            if plain.any():
                stacks.append(stack.select(plain))
            for position in stack.fits.position[~plain].tolist():
                odd[position] = self._model_or_refusal(position)
        # The model itself says what is wrong with a table that is not plain, if anything is.
        others, refused = by_shape(odd)
        return stacks + others, refused

    def _model_or_refusal(self, position: int) -> EIVRegression | InputError:
        try:
            return self[position]
        except InputError as error:
            return error

    def _stack(self, at: Any, length: int) -> tuple[Stack, Any]:
        rows = self._rows[at]
        mask = np.arange(length) < rows[:, None]

        def column(name: str) -> Floats:
            values = self._columns[name][at, :length] if name in self._columns else mask * 0.0
            return np.where(mask, np.pad(values, [(0, 0), (0, length - values.shape[1])]), 0)

        values, bars = (np.stack([column(f"x{s}"), column(f"y{s}")]) for s in ("", "_err"))
        centre = values.sum(axis=2) / rows
        values = (values - centre[..., None]) * mask
        scale = np.sqrt(np.sum(values**2, axis=2) / rows)
        (x, y), (sx, sy) = values / scale[..., None], bars / scale[..., None]
        rho = column("corr")
        shared = rho * (sx > 0)
        own = sy * np.sqrt(1 - shared**2)
        factor = sx, shared * sy, own if self._options["scatter"] else np.where(mask, own, 1)
        plain = (rows >= 3) & ((scale > 1e-60 + 1e-13 * np.abs(centre)) & (scale < 1e60)).all(
            axis=0
        )
        plain &= ((bars >= 0) & (bars < np.inf) & (np.abs(rho) < 0.999999)).all(axis=(0, 2))
        plain &= self._options["scatter"] or ((sy > 0) == mask).all(axis=1)

        like, ones = self._probe(_PROBES[0], length), mask[:, None] * 1.0
        data = jax.tree.map(
            lambda leaf: np.broadcast_to(leaf, (len(at), *np.shape(leaf))), like.data
        )
        origin = -centre[0] / scale[0]
        at_mean = like.prior["intercept_at"] == "mean"
        pairs = zip(factor, data.errors, strict=True)
        data = data._replace(
            x=x[:, None],
            y=y[:, None],
            exact=ones,
            errors=ErrorFactor(*(None if old is None else f[:, None, None] for f, old in pairs)),
            mask=ones[:, 0],
            count=rows * 1.0,
            bases=data.bases
            | {
                "coef": Bases(
                    *(
                        np.eye(2) + np.eye(2, k=1) * (origin * sign)[:, None, None]
                        for sign in (1 - at_mean, 1, -1)
                    )
                )
            },
            exposure=None if data.exposure is None else ones,
        )
        unit, offset = _units([p.quantities for p in self._probes], centre, scale)
        hyper_unit, hyper_offset = _units([p.hypers.layout for p in self._probes], centre, scale)
        labels, stated = like.hypers.layout.labels, prior_names(self._options["prior"] or {})
        own = (like.hypers.values - hyper_offset) / hyper_unit
        hyper = np.where([label in stated for label in labels], own, like.hypers.scaled)
        # A table that is refused may have no finite spread, and must not stop the others.
        x, x_var = (
            np.where(plain[:, None], x, np.arange(length)),
            np.where(plain[:, None], sx**2, 0),
        )
        counted = np.where(plain[:, None], ones[:, 0], 1)
        variance = informative_variance(x, x_var, counted)
        design = np.stack([counted, x], axis=1)
        spreads = default_variances(design, counted / (1 + x_var / variance), data.bases["coef"])
        defaults = {
            "intercept_var": spreads[:, 0],
            "slope_var": spreads[:, 1],
            "true_x_scale": np.sqrt(variance[:, 0]),
        }
        for name in (defaults.keys() & labels) - stated:
            hyper[:, labels.index(name)] = defaults[name]
        factor = like.prior.get("x_err_scale", 1.0)
        faint = could_be_all_error(x, factor**2 * x_var, counted) & ("true_x_scale" in labels)
        plain &= stated.isdisjoint({"joint_cov", "x_err_scale_sd", "y_err_scale_sd"})
        fits = Fits(at, rows, hyper, data, unit, offset, hyper_unit, faint, np.zeros_like(faint))
        return Stack(like, fits, {}), plain


def _units(layouts: list[Layout], centre: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Each unit is a product of powers of the two scales, and each offset a centre or zero."""
    powers = np.round(np.log2([layout.unit for layout in layouts[1:]]))
    shares = np.round([layout.offset for layout in layouts[1:]])
    return np.prod(scale[:, :, None] ** powers[:, None], axis=0), centre.T @ shares


def _in_unit_of(values: Any, errors: Any, argument: str) -> Any:
    """Return error bars that have a unit as plain numbers in the unit of their values."""
    if not unit_of(errors):
        return errors
    if not unit_of(values) and unit_of(errors) != DIMENSIONLESS:
        raise InputError(
            f"{argument} has a unit, and {argument[0]} has none. Give both or neither."
        )
    column = Columns(np.empty((0, 1)), None, (argument[0],), (unit_of(values),))
    converted = in_units_of(errors, column, argument)
    if isinstance(converted, Errors):
        raise InputError(f"a stack takes no relative errors. Give {argument} in the values' unit.")
    return converted


def _floats(value: Any, name: str) -> Floats:
    """A plain array of floats is not copied, since it may be most of the memory."""
    return value if type(value) is np.ndarray and value.dtype == float else to_floats(value, name)


def _spread(array: Any, name: str, shape: tuple[int, ...]) -> Any:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape}.") from None
