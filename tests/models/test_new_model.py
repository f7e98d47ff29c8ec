"""The model that docs/architecture.md adds gets every analysis, and they agree with quadrature."""

import re

import numpy as np
import pytest
from scipy import stats

import eivjax as ej
from tests.support.cases import ROOT, assert_within, sd_error

LEVEL, GROWTH = np.meshgrid(np.linspace(1.3, 2.7, 301), np.linspace(0, 0.4, 301))


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """What the page's code leaves, and the folder in which it ran."""
    scope = {"folder": tmp_path_factory.mktemp("page")}
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(scope["folder"])
        exec("\n".join(blocks), scope)
    assert len(blocks[0].splitlines()) <= 60
    return scope


def growth(page, without=(), **changes):
    """Its posterior mean and standard deviation."""
    prior, dose = page["fit"].model.prior | changes, page["dose"]
    rates = np.exp(LEVEL[..., None] + GROWTH[..., None] * (dose - dose.mean()))
    logs = np.delete(stats.poisson.logpmf(page["counts"], rates), list(without), axis=2).sum(axis=2)
    for name, values in ("level", LEVEL), ("growth", GROWTH):
        logs += stats.norm.logpdf(values, prior[f"{name}_mean"], prior[f"{name}_var"] ** 0.5)
    weights = np.exp(logs - logs.max())
    mean = np.average(GROWTH, weights=weights)
    return mean, np.average((GROWTH - mean) ** 2, weights=weights) ** 0.5


def test_it_is_sampled(page):
    fit, (mean, sd) = page["fit"], growth(page)
    found = fit.summary().loc["growth"]
    assert (fit.converged, fit.algorithm) == (True, "independence")
    assert_within(found["mean"], mean, found["mcse"])
    assert_within(found["sd"], sd, sd_error(fit.draws["growth"]))


def test_its_sensitivity(page):
    expected = np.subtract(*(growth(page, growth_mean=m)[0] for m in (0.1, -0.1))) / 0.2
    at = "growth", "growth_mean"
    assert_within(page["moves"].jacobian.loc[at], expected, page["moves"].mcse.loc[at])


def test_another_prior_by_reweighting_and_in_a_batch(page):
    for table in page["tighter"].summary(), page["batch"].summary().loc[1]:
        found = table.loc["growth"]
        assert_within(found["mean"], growth(page, growth_var=0.01)[0], found["mcse"])


def test_a_rows_influence(page):
    expected, rows = growth(page, without=[29])[0] - growth(page)[0], page["rows"]
    assert_within(rows.change.loc[29, "growth"], expected, rows.mcse.loc[29, "growth"])


def test_its_report_and_its_file(page):
    assert (
        "We fitted a Poisson regression to 30 rows" in (page["folder"] / "counts.html").read_text()
    )
    fit, path = page["fit"], page["folder"] / "fit.nc"
    ej.save(fit, path)
    assert ej.load(path, model=fit.model).extend(10).draws["growth"].shape[1] == fit.shape[1] + 10


def test_its_starting_values_and_what_needs_a_sweep(page):
    model = page["fit"].model
    assert ej.sample(model, start={"growth": -3.0}).converged
    for call in (
        lambda: ej.sample(model, sampler="gibbs"),
        lambda: ej.sample_batch([model], sampler="gibbs"),
        lambda: ej.tune_burn_in(model),
        lambda: ej.sensitivity(page["fit"], "pathwise"),
    ):
        with pytest.raises(ej.InputError, match="needs a Gibbs sweep"):
            call()
