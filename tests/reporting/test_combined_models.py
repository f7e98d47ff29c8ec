"""The report's words and figures are right where several columns meet groups and other options."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import eivjax as ej
from eivjax.reporting.names import Names
from eivjax.reporting.words import _assumptions

ROWS = 48
NOISE = np.random.default_rng(0).normal(size=(4, ROWS))
MASS = 5 + NOISE[0]
AGE = 4 + NOISE[1]
LAB = np.arange(ROWS) % 6
FLUX = 1 + 2 * MASS - AGE + 0.3 * NOISE[2]
SIZE = MASS + AGE + 0.3 * NOISE[3]
PREDICTORS = {"mass": MASS, "age, Gyr": AGE}
RESPONSES = {"flux": FLUX, "size": SIZE}
BOTH = {"groups": LAB, "varying": ["intercept", "slope"]}

MODELS = {
    "plane": lambda: ej.EIVRegression(PREDICTORS, FLUX, x_err=0.1, **BOTH),
    "responses": lambda: ej.EIVRegression(MASS, RESPONSES, scatter_df=4, **BOTH),
    "both": lambda: ej.EIVRegression(PREDICTORS, RESPONSES, **BOTH),
    "unnamed": lambda: ej.EIVRegression(MASS[:, None], np.column_stack([FLUX, SIZE]), **BOTH),
    "curve": lambda: ej.CurveRegression(MASS, FLUX, "a + b*x^2", groups=LAB, scatter_df=4),
    "shared": lambda: ej.EIVRegression(
        PREDICTORS, FLUX, x_cov=[[0.02, 0.01], [0.01, 0.02]], y_err=ej.Errors(shared=0.1), **BOTH
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_label_has_words_of_its_own(name):
    model = MODELS[name]()
    names = Names(model)
    labels = [label for label in model.quantities.labels if label not in model.curve_parameters]
    words = [*map(names.quantity, labels), *map(names.setting, model.hypers.layout.labels)]
    assert len(set(words)) == len(words)
    assert [one for one in words if "_" in one or "groups' values" in one] == []


@pytest.mark.parametrize(
    ("name", "label", "words"),
    [
        ("plane", "group_sd[slope[mass]]", "spread of the groups' slopes on mass"),
        ("plane", "group_corr[slope[age, Gyr],intercept]", "heights and slopes on age, Gyr"),
        ("responses", "group_sd[intercept[size]]", "spread of the groups' heights in size"),
        ("responses", "group_sd[slope[size]]", "spread of the groups' slopes of size"),
        ("both", "group_sd[slope[mass,size]]", "spread of the groups' slopes of size on mass"),
        ("both", "slope[mass,size]", "slope of size on mass"),
        ("curve", "group_sd[intercept]", "spread of the groups' offsets"),
    ],
)
def test_a_label_names_its_columns(name, label, words):
    model = MODELS[name]()
    assert label in model.quantities.labels
    assert Names(model).quantity(label).endswith(words)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("plane", "its own intercept and slopes,"),
        ("plane", "its own mean of the true mass and age, Gyr"),
        ("responses", "its own intercepts and slopes,"),
        ("responses", "multivariate Student-t"),
        ("curve", "its own offset,"),
        ("shared", "independent between groups"),
        ("shared", "a covariance matrix within each row"),
    ],
)
def test_the_methods_state_what_was_assumed(name, words):
    assert words in " ".join(_assumptions(MODELS[name]()))


def test_points_are_adjusted_by_their_own_groups_slopes():
    flux = 2 * MASS + (LAB - 2.5) * (AGE - AGE.mean()) + 0.1 * NOISE[2]
    model = ej.EIVRegression(PREDICTORS, flux, groups=LAB, varying="slope")
    axes = ej.plot.data(ej.sample(model, draws=400), Figure().subplots())
    points = np.vstack([one.get_xydata() for one in axes.lines if one.get_linestyle() == "None"])
    assert len(points) == ROWS
    assert np.std(points[:, 1] - 2 * points[:, 0]) < 0.2
