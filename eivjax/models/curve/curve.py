"""A curve, from a formula or a function: its parameters, and its value in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eivjax.errors import InputError
from eivjax.inputs.columns import Columns
from eivjax.models.curve.formula import Formula, read_formula
from eivjax.models.curve.function import Function, read_function
from eivjax.numerics.arrays import Array, array_namespace

MOST_PARAMETERS = 24
_TAKEN = "scatter", "weight", "changepoint", "true_x", "true_y", "x_err", "y_err", "component"


@dataclass(frozen=True)
class Curve:
    """Structure only, so that compiled code may depend on it."""

    expression: Formula | Function
    x: str
    parameters: tuple[str, ...]
    covariates: tuple[str, ...]

    def named(
        self, x: Array, parameters: Sequence[Array] | Array, covariates: Sequence[Array] | Array
    ) -> dict[str, Array]:
        names = self.x, *self.parameters, *self.covariates
        return dict(zip(names, (x, *parameters, *covariates), strict=True))

    def __call__(
        self, x: Array, parameters: Sequence[Array] | Array, covariates: Sequence[Array] | Array
    ) -> Array:
        """Everything broadcasts. It is not finite where the curve is undefined."""
        values = self.named(x, parameters, covariates)
        with np.errstate(all="ignore"):
            found = self.expression(values)
        shape = np.broadcast_shapes(*map(np.shape, values.values()))
        return array_namespace(found).broadcast_to(found, shape)


def read_curve(given: object, x: Columns, y: Columns, covariates: Columns) -> Curve:
    """In a formula x may go by its column's name, and every other new name is a parameter."""
    expression: Formula | Function
    if isinstance(given, str):
        expression = read_formula(given)
        x_name = _name_of_x(expression.names, x.titles[0], covariates.titles)
    elif callable(given):
        expression = read_function(given)
        x_name = expression.names[0]
    else:
        raise InputError(
            "the curve must be a formula, such as 'a*exp(-x/tau)', or a function f(x, a, tau), "
            f"not {type(given).__name__}."
        )
    others = [name for name in expression.names if name != x_name]
    for title in covariates.titles:
        if title not in others:
            raise InputError(
                f"the curve does not use the covariate {title!r}. Give covariates as a table or a "
                "dictionary, under the names that the curve has for them."
            )
    parameters = tuple(name for name in others if name not in covariates.titles)
    _check_parameters(parameters, y.titles[0])
    return Curve(expression, x_name, parameters, covariates.titles)


def _name_of_x(names: Sequence[str], title: str, covariates: Sequence[str]) -> str:
    used = [
        name for name in dict.fromkeys(["x", title]) if name in names and name not in covariates
    ]
    if len(used) > 1:
        raise InputError(
            f"both x and {title} name the predictor. Use one of them, or rename a parameter."
        )
    if not used:
        other = "" if title == "x" else f" or {title if title.isidentifier() else f'`{title}`'}"
        raise InputError(f"the formula does not depend on the predictor. Call that x{other}.")
    return used[0]


def _check_parameters(names: Sequence[str], response: str) -> None:
    if not 0 < len(names) <= MOST_PARAMETERS:
        raise InputError(
            f"the curve has {len(names)} parameters, and needs from 1 to {MOST_PARAMETERS}."
        )
    for name in names:
        if not name.isidentifier():
            raise InputError(
                f"{name!r} in the formula is neither the predictor nor a covariate. Give it as one "
                "(--covariate), or if it is a parameter, give it a name of letters and digits."
            )
        if name in (response, *_TAKEN) or name.startswith(tuple(f"{one}_" for one in _TAKEN)):
            use = "the response" if name == response else "another part of the model"
            raise InputError(f"the curve has a parameter {name!r}, which names {use}. Rename it.")
