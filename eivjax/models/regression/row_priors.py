"""A prior of its own for each row's true x: the k_i and K_i of Brown (2024), equation 4.

Like error bars, these belong to the table, and two hyperparameters move them all at once. So the
prior does not grow with the table.
"""

from typing import NamedTuple

import numpy as np

from eivjax.errors import InputError, RowError
from eivjax.inputs.columns import Columns, Table, as_columns, is_tabular, to_floats
from eivjax.models.parts.equation import DEFAULT_SD, Scaled
from eivjax.models.parts.row_law import Population
from eivjax.numerics import linalg
from eivjax.numerics.arrays import Array, Floats, Integers, Named, array_namespace
from eivjax.numerics.padding import rows_last
from eivjax.protocol.hyperparameters import Hyper, hyper
from eivjax.protocol.layout import block, finite_array

NAMES = MEAN, VARIANCE = "true_x_mean", "true_x_var"
SHIFT, FACTOR = "true_x_mean_shift", "true_x_var_scale"


def _array(value: Table, name: str) -> Floats:
    named = isinstance(value, Columns) or is_tabular(value)
    return as_columns(value, name).values if named else to_floats(value, name)


def take_row_priors(prior: dict[str, object], rows: int, width: int) -> dict[str, Floats]:
    """Remove from ``prior`` those of its two names that have an entry for each row."""
    found = {name: _array(prior[name], name) for name in NAMES if name in prior}
    for name, array in found.items():
        if array.ndim and len(array) not in (1, width, rows):
            raise InputError(
                f"prior {name!r} has {len(array)} entries. Give one for all rows, or one for each "
                f"of the {rows}."
            )
    by_row = {name: a for name, a in found.items() if a.ndim and len(a) == rows > max(width, 1)}
    for name in by_row:
        del prior[name]
    return by_row


class RowPriors(NamedTuple):
    """In the user's units."""

    mean: Floats  # (rows, p)
    covariance: Floats  # (rows, p, p)

    def scaled(self, x: Scaled) -> Population:
        covariance = rows_last(self.covariance / np.outer(x.scale, x.scale))
        covariance[..., len(self.mean) :] = np.eye(len(x.scale))[..., None]
        return Population(rows_last((self.mean - x.centre) / x.scale), covariance)


def read_row_priors(
    by_row: dict[str, Floats], prior: dict[str, object], x: Columns, kept: Integers
) -> RowPriors | None:
    """One of the two may be for all rows, and is then removed from ``prior``, or left out."""
    if not by_row:
        return None
    defaults = {MEAN: x.values.mean(axis=0), VARIANCE: (DEFAULT_SD * x.values.std(axis=0)) ** 2}
    given = {name: array[kept] for name, array in by_row.items()}
    for name in defaults.keys() - given.keys():
        given[name] = finite_array("prior", name, prior.pop(name, defaults[name]))[None]
    for name, array in given.items():
        _refuse(name, ~np.isfinite(array), "has no finite value", "Fill it in, or drop the row.")
    mean, covariance = _means(given[MEAN], x.width), _covariances(given[VARIANCE], x.width)
    return RowPriors(*(np.broadcast_to(a, (len(kept), *a.shape[1:])) for a in (mean, covariance)))


def _refuse(name: str, bad: Array, fault: str, remedy: str) -> None:
    if len(rows := np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))):
        if len(bad) == 1:
            raise InputError(f"prior {name!r} {fault}. {remedy}")
        raise RowError(f"prior {name!r} {fault}", int(rows[0]), f". {remedy}")


def _means(array: Floats, width: int) -> Floats:
    if array.shape[1:] == (width,) or (array[0].size == 1 and 1 in (width, len(array))):
        return np.broadcast_to(array.reshape(len(array), -1), (len(array), width))
    raise InputError(f"prior {MEAN!r} needs a column for each of the {width} in x.")


def _covariances(array: Floats, width: int) -> Floats:
    if array.shape[1:] == (width,) or array[0].size == 1:
        array = array.reshape(len(array), -1, 1) * np.eye(width)
    if array.shape[1:] != (width, width):
        raise InputError(
            f"prior {VARIANCE!r} needs, for each row, a variance for each of the {width} columns "
            "of x, or their covariance matrix."
        )
    variances = np.einsum("nii->ni", array)
    remedy = "Give a variance. For a true x that is known, give it as x with an error bar of zero."
    _refuse(VARIANCE, variances <= 0, "is not positive", remedy)
    unit = array / np.sqrt(variances[:, None]) / np.sqrt(variances[..., None])
    remedy = "Give a covariance matrix."
    _refuse(VARIANCE, np.abs(unit - unit.swapaxes(1, 2)) > 1e-8, "is not symmetric", remedy)
    _refuse(VARIANCE, np.linalg.eigvalsh(unit) < 1e-15, "is not positive definite", remedy)
    return array


def common_hypers(x: Columns) -> list[Hyper]:
    return [
        hyper(block(SHIFT, x.axis), "mean", 0.0, FACTOR),
        hyper(block(FACTOR, x.axis), "variance", 1.0),
    ]


def moved(stated: Population, hyper: Named, mask: Array) -> Population:
    """Each mean moves by ``SHIFT`` of its own stated sds, and each variance by the ``FACTOR``."""
    # In a batch's checks the hyperparameters have the batch axes of the rows.
    shift, factor = (hyper[name].reshape(-1, *mask.shape[:-1], 1) for name in (SHIFT, FACTOR))
    xp = array_namespace(stated, hyper)
    sd, stretch = xp.sqrt(linalg.diagonal(stated.covariance)), xp.sqrt(factor)
    covariance = stated.covariance * stretch * stretch[:, None]
    return Population((stated.mean + shift * sd) * mask, covariance)


def pooled(own: Population, rows: int) -> Population:
    """A new row has no prior of its own. It gets the moments of the table's, taken together."""
    means = own.mean[:, :rows]
    offsets = means - means.mean(axis=1, keepdims=True)
    spreads = own.covariance[..., :rows] + offsets[:, None] * offsets
    return Population(means.mean(axis=1, keepdims=True), spreads.mean(axis=2))
