"""The checks of groups, sets, understated bars, a skewed x and changepoints, and their wording."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from benchmarks import silent_misfits as misfits
from eivjax.checks.examine import _examine
from eivjax.checks.population import _chance_of_skewness
from eivjax.cli import main
from eivjax.protocol.residuals import Residuals, RowGroups, RowSets, exact
from tests.support.cases import slow_but

# Each is plain at this size. The benchmark measures how often one of about half of it is named.
PLAIN = {
    "offsets that go with the groups' mean x": 1.2,
    "slopes that differ between groups": 0.5,
    "understated relative errors": 0.1,
    "subjects with offsets": 0.6,
    "a skewed x under a curve": 1.0,
    "many weak instruments": 40,
    "a second change": 1.0,
    "a steady drift": 2.0,
}


@pytest.mark.parametrize("name", slow_but("slopes that differ between groups", PLAIN))
def test_a_plain_misfit_is_named(name):
    misfit = misfits.MISFITS[name]
    fit = ej.sample(misfit.model(np.random.default_rng(0), PLAIN[name]), precision=0.05)
    assert misfits.is_named(misfit, fit), fit.warnings


FITS = 2000
INDEX = np.arange(10).repeat(6)[None]


def null_p_values(name, variance=1.0, scatter=0.5, **links):
    random = np.random.default_rng(0)
    shape = FITS, INDEX.size
    x = random.normal(size=shape) + random.normal(size=(FITS, 10))[:, INDEX[0]]
    variance = np.broadcast_to(variance, shape)
    residual = random.normal(0, np.sqrt(variance))
    effects = random.normal(size=(FITS, 10))[:, INDEX[0]]
    if "groups" in links:
        links["groups"] = RowGroups(INDEX, effects, [x])
    if "sets" in links:
        links["sets"] = RowSets(INDEX, residual + effects, np.ones(shape))
    found = Residuals(
        residual,
        variance,
        np.full(shape, scatter),
        np.ones(shape, bool),
        residual,
        [exact(1 + 0 * x), exact(x)],
        [exact(x)],
        **links,
    )
    with np.errstate(all="ignore"):
        return _examine(found, 0.01).outcomes[name].p_value


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("group means", {"groups": True}),
        ("group slopes", {"groups": True}),
        ("set offsets", {"sets": True}),
        ("bars too small", {"variance": 0.5 + np.geomspace(0.01, 100, INDEX.size)}),
    ],
)
def test_a_true_model_gets_about_uniform_p_values(name, settings):
    p_values = null_p_values(name, **settings)
    for level in 0.01, 0.1:
        error = np.sqrt(level * (1 - level) / FITS)
        # The sets' test takes a degree of freedom for a slope, which these residuals never lost.
        allowed = level * (2 if name == "set offsets" else 1)
        assert level / 4 < np.mean(p_values < level) < allowed + 4 * error


def test_the_chance_of_a_skewness_is_scipys():
    sample = np.random.default_rng(0).gamma(6, size=40)
    ours = _chance_of_skewness(stats.skew(sample), np.array(40.0))
    assert ours == pytest.approx(stats.skewtest(sample).pvalue, rel=1e-9)


X = np.linspace(1, 5, 60)
BENT = 1 + (X - 1) ** 2 + np.random.default_rng(0).normal(0, 0.2, 60)


@pytest.mark.parametrize(
    ("x", "y", "advice"),
    [
        ({"dose": X}, {"biology": BENT}, "(--log-x, --log-y)"),
        ({"dose": X - 3}, {"signal": BENT}, "(--log-y)"),
        ({"log_dose": X}, {"signal": BENT}, "(--log-y)"),
        ({"dose": X}, {"logM": BENT}, "(--log-x)"),
        ({"pH": X}, {"signal": BENT - 5}, None),
    ],
)
def test_logarithms_are_advised_only_where_they_can_be_taken(x, y, advice):
    message = ej.check(ej.sample(ej.LinearRegression(x, y))).loc["bend", "message"]
    assert "CurveRegression" in message
    assert f"Take logarithms {advice}" in message if advice else "logarithms" not in message


def test_a_curve_is_not_called_a_line():
    y = BENT + 30 * (np.arange(60) == 20)
    checks = ej.check(ej.sample(ej.CurveRegression(X, y, "a + b*x + c*x^2")))
    assert "from their curve" in checks.loc["far rows", "message"]
    assert " line" not in checks.loc["far rows", "message"]


def test_a_response_that_is_not_binary_is_no_check_passed():
    assert np.isnan(
        ej.check(ej.sample(ej.LinearRegression(X, BENT))).loc["binary response", "p_value"]
    )


def test_a_model_that_is_not_identified_says_so_before_it_samples(tmp_path, capsys, monkeypatch):
    def stop(*_):
        raise ej.SamplingError("stopped")

    monkeypatch.setattr("eivjax.sampling.choice.Request.auto", stop)
    with pytest.warns(ej.ResultWarning, match="not identified"), pytest.raises(ej.SamplingError):
        ej.sample(ej.ChangepointRegression(X, BENT))
    pd.DataFrame({"x": X, "y": BENT}).to_csv(tmp_path / "t.csv", index=False)
    assert main(["changepoint", str(tmp_path / "t.csv"), "--x=x", "--y=y"]) == 1
    assert capsys.readouterr().err.count("not identified") == 1
