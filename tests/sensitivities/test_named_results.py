"""``of`` and ``--of``: the verdict, the report and the methods lead with the user's result."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.cli import main
from tests.support.cases import LINE, assert_within


def crossing(parameters):
    return -parameters["intercept"] / parameters["slope"]


@pytest.fixture(scope="module")
def fit():
    return ej.sample(ej.EIVRegression(**LINE))


def figures(sentence):
    """The mean, the sd and the interval's ends."""
    numbers = re.findall(r"-?\d+\.\d+", sentence.partition(" is ")[2])
    return [float(number) for number in numbers]


def test_a_function_is_summarised_from_the_draws(fit):
    sentence = ej.verdict(fit, {"x0": crossing})[1]
    draws = crossing(fit.draws)
    expected = [draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])]
    assert sentence.startswith("The estimate of x0 is")
    assert figures(sentence) == pytest.approx(expected, abs=1e-4)


def test_a_numpy_function_gives_what_a_jax_one_does(fit):
    by_jax = ej.sensitivity(fit, of={"f": lambda p: np.e ** p["slope"]})
    by_numpy = ej.sensitivity(fit, of={"f": lambda p: np.exp(p["slope"])})
    pd.testing.assert_frame_equal(by_jax.jacobian, by_numpy.jacobian, rtol=1e-6)


def test_a_prediction_has_the_interval_of_predict(fit):
    sentence = ej.verdict(fit, {"new y": ej.Prediction(1.0, y_err=0.3)})[1]
    expected = ej.predict(fit, 1.0, y_err=0.3).iloc[0]
    error = expected["sd"] / fit.summary()["ess"].min() ** 0.5
    mean, sd, low, high = figures(sentence)
    assert_within(np.array([mean, sd]), expected[["mean", "sd"]].to_numpy(), error)
    assert_within(np.array([low, high]), expected[["q2.5", "q97.5"]].to_numpy(), 2.7 * error)


def test_a_ratio_whose_denominator_may_be_zero_leads_with_its_median(fit):
    centre = fit.draws["slope"].mean()
    sentence = ej.verdict(fit, {"wild": lambda p: 1 / (p["slope"] - centre)})[1]
    assert sentence.startswith("The median of wild is")


def test_results_of_several_kinds_are_differentiated_together(fit):
    new_row = ej.Prediction(1.0, x_err=0.3)
    parts = ["scatter", {"x0": crossing}, new_row]
    together = ej.sensitivity(fit, of=parts).jacobian
    apart = pd.concat([ej.sensitivity(fit, of=part).jacobian for part in parts])
    pd.testing.assert_frame_equal(together, apart, rtol=1e-8)


@pytest.mark.parametrize(
    ("of", "words"),
    [
        ("slop", "Did you mean 'slope'"),
        ({"slope": crossing}, "name of a parameter"),
        ({"x0": "-intercept/slope"}, "and not str"),
        ({}, "empty"),
        ([ej.Prediction(1.0), ej.Prediction(2.0)], "two results called"),
        (lambda p: None, "Return a number"),
    ],
)
def test_a_result_that_cannot_be_used_is_refused(fit, of, words):
    with pytest.raises(ej.InputError, match=words):
        ej.verdict(fit, of)


def test_the_report_and_its_methods_lead_with_the_result(fit, tmp_path):
    name = "<b>x0</b>"
    page = ej.report(fit, tmp_path / "r.html", of={name: crossing}).read_text()
    assert name not in page
    verdict = html.unescape(re.search(r'<div id="verdict".*?</div>', page, re.S)[0])
    methods = html.unescape(re.search(r'id="methods">(.*?)</p>', page, re.S)[1])
    assert f"The estimate of {name} is" in verdict
    assert "estimate of the slope" not in verdict
    assert methods.startswith(f"The estimate of {name} is")
    assert f"the largest effect on the result is that {name} moves" in methods


@pytest.fixture
def command(tmp_path):
    pd.DataFrame(LINE).to_csv(tmp_path / "t.csv", index=False)
    return ["fit", str(tmp_path / "t.csv"), "--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err"]


def test_the_command_takes_labels_formulas_and_the_line_at_some_x(fit, command, capsys):
    asked = ["--of=x0=-intercept/slope", "--of=y(2)", "--of=scatter"]
    assert main([*command, *asked, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    draws = fit.draws
    expected = {
        "x0": crossing(draws),
        "y(2)": draws["intercept"] + 2 * draws["slope"],
        "scatter": draws["scatter"],
    }
    assert list(printed["results"]) == list(expected)
    for name, values in expected.items():
        assert printed["results"][name]["mean"] == pytest.approx(values.mean(), rel=1e-6)
    assert printed["verdict"][1].startswith("The estimate of x0 is")


@pytest.mark.parametrize(
    ("entry", "words"),
    [("slop", "NAME=FORMULA"), ("f=slop*2", "Did you mean"), ("y(a)", "a number"), ("f=2", "no p")],
)
def test_the_command_refuses_a_bad_result_before_it_samples(
    command, capsys, monkeypatch, entry, words
):
    monkeypatch.setattr(ej, "sample", None, raising=False)
    assert main([*command, f"--of={entry}"]) == 2
    assert words in capsys.readouterr().err
