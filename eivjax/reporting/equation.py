"""The fitted equation, written about a pivot at which its errors are uncorrelated."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from eivjax.formatting import estimate, listed
from eivjax.inputs.columns import Columns
from eivjax.numerics.arrays import Floats
from eivjax.protocol.forecast import Predictor
from eivjax.reporting import latex
from eivjax.reporting.typeset import right_side, typeset
from eivjax.sampling.fit import Fit

_SLACK = 0.04  # Rounding a pivot may leave a correlation of half this.


class Equation(NamedTuple):
    text: str
    latex: str
    remark: str


def figure_of(draws: Floats) -> str:
    """The mean and the standard deviation, or the one value of a fixed parameter."""
    return estimate(draws.mean(), draws.std(ddof=1)) if np.ptp(draws) else f"{draws[0]:.12g}"


def pivots(intercept: Floats, slopes: Floats) -> Floats:
    """Where the line's height is uncorrelated with every slope, to as few digits as keep it so.

    ``slopes`` is ``(draws, predictors)``. A fixed slope needs no pivot, and gets zero.
    """
    found, moving = np.zeros(slopes.shape[1]), np.ptp(slopes, axis=0) > 0
    if not (moving.any() and np.ptp(intercept)) or len(intercept) <= moving.sum() + 1:
        return found
    sd = slopes[:, moving].std(axis=0)
    scaled = (slopes[:, moving] - slopes[:, moving].mean(axis=0)) / sd
    exact = -np.linalg.lstsq(scaled, intercept - intercept.mean())[0] / sd
    left = np.std(intercept + slopes[:, moving] @ exact)
    if left > 0:
        places = np.floor(np.log10(_SLACK * left / sd / math.sqrt(len(sd))))
        found[moving] = [round(p, -int(n)) for p, n in zip(exact, places, strict=True)]
    return found


def _line(y: str, titles: Sequence[str], intercept: Floats | None, slopes: Floats) -> Equation:
    at = np.zeros(len(titles)) if intercept is None else pivots(intercept, slopes)
    plain, tex = [], []
    if intercept is not None:
        height = f"({figure_of(intercept + slopes @ at)})"
        plain, tex = [height], [latex.numbers(height)]
    for title, pivot, slope in zip(titles, at, slopes.T, strict=True):
        factor, name = f"({figure_of(slope)})", latex.symbol(title)
        shift = f" {'-' if pivot > 0 else '+'} {abs(pivot):.15g}"
        plain.append(f"{factor} \N{MULTIPLICATION SIGN} {f'({title}{shift})' if pivot else title}")
        name = f"({name}{latex.numbers(shift)})" if pivot else name
        tex.append(rf"{latex.numbers(factor)}\,{name}")
    remark = ""
    if at.any():
        remark = (
            "The line is written about a pivot, at which its height is uncorrelated with each "
            "slope. So the first term is not the intercept at zero."
        )
    return Equation(f"{y} = {' + '.join(plain)}", f"{latex.symbol(y)} = {' + '.join(tex)}", remark)


def _titles(columns: Columns) -> list[str]:
    """A name such as B-V gets brackets, or it would be read as part of the equation."""
    titles = []
    for title, origin in zip_longest(columns.titles, columns.origins):
        words = f"{title} in days from {origin}" if origin else title
        titles.append(f"[{words}]" if re.search("[-+=<>]", words) else words)
    return titles


def _lines(fit: Fit, table: Predictor) -> Iterator[Equation]:
    draws, segments = fit.draws, fit.model.segments is not None
    count, responses = math.prod(fit.shape), table.y.titles * (2 if segments else 1)
    terms = [(n, c) for n, c in (("slope", table.x), ("coef", table.covariates)) if c and c.width]
    titles = [title for _, columns in terms for title in _titles(columns)]
    slopes = np.hstack([draws[name].reshape(count, c.width, len(responses)) for name, c in terms])
    for j, y in enumerate(responses):
        intercept = draws["intercept"].reshape(count, -1)[:, j] if "intercept" in draws else None
        where = (" before the change", " after the change")[j] if segments else ""
        line = _line(y + where, titles, intercept, slopes[..., j])
        if segments and j and (none := np.mean(draws["changepoint"] == fit.model.rows)) > 0.005:
            doubt = f"In {none:.0%} of the draws nothing changes, and the second line is its prior."
            line = line._replace(remark=doubt)
        yield line


def _curve(fit: Fit, table: Predictor) -> Equation:
    names, (x,), (y,) = fit.model.curve_parameters, _titles(table.x), table.y.titles
    formula = fit.model.description.arguments.get("curve")
    if not isinstance(formula, str):
        formula = f"f(x, {', '.join(names)})"
    figures = {name: figure_of(fit.draws[name].ravel()) for name in names}
    values = [f"{name} = {figure}" for name, figure in figures.items()]
    tex = [f"{latex.symbol(name)} = {latex.numbers(figure)}" for name, figure in figures.items()]
    if "x" in (*names, *(table.covariates.titles if table.covariates else ())):
        x = "x"  # The formula's x is then not the predictor.
    return Equation(
        f"{y} = {right_side(formula)}, with {listed(values, len(values))}",
        r", \quad ".join([f"{latex.symbol(y)} = {typeset(formula, x)}", *tex]),
        "The parameters' errors are correlated: use predict for the error of the curve itself.",
    )


def equations(fit: Fit) -> list[Equation]:
    """One for each response or segment. None for a model whose coefficients mean little."""
    table = fit.model.predictor
    if table is None or math.prod(fit.shape) < 2:
        return []
    if fit.model.curve_parameters:
        found = [_curve(fit, table)]
    else:
        found = list(_lines(fit, table)) if table.straight and "slope" in fit.draws else []
    if fit.model.grouped:
        return [
            one._replace(remark=f"This is the mean of all groups. {one.remark}") for one in found
        ]
    return found
