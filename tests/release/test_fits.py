"""A file that a release saved still opens, and says what it said then."""

import numpy as np
import pytest

import eivjax as ej
from tests.release import readings
from tests.release.compare import RELEASES, breaks, read_pin

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")

# Given the draws, only rounding may differ.
ROUNDING = {"rtol": 1e-9, "atol": 1e-12}
# The two middle draws are equally far from their median, so rounding decides their folded ranks.
ONE_RANK = {"rtol": 2e-4}
DERIVATIVES = {"rtol": 1e-6, "atol": 1e-9}
# A predictive quantile comes from 20,000 new variates. Its Monte Carlo error is 0.005 of the
# interval's width for a normal law, and 0.013 for the heaviest tails here, a t with 3 degrees of
# freedom. This is three errors of a difference for the latter.
QUANTILE_SHARE = 0.055
# A likelihood by quadrature is promised only as far as its rule is checked, so a release may
# improve the rule. Given the same draws, that moves a figure by about a hundredth of itself.
QUADRATURE = {"rtol": 0.01, "atol": 0.01}
EVERYDAY_DENSITIES = "eiv-tuned-burn-in", "eiv-groups", "curve"

FITS = {
    f"{folder.name}-{packed.name.removesuffix('.nc.gz')}": packed
    for folder in RELEASES
    for packed in sorted(folder.glob("fits/*.nc.gz"))
}


def pin_of(packed):
    return read_pin(packed.with_name(packed.name.replace(".nc.gz", ".json")))


def prediction_breaks(pinned, now):
    ends = {name: pinned[name] for name in ("q2.5", "q97.5")}
    found = breaks({name: pinned[name] for name in pinned if name not in ends}, now, **ROUNDING)
    for row, low in ends["q2.5"].items():
        atol = QUANTILE_SHARE * (ends["q97.5"][row] - low)
        found += breaks({name: {row: end[row]} for name, end in ends.items()}, now, atol=atol)
    return found


@pytest.mark.parametrize("name", FITS)
def test_summaries_and_predictions(name, tmp_path):
    pinned, fit = pin_of(FITS[name]), readings.open_fit(FITS[name], tmp_path)
    read = readings.of_fit(fit)
    assert breaks(pinned["fit"]["summary"].pop("r_hat"), read["summary"]["r_hat"], **ONE_RANK) == []
    assert breaks(pinned["fit"], read, **ROUNDING) == []
    assert set(pinned["remarks"]) <= set(readings.remarks(fit))
    for asked, answer in zip(pinned["questions"]["predict"], pinned["predictions"], strict=True):
        now = readings.prediction(fit, asked)
        if name == "adcaa88-sprvm-laplace-untuned" and "exact" in answer:
            # Under a positive shape that release's quadrature was off in the sixth digit.
            assert breaks(answer.pop("exact"), now["exact"], rtol=1e-5) == []
        if name == "9010d02-eiv-groups" and "x_err" in asked:
            # That release did not let a new row's noisy x say where its group's true x lie. The
            # right figures are tested against the model in full, and here differ by 0.012 sds.
            assert breaks(answer, now, atol=0.02) == []
            continue
        assert prediction_breaks(answer, now) == []


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        pytest.param(
            name, reading, marks=[] if name.endswith(EVERYDAY_DENSITIES) else [pytest.mark.slow]
        )
        for name, packed in FITS.items()
        for reading in pin_of(packed)["densities"]
    ],
)
def test_densities(name, reading, tmp_path):
    pinned, fit = pin_of(FITS[name]), readings.open_fit(FITS[name], tmp_path, with_sweep=True)
    now = readings.DENSITIES[reading](fit, pinned["questions"], tmp_path)
    then = pinned["densities"][reading]
    if name.startswith("adcaa88-sprvm") and reading == "log_densities":
        # That release left out the normal law's constant, and the units of all rows but one.
        unit = fit.model.predictor.y.values.std(ddof=1)
        constant = fit.model.rows * np.log(2 * np.pi) / 2 + (fit.model.rows - 1) * np.log(unit)
        then["log_likelihood"] = np.subtract(then["log_likelihood"], constant).tolist()
    if name == "adcaa88-eiv-replicates" and reading == "log_densities":
        # It also left out the Jacobian from a row's readings to their mean.
        given = fit.model.description.arguments
        readings_of_x = 1 + sum(~np.isnan(np.ravel(one)) for one in given["x_replicates"])
        then["log_likelihood"] = (then["log_likelihood"] - np.log(readings_of_x) / 2).tolist()
    if name == "adcaa88-changepoint-known-y" and reading == "what_if":
        then["shift"]["changepoint"] = np.nan  # It divided a rounding error by an sd of zero.
    if name == "adcaa88-eiv-student-t" and reading == "score":
        # It differentiated under the quadrature, and a difference moves the nodes too. The rule is
        # good to 1e-4 in each row, so the two agree only that far.
        for table in {"jacobian", "mcse"} & then.keys():
            assert breaks(then[table].pop("scatter_df"), now[table]["scatter_df"], rtol=1e-3) == []
    if reading == "influence":
        # The releases understated the rows that matter too much for reweighting.
        refitted = ej.influence(fit).refitted
        assert refitted.mean() < 0.5
        for row in refitted.index[refitted]:
            for changes in then.values():
                del changes[str(row)]
    tolerance = QUADRATURE if pinned.get("has_quadrature") else DERIVATIVES
    assert breaks(then, now, **tolerance) == []


def test_control_a_small_change_is_seen(tmp_path):
    packed = FITS["adcaa88-eiv-tuned-burn-in"]
    pinned, fit = pin_of(packed), readings.open_fit(packed, tmp_path)
    now = readings.of_fit(fit)
    now["summary"]["mean"]["slope"] *= 1 + 1e-7
    now["summary"]["sd"]["slope"] = np.nan
    assert len(breaks(pinned["fit"], now, **ROUNDING)) == 2
    wider = readings.prediction(fit, pinned["questions"]["predict"][0] | {"y_err": 2.0})
    found = prediction_breaks(pinned["predictions"][0], wider)
    assert {text.split("/")[1] for text in found} == {"sd", "q2.5", "q97.5"}
