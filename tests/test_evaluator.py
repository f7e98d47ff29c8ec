"""Cutting a long table into pieces changes no model's densities."""

import numpy as np
import pytest

import eivjax as ej
from eivjax import evaluator
from eivjax.evaluator import log_densities
from eivjax.sampling.fit import run_of
from tests.support.cases import LINE, slow_but
from tests.support.models import MODELS, X, Y, Z

ROW = np.arange(46)
CASES = {name: make for name, make in MODELS.items() if name != "own"} | {
    "limits and lumps": lambda: ej.EIVRegression(
        **LINE, y_upper=ROW % 5 == 0, population="mixture", components=2
    ),
    "outliers and gaps": lambda: ej.EIVRegression(
        **LINE | {"x": np.where(ROW % 9 == 0, np.nan, X)}, scatter_df=4, missing="infer"
    ),
    "replicates": lambda: ej.EIVRegression(
        X, Y, y_err=0.3, x_replicates=[X + 0.2 * (Z - X), X - 0.1 * (Z - X)]
    ),
}


@pytest.mark.parametrize("name", slow_but("changepoint", CASES))
def test_pieces_change_no_density(name, monkeypatch, x64):
    model = CASES[name]()
    fit = ej.sample(model, draws=100, burn_in=50)

    def found():
        rows = 0
        if model.row_likelihood:
            # A refit is a run of its own, whose draws a difference in rounding can change.
            influence = ej.influence(fit)
            rows = influence.change[~influence.refitted].to_numpy()
            assert len(rows) > model.rows / 2
        return log_densities(model, run_of(fit).draws), rows

    whole = found()
    monkeypatch.setattr(evaluator, "_PIECE", 16)
    for cut, expected in zip(found(), whole, strict=True):
        np.testing.assert_allclose(cut, expected, rtol=1e-8, atol=1e-10)
