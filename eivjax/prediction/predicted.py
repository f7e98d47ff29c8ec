"""Predictions as outputs to differentiate.

A prediction can depend on a hyperparameter through the draws, and also directly, as on a fixed
population. Both derivatives are taken by a complex step, which is exact to rounding.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from eivjax.errors import InputError, check_choice
from eivjax.inputs.column_names import is_series, names_of
from eivjax.inputs.columns import Columns, Table
from eivjax.inputs.error_parts import new_bars
from eivjax.inputs.labels import match_labels
from eivjax.inputs.units import in_units_of
from eivjax.numerics.arrays import Array, Floats, Integers, Tree
from eivjax.prediction.relative import WithRelativeError
from eivjax.protocol.forecast import NewRows, Predictive
from eivjax.protocol.layout import block
from eivjax.protocol.model import Model
from eivjax.protocol.target import Target

_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Prediction:
    """The arguments of ``predict``, to pass to ``sensitivity`` as ``of``.

    Args:
        x_new: The new values of the predictors.
        kind: "observation" for a new y, or "line" for the line itself.
        x_err, x_cov: The new x's errors. Without them it is the true x.
        y_err, corr: The new y's error bars, and their correlation with those of x.
        covariates: Their new values, if the fit has any.
        segment: Of a changepoint model, 1 or 2.
        groups: For a fit with groups, one label, or one for each row.

    >>> import eivjax as ej
    >>> fit = ej.sample(ej.LinearRegression([1, 2, 3, 4, 5, 6], [2.1, 3.9, 6.2, 7.9, 10.2, 11.8]))
    >>> list(ej.sensitivity(fit, of=Prediction(3.5)).jacobian.index)
    ['prediction[0]']
    """

    x_new: Table
    _: KW_ONLY
    kind: str = "observation"
    x_err: Table = None
    y_err: Table = None
    x_cov: Table = None
    corr: Table = None
    covariates: Table = None
    segment: int | Integers | None = None
    groups: Table = None


def variance_of(law: Predictive) -> Floats:
    if law.t_scale is None:
        return law.variance
    with np.errstate(divide="ignore"):
        return law.variance + law.t_scale**2 * law.df / np.maximum(law.df - 2, 0)


def sample_from(law: Predictive, seed: int, copies: int = 1) -> Floats:
    """``(copies, draws, rows, responses)``. The rows share their noise, so a band is smooth."""
    random, shape = np.random.default_rng(seed), (copies, len(law.mean), 1, 1)

    def uniforms() -> Floats:
        size = copies * len(law.mean)
        return ((random.permutation(size) + 0.5) / size).reshape(shape)

    mean, variance = law.mean, law.variance
    if law.component is not None:
        mean, variance = law.component(uniforms())
    drawn = mean + np.sqrt(np.where(np.real(variance) > 0, variance, 0)) * ndtri(uniforms())
    if law.t_scale is None:
        return drawn
    u, df = uniforms(), np.real(law.df)
    t = stdtrit(df, u)
    if np.imag(law.df).any():
        by_df = (stdtrit(df * 1.0001, u) - stdtrit(df * 0.9999, u)) / (2e-4 * df)
        t = t + 1j * np.imag(law.df) * by_df
    return drawn + law.t_scale * t


def _matched_options(asked: Prediction, fitted: dict[str, Columns | None]) -> dict[str, Table]:
    """Return the new rows' arguments, with their named columns in the order of the fit's."""
    options = {name: getattr(asked, name) for name in NewRows._fields[2:]} | {"x": asked.x_new}
    names = {side: names_of(columns) for side, columns in fitted.items()}
    names["x"] = names["x"] or names_of(asked.x_new)
    # One new row may be a Series, whose index then names columns and not rows.
    for side in "x", "covariates":
        if is_series(options[side]) and len(names[side]) > 1:
            is_one_row = set(names[side]) <= set(map(str, options[side].index))
            options[side] = dict(options[side]) if is_one_row else options[side]
    return match_labels(options, names)


class Predicted(Target):
    """The mean of each new y given a draw or, if ``noisy``, a draw of that y."""

    def __init__(
        self, model: Model, asked: Prediction, noisy: bool, label: str | None = None
    ) -> None:
        check_choice("kind of prediction", asked.kind, ("observation", "line"))
        if (predictor := model.predictor) is None:
            raise InputError(f"a {type(model).__name__} does not say how to predict new rows.")
        fitted = {"x": predictor.x, "y": predictor.y, "covariates": predictor.covariates}
        asked = replace(asked, covariates=predictor.completed(asked.covariates, asked.groups))
        options = _matched_options(asked, fitted)
        for name, value in options.items():
            like = fitted.get(name.partition("_")[0])
            options[name] = in_units_of(value, like, name, 1 + (name == "x_cov"))
        self.model = model
        self.noisy = noisy
        self.reads_rows = asked.groups is not None
        self.forecast = predictor.forecast(NewRows(observed=asked.kind == "observation", **options))
        blank = Columns(np.zeros((self.forecast.rows, predictor.y.width)), None, predictor.y.titles)
        if (share := new_bars(options["y_err"], "y_err", blank)[1]) is not None:
            self.forecast = WithRelativeError(self.forecast, share)
        is_single = label is not None and self.forecast.rows == 1
        rows = None if is_single else list(map(str, range(self.forecast.rows)))
        outputs = block(label or "prediction", rows, self.forecast.responses)
        self.labels, self.unit, self.offset = list(outputs.labels), outputs.unit, outputs.offset
        layout = model.hypers.layout
        self.uses = [
            i for n in self.forecast.uses if n in layout.blocks for i in layout.find(n, "")
        ]

    def params(self, draws: Array) -> Tree:
        """Those of draws with any leading axes, as a forecast takes them."""
        flat = draws.reshape(-1, draws.shape[-1])
        return self.model.priors.restore(np.ascontiguousarray(flat.T)[..., None], self.model.data)

    def law(self, draws: Array, moving: int | None = None) -> Predictive:
        """``moving`` is a hyperparameter that takes the complex step."""
        hypers, values = self.model.hypers, self.model.hypers.scaled
        if moving is not None:
            values = values + 1j * _STEP * (np.arange(len(values)) == moving)
        return self.forecast(self.params(draws), hypers.layout.split(values), slice(None))

    def _outputs(self, draws: Array, moving: int | None = None) -> Floats:
        law = self.law(draws, moving)
        # The same draws meet the same noise, so that values and tangents belong together.
        seed = zlib.crc32(draws[..., -1].real.tobytes())
        return (sample_from(law, seed) if self.noisy else law.mean).reshape(*draws.shape[:2], -1)

    def values(self, draws: Floats) -> Floats:
        return self._outputs(draws)

    def within(self, draws: Floats) -> Floats:
        """The variance that ``values`` leaves out, where it is finite."""
        if self.noisy:
            return np.zeros(len(self.labels))
        flat = draws.reshape(-1, draws.shape[2])
        law = self.law(flat[:: len(flat) // 2000 + 1])
        variance = variance_of(law if law.df is None or law.df.min() > 2 else law._replace(df=1e9))
        return np.asarray(np.broadcast_to(variance, law.mean.shape).mean(axis=0).ravel())

    def tangents(self, draws: Floats, moved: Floats) -> Floats:
        # A tangent in a prior's far tail can be huge or tiny, so each is brought to unit size.
        sizes = np.abs(moved).max(axis=(1, 2, 3)).clip(min=1e-200)
        stepped = (draws + 1j * (_STEP / s) * one for s, one in zip(sizes, moved, strict=True))
        found = np.stack([self._outputs(point).imag for point in stepped])
        return found / _STEP * sizes[:, None, None, None]

    def direct_terms(self, draws: Floats, wrt: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        for place, hyperparameter in enumerate(wrt):
            if hyperparameter in self.uses:
                yield place, self._outputs(draws, hyperparameter).imag / _STEP
