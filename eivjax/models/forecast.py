"""Forecasts of the linear models, at an x that is exact or noisy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eivjax.errors import InputError, unknown_name
from eivjax.models.columns import Columns, read_columns, to_floats
from eivjax.models.eiv.data import ErrorFactor
from eivjax.models.eiv.error_bars import factor_errors
from eivjax.models.equation import Equation
from eivjax.protocol.forecast import Law, NewRows, Values
from eivjax.protocol.layout import Floats

Component = tuple[Any, Any, Any]
"""A share, a mean ``(draws, rows, predictors)`` and a covariance, of the true x."""
Population = Callable[[Values, Values, Floats], list[Component]]
"""Takes the draws, the hyperparameters and the new covariates."""


def read_like(value: Any, argument: str, titles: tuple[str, ...], named: bool) -> Columns:
    """New values for fitted columns. If both have names, they are matched by name."""
    if value is None:
        raise InputError(
            f"the fit has {argument} ({', '.join(titles[:30])}). Give their new values."
        )
    tabular = isinstance(value, Mapping) or hasattr(value, "columns")
    if not tabular and not isinstance(value, Columns):
        shape = to_floats(value, argument).shape
        if shape == () or (len(titles) > 1 and shape == (len(titles),)):
            names = getattr(value, "index", None)
            by_name = named and hasattr(names, "names")
            value = dict(value) if by_name else to_floats(value, argument).reshape(1, -1)
            tabular = by_name
    if tabular:
        keys = {str(key): key for key in (value if isinstance(value, Mapping) else value.columns)}
        if named or set(titles) <= keys.keys():
            for title in (title for title in titles if title not in keys):
                raise unknown_name(
                    f"column of the new {argument}", title, keys, "The fit needs it."
                )
            keys = {title: keys[title] for title in titles}
        value = {name: np.atleast_1d(value[key]) for name, key in keys.items()}
    columns = read_columns(value, argument)
    if columns.width != len(titles) or not len(columns.values):
        raise InputError(
            f"the new {argument} has {len(columns.values)} rows of {columns.width} columns, and "
            f"the fit needs one or more rows of {len(titles)}."
        )
    return columns


def has_names(columns: Columns) -> bool:
    """Whether its columns came with names, and not just positions."""
    return columns.axis is not None and tuple(columns.axis) == columns.titles


def new_errors(new: NewRows, x: Columns, responses: int) -> ErrorFactor:
    y = Columns(np.zeros((len(x.values), responses)), None, ("y",) * responses)
    return factor_errors(
        x, y, x_err=new.x_err, y_err=new.y_err, x_cov=new.x_cov, y_cov=None, corr=new.corr
    )


def scaled_errors(errors: ErrorFactor, draws: Values, hyper: Values, rows: slice) -> ErrorFactor:
    """The factors on the fit's error bars apply to the new ones too. The draws become an axis."""
    factors = {
        side: hyper.get(f"{side}_err_scale", 1.0)
        * np.reshape(draws.get(f"{side}_err_factor", 1.0), (-1, 1, 1, 1))
        for side in "xy"
    }
    return ErrorFactor(
        *(f if f is None else factors[s] * f[rows] for s, f in zip("xyy", errors, strict=True))
    )


def add_errors(
    law: Law, slope: Any, x: Floats, errors: ErrorFactor, population: list[Component]
) -> Law:
    """From the law at an exact x to that at a measured one, with its y errors.

    ``slope`` is ``(draws, predictors, responses)``. Berkson errors have an empty ``population``.
    """
    variance = law.variance if errors.y is None else law.variance + np.sum(errors.y**2, axis=3)
    if errors.x is None:
        return law._replace(variance=variance)
    # How the standard normals behind the x errors enter y: (draws, rows, predictors, responses).
    load = -np.einsum("...ij,...im->...jm", errors.x, slope[:, None])
    load = load if errors.xy is None else load + errors.xy.swapaxes(2, 3)
    variance = variance + np.sum(load**2, axis=2)
    shared = np.einsum("...ij,...jm->...im", errors.x, load)
    parts = []
    for share, mean, covariance in population:
        total = covariance[:, None] + errors.x @ errors.x.swapaxes(2, 3)
        offset = (x - mean)[..., None]
        inverse, volume = (
            (1 / total, total[..., 0])
            if x.shape[1] == 1
            else (np.linalg.inv(total), np.linalg.det(total)[..., None])
        )
        pull = np.sum(inverse * offset, axis=2)[..., None]
        log_chance = np.log(share) - (np.log(volume) + np.sum(pull * offset, axis=2)) / 2
        explained = np.einsum("...im,...ij,...jm->...m", shared, inverse, shared)
        parts.append((log_chance, law.mean + np.sum(shared * pull, axis=2), variance - explained))
    if len(parts) < 2:
        return (
            law._replace(mean=parts[0][1], variance=parts[0][2])
            if parts
            else law._replace(variance=variance)
        )
    logs, means, variances = (
        np.stack(np.broadcast_arrays(*part)) for part in zip(*parts, strict=True)
    )
    chances = np.exp(logs - logs.real.max(axis=0))
    chances /= chances.sum(axis=0)
    mean = np.sum(chances * means, axis=0)
    spread = np.sum(chances * (variances + (means - mean) ** 2), axis=0)
    return law._replace(mean=mean, variance=spread, parts=(chances, means, variances))


def sample_population(line: Equation) -> Population:
    """Where the fit's x is exact, its own spread about the covariates is the population."""
    x, covariates = line.terms["slope"].values, line.terms["coef"].values
    middle, scale = covariates.mean(axis=0), covariates.std(axis=0)
    design = (covariates - middle) / np.where(scale > 0, scale, np.inf)
    coef = np.linalg.lstsq(design, x - x.mean(axis=0))[0]
    offsets = x - x.mean(axis=0) - design @ coef
    covariance = offsets.T @ offsets / (len(x) - 1 - len(coef))
    coef = coef / np.where(scale > 0, scale, np.inf)[:, None]
    return lambda draws, hyper, new: [
        (1.0, x.mean(axis=0) + (new - middle) @ coef, covariance[None])
    ]


class LinearForecast:
    """``population`` is None for Berkson errors. ``uses`` are hyperparameters that may be read."""

    def __init__(
        self, new: NewRows, line: Equation, population: Population | None, uses: tuple[str, ...]
    ) -> None:
        slope, coef = line.terms["slope"], line.terms["coef"]
        x = read_like(new.x, "x", slope.titles, has_names(slope))
        self.x, self.rows, self.responses = x.values, len(x.values), line.axis
        self.covariates = np.zeros((self.rows, 0))
        if coef.width:
            given = read_like(new.covariates, "covariates", coef.titles, has_names(coef)).values
            if len(given) not in (1, self.rows):
                raise InputError(f"covariates has {len(given)} rows where x has {self.rows}.")
            self.covariates = np.broadcast_to(given, (self.rows, coef.width))
        elif new.covariates is not None:
            raise InputError("the fit has no covariates. Leave them out.")
        self.width = len(line.response.scale)
        self.errors = new_errors(new, x, self.width)
        self.observed, self.population, self.uses = new.observed, population, uses

    def slope(self, draws: Values) -> Any:
        return draws["slope"].ravel() if self.width == self.x.shape[1] == 1 else None

    def __call__(self, draws: Values, hyper: Values, rows: slice) -> Law:
        count, x, covariates = len(draws["slope"]), self.x[rows], self.covariates[rows]

        def matrix(name: str) -> Any:
            return draws[name].reshape(count, -1, self.width)

        mean = np.einsum("ri,dim->drm", x, matrix("slope"))
        if "coef" in draws:
            mean += np.einsum("ri,dim->drm", covariates, matrix("coef"))
        if "intercept" in draws:
            mean += matrix("intercept")
        law = Law(mean, 0.0)
        if self.observed and "scatter" in draws:
            # A joint model lists the scatter of y first.
            scatter = draws["scatter"].reshape(count, 1, -1)[..., : self.width]
            df = (hyper | draws).get("scatter_df", hyper.get("df"))
            law = (
                Law(mean, scatter**2)
                if df is None
                else Law(mean, 0.0, scatter, np.reshape(df, (-1, 1, 1)))
            )
        shrinks = self.errors.x is not None and self.population
        population = shrinks(draws, hyper, covariates) if shrinks else []
        errors = scaled_errors(self.errors, draws, hyper, rows)
        return add_errors(law, matrix("slope"), x, errors, population)
