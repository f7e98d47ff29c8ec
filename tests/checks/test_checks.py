"""The checks name each misfit, keep quiet on clean tables, and have honest p-values."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eivjax as ej
from benchmarks import misfits
from benchmarks.checks import false_alarms, named
from eivjax.checks.examine import examine
from eivjax.cli import main
from eivjax.numerics.arrays import map_leaves
from tests.support.cases import TABLES, simulate_line, slow_but
from tests.support.models import fit_of

BARS = {"x_err": 0.2, "y_err": 0.2}


def case(name, **bars):
    table = pd.read_csv(TABLES / f"{name}.csv")
    bars = bars or ({n: table[n] for n in BARS} if "x_err" in table else BARS)
    return ej.EIVRegression(table["x"], table["y"], **bars)


def failures(fit):
    return ej.check(fit).query("not passed")["message"].to_dict()


def slope_without(message, label="slope"):
    return map(float, re.search(rf"\b{label}\S* is about (\S+) ± ([\d.]+),", message).groups())


def test_a_clean_table_passes_and_nothing_compiles(compilations):
    fit = ej.sample(case("clean"))
    compilations.clear()
    assert list(ej.check(fit)) == ["passed", "p_value", "message"]
    assert (failures(fit), fit.warnings, "robust" in repr(fit), compilations) == ({}, [], True, [])


@pytest.mark.parametrize(("name", "row"), [("mistyped_x", 1), ("wild_y", 31)])
def test_a_far_row_is_named_with_the_slope_of_a_real_refit(name, row):
    fit = ej.sample(case(name))
    (check, message), *others = failures(fit).items()
    assert (check, others, fit.converged, fit.warnings) == ("far rows", [], True, [message])
    assert message.startswith(f"Row {row} lies far")
    rest = pd.read_csv(TABLES / f"{name}.csv").drop(index=row - 1)
    refit = ej.sample(ej.EIVRegression(rest["x"], rest["y"], **BARS)).summary().loc["slope"]
    slope, sd = slope_without(message)
    assert (slope, sd) == (
        pytest.approx(refit["mean"], abs=0.2 * sd),
        pytest.approx(refit["sd"], rel=0.1),
    )


@pytest.mark.parametrize(
    ("name", "bars", "check"),
    [
        ("bend", {}, "bend"),
        ("two_lines", {}, "lumps"),
        ("curve", {"y_err": 0.1}, "bend"),
        ("shared_x", {}, "shared readings"),
        ("clean", {"x_err": 2.0, "y_err": 0.2}, "bars too large"),
    ],
)
def test_each_known_misfit_is_named(name, bars, check):
    assert check in failures(ej.sample(case(name, **bars)))


@pytest.mark.parametrize("transform", [lambda x: x, np.log])
def test_rounded_readings_are_not_taken_for_shared_ones(transform):
    random = np.random.default_rng(0)
    true_x = random.normal(60, 10, 300)
    x, x_err = transform(random.normal(true_x, 3).round()), transform(63) - transform(60)
    y = random.normal(transform(true_x), x_err / 3)
    assert ej.check(ej.sample(ej.EIVRegression(x, y, x_err=x_err))).loc["shared readings", "passed"]


def test_a_rare_dummy_and_a_far_standard_in_replicate_are_designs_and_no_misfits():
    random = np.random.default_rng(0)
    x, only_the_first = np.repeat([0, 1, 2, 5, 10, 100], 4), np.arange(24) == 0
    model = ej.LinearRegression(x, random.normal(x, 0.1), covariates=1.0 * only_the_first)
    assert failures(ej.sample(model)) == {}


def spoilt(rows=46, factor=40):
    table = simulate_line(rows, x_err=0.2, y_err=0.2, scatter=0.3)
    table["x"][7] += factor
    return table


def with_gaps(column):
    table = spoilt()
    table[column][2], limit = np.nan, np.nanquantile(table["y"], 0.2)
    return table | {"y": table["y"].clip(min=limit), "y_upper": table["y"] < limit}


def two_responses():
    table = spoilt()
    return table | {"y": np.c_[table["y"], simulate_line(seed=1)["y"]]}


OTHER = np.random.default_rng(5).normal(size=46)
TRUE_X = simulate_line(x_err=0.01)["x"]
FORMS = {
    "linear": lambda: ej.LinearRegression(spoilt()["x"], spoilt()["y"], covariates=OTHER),
    "a million times too large": lambda: ej.EIVRegression(**spoilt(factor=1e6)),
    "eight rows": lambda: ej.EIVRegression(**spoilt(8)),
    "limits, and a row dropped": lambda: ej.EIVRegression(**with_gaps("y"), missing="drop"),
    "limits, and a gap": lambda: ej.EIVRegression(**with_gaps("x"), missing="infer"),
    "two responses": lambda: ej.EIVRegression(**two_responses()),
    "mixture": lambda: ej.EIVRegression(**spoilt(), population="mixture"),
    "fixed population": lambda: ej.EIVRegression(**spoilt(), population="fixed"),
    "Berkson": lambda: ej.EIVRegression(**spoilt(), errors="berkson"),
    "Student-t scatter": lambda: ej.EIVRegression(**spoilt(), scatter_df=4),
    "Student-t": lambda: ej.StudentTRegression(spoilt()["x"], spoilt()["y"]),
    "instruments": lambda: ej.JointRegression(
        spoilt()["x"], spoilt()["y"], instruments=TRUE_X + OTHER / 3
    ),
    "two equations": lambda: ej.JointRegression.seemingly_unrelated(
        OTHER, np.roll(OTHER, 1), spoilt()["x"], spoilt()["y"]
    ),
}


@pytest.mark.parametrize("name", slow_but("linear", FORMS))
def test_every_form_finds_a_mistyped_x(name):
    found = failures(ej.sample(FORMS[name](), draws=1000))
    assert list(found) == ["far rows"]
    assert found["far rows"].startswith("Row 8 lies far")
    slope, sd = slope_without(
        found["far rows"], "second_slope" if name == "two equations" else "slope"
    )
    assert abs(slope - 2) < 4 * sd < 2


@pytest.mark.slow
def test_a_changepoint_names_a_wild_row_as_the_user_counts_it():
    table = pd.read_csv(TABLES / "trend.csv")[::-1].reset_index()
    table.loc[40, "y_jump"] += 30
    model = ej.ChangepointRegression(
        table["x"], table["y_jump"], x_err=0.2, order_by=table["index"]
    )
    assert failures(ej.sample(model, draws=1000))["far rows"].startswith("Row 41 lies far")


@pytest.mark.parametrize("name", ["line", "plane", "linear", "student", "joint", "changepoint"])
def test_each_model_passes_on_its_own_kind_of_table(name):
    assert failures(fit_of(name)) == {}


def test_a_model_with_no_line_and_a_short_run_say_so():
    with pytest.raises(ej.InputError, match="nothing to check"):
        ej.check(fit_of("own"))
    with pytest.raises(ej.TooShortError, match="100 or more"):
        ej.check(ej.sample(case("clean"), draws=5))


@pytest.mark.parametrize("rows", [12, 40, 200])
def test_the_p_values_keep_their_level(rows):
    """At the true parameters of 4,000 skewed tables, which needs no sampler."""
    count, random = 4000, np.random.default_rng(rows)
    true_x = random.exponential(size=(count, rows))
    x, y = random.normal([true_x, 1 + 2 * true_x], [[[0.4]], [[0.5]]])
    model = ej.EIVRegression(x[0], y[0], x_err=0.4, y_err=0.3)
    scales = model.latents["true_x"], model.latents["true_y"]
    data = map_leaves(lambda a: np.repeat(np.asarray(a)[None], count, axis=0), model.data)
    for own, values, side in zip((data.x, data.y), (x, y), scales, strict=True):
        own[:, 0, :rows] = (values - side.offset) / side.unit
    truth = (np.array([1, 2, 0.4, 1, 1]) - model.quantities.offset) / model.quantities.unit
    (found,) = examine(model, data, *(np.tile(a, (count, 1)) for a in (model.hypers.scaled, truth)))
    most = stats.binom.ppf(1 - 1e-4, count, 1.5 * found.level)
    p_values = {"far rows": found.far.p_value} | {n: o.p_value for n, o in found.outcomes.items()}
    alarms = {name: int(np.sum(p < found.level)) for name, p in p_values.items()}
    assert max(alarms.values()) <= most, alarms
    assert min(alarms["far rows"], alarms["bend"]) > stats.binom.ppf(1e-4, count, found.level / 2)


@pytest.mark.parametrize(
    "name",
    slow_but(
        "a bend",
        [
            "a bend",
            "a mistyped x",
            "two wild rows together",
            "two groups, side by side",
            "noise that is 25% of y",
            "a drift along the rows",
            "bars too small, no scatter",
            "a 0/1 response",
        ],
    ),
)
@pytest.mark.slow
def test_a_batch_names_a_misfit_nine_times_in_ten(name):
    assert 40 * named(name, 40) >= stats.binom.ppf(1e-3, 40, 0.9)


@pytest.mark.slow
@pytest.mark.long
def test_clean_tables_seldom_fail():
    indices = [i for i in range(500) if len(misfits.clean(i)["x"]) in (50, 300)]
    assert len(false_alarms(indices)) <= stats.binom.ppf(1 - 1e-3, len(indices), 0.05)


def test_a_long_table_is_not_blamed_for_a_bend_that_does_not_matter():
    x, noise = np.random.default_rng(0).normal(size=(2, 50_000))
    table = ej.check(ej.sample(ej.LinearRegression(x, x + 0.05 * x * x + noise)))
    assert (table.loc["bend", "p_value"] < 1e-20, table["passed"].all()) == (True, True)


def test_a_stack_says_what_single_fits_say_and_still_converges():
    names = "clean", "mistyped_x", "bend"
    x, y = np.transpose([pd.read_csv(TABLES / f"{n}.csv").to_numpy() for n in names], (2, 0, 1))
    status = ej.sample_batch(ej.EIVStack(x, y, **BARS)).status()
    assert (status["status"] == "converged").all()
    assert [text[:22] for text in status["message"]] == [
        "",
        "Row 1 lies far from th",
        "The residuals of 'y' b",
    ]


def test_the_command_warns_and_exits_with_zero(capsys):
    flags = "--x=x", "--y=y", "--x-err=0.2", "--y-err=0.2", "--method=none", "--json"
    assert main(["fit", str(TABLES / "wild_y.csv"), *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    far = result["checks"]["far rows"]
    assert (far["passed"], result["warnings"], result["converged"]) == (
        False,
        [far["message"]],
        True,
    )


def test_a_wild_row_is_not_passed_off_as_a_fan():
    """The other rows of this table hint at a fan by chance, and the wild one completes it."""
    table = misfits.MISFITS["a wild y"].table(np.random.default_rng([2, 5]))
    found = ej.check(ej.sample(ej.EIVRegression(**table)))
    assert found.index[~found["passed"]].tolist() == ["far rows", "fan"]
    assert found.loc["far rows", "message"].startswith("Row 1 lies far")
