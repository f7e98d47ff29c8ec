import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from eivjax.formatting import rounded
from tests.support import cases
from tests.support.cases import LINE, PRIOR, assert_within

COLUMNS = ["--x", "x", "--y", "y", "--x-err", "x_err", "--y-err", "y_err"]
GALAXIES = ["--x", "obsx", "--y", "obsy", "--x-err", "errx", "--y-err", "erry"]


def flags(prior):
    return ["--population", "fixed", *(f"--prior={name}={value}" for name, value in prior.items())]


@pytest.fixture
def table(tmp_path):
    noise = np.random.default_rng(0).normal(size=46)
    pd.DataFrame(LINE | {"z": LINE["x"] + noise / 2}).to_csv(tmp_path / "line.csv", index=False)
    return tmp_path / "line.csv"


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.quick
def test_json_is_what_python_gives(run, table):
    status, out, err = run("fit", table, *COLUMNS, *flags(PRIOR), "--seed", 5, "--json")
    result, fit = strict(out), ej.sample(cases.fixed_model(), seed=5)
    assert (status, err) == (0, "")
    assert (result["format"], result["rows"], result["warnings"]) == (1, 46, [])
    assert (result["sampler"], result["burn_in"]) == (fit.sampler, fit.burn_in)
    pd.testing.assert_frame_equal(pd.DataFrame(result["parameters"]).T, fit.summary())
    entry, found = result["sensitivity"]["mean"]["slope"]["slope_mean"], ej.sensitivity(fit)
    assert result["sensitivity"]["method"] == found.method
    assert entry["value"] == pytest.approx(found.jacobian.loc["slope", "slope_mean"])
    assert entry["mcse"] == pytest.approx(found.mcse.loc["slope", "slope_mean"])


def test_text_names_what_matters_most(run, table):
    status, out, _ = run("fit", table, *COLUMNS, *flags(PRIOR))
    assert status == 0
    assert "! slope moves by +0.2" in out
    assert "if slope_mean moves by one prior sd" in out


@pytest.mark.slow
def test_galaxies_with_the_default_prior(run):
    result = strict(run("fit", cases.shared_path("m_sigma.csv"), *GALAXIES, "--json")[1])
    found = pd.DataFrame(result["parameters"]).T.loc[["intercept", "slope", "scatter"]]
    half_digit = np.array([5e-4, 5e-3, 5e-4])
    assert_within(found["mean"], np.array([8.361, 4.73, 0.283]), found["mcse"], slack=half_digit)
    assert_within(found["sd"], np.array([0.057, 0.34, 0.059]), found["mcse"], slack=half_digit)


def test_galaxies_with_the_papers_prior(run):
    path = cases.shared_path("m_sigma.csv")
    result = strict(run("fit", path, *GALAXIES, *flags(cases.PAPER_PRIOR), "--json")[1])
    found = pd.DataFrame(result["parameters"]).T
    assert_within(found["mean"], np.array([8.35038, 4.46202, 0.27248]), found["mcse"])
    assert_within(found["sd"], np.array([0.05592, 0.32528, 0.05914]), found["mcse"])
    for (parameter, hyper), truth in cases.GALAXY_DERIVATIVES.stack().items():
        entry = result["sensitivity"]["mean"][parameter][hyper]
        assert_within(entry["value"], truth, entry["mcse"])


@pytest.mark.slow
def test_demo(run):
    status, out, _ = run("demo")
    assert status == 0
    assert out.startswith(f"{len(ej.datasets.thermometry())} rows")


@pytest.mark.slow
def test_regress_and_iv_find_the_least_squares_slopes(run, table):
    frame, quick = pd.read_csv(table), ["--x", "x", "--y", "y", "--json", "--method", "score"]
    covariance = frame.cov()
    for command, by in (
        (["regress"], "x"),
        (["regress", "--df", 50], "x"),
        (["iv", "--instrument", "z"], "z"),
    ):
        status, out, _ = run(command[0], table, *command[1:], *quick)
        slope = strict(out)["parameters"]["slope"]
        assert status == 0
        assert (
            abs(slope["q50"] - covariance.loc[by, "y"] / covariance.loc[by, "x"]) < slope["sd"] / 4
        )


@pytest.mark.parametrize("length", [["--draws", 3], ["--precision", 0.001, "--max-draws", 200]])
def test_no_convergence_gives_results_and_status_3(run, table, length):
    status, out, err = run("fit", table, *COLUMNS, *flags(PRIOR), *length, "--json")
    assert (status, strict(out)["converged"]) == (3, False)
    assert err.startswith("warning: " + strict(out)["warnings"][0])


GOOD = "x,y,e\n1,2,0.1\n2,3,0.1\n\n3,5,0.1\n4,4,0.1\n"


@pytest.mark.quick
@pytest.mark.parametrize(
    ("text", "extra", "message"),
    [
        (GOOD.replace("5,0.1", "5,-0.04"), ["--y-err", "e"], "'e' is negative in row 3 (line 5 of"),
        (GOOD.replace("3,5", "3,"), [], "'y' has no value in row 3"),
        (GOOD.replace("3,5", "3,inf"), [], "'y' is infinite in row 3"),
        (GOOD.replace("3,5", "3,1_0"), [], "'y' is not a number in row 3"),
        (GOOD.replace("3,5", "3,5,5"), [], "4 cells in row 3"),
        (GOOD.replace("3,5", '3,"5'), [], "unclosed quote"),
        (GOOD.replace("x,y,e", "x,y,y"), [], "2 columns named 'y'"),
        (GOOD.replace("x,y,e", "xs,y,e"), [], "Did you mean 'xs'"),
        (GOOD.replace("x,y,e\n", ""), [], "No header was found"),
        ("x,y\n", [], "no rows"),
        ("", [], "is empty"),
        ("x,y\n\udcff\udc81", [], "--encoding"),
        (None, [], "cannot read"),
        (GOOD, ["--x-err", "-1"], "negative"),
        (GOOD, ["--x-err", "e", "--x-err", "e"], "expected 1 of --x-err"),
        (GOOD, ["--covariate", "y"], "both --y and --covariate"),
        (GOOD, ["--prior", "slope_mean"], "NAME=VALUE"),
        (GOOD, ["--prior", "slope_sd=1"], "unknown prior name"),
        (GOOD, ["--wrt", "slop_mean"], "Did you mean 'slope_mean'"),
        (GOOD, ["--draws", "0"], "--draws must be"),
        (GOOD, ["--draws", "many"], "--draws"),
        (GOOD, ["--frobnicate"], "--frobnicate"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(run, tmp_path, text, extra, message):
    if text is not None:
        (tmp_path / "t.csv").write_text(text, errors="surrogateescape")
    status, out, err = run("fit", tmp_path / "t.csv", "--x", "x", "--y", "y", *extra)
    assert (status, out) == (2, "")
    (error,) = (line for line in err.splitlines() if not line.startswith("note: "))
    assert error.startswith("error: ")
    assert message in error


def test_control_codes_in_a_header_stay_text(run, tmp_path):
    (tmp_path / "t.csv").write_text(GOOD.replace("x,y,e", "a\x1b[2J,y,e"))
    assert r"a\x1b[2J" in run("fit", tmp_path / "t.csv", "--x", "x", "--y", "y")[2]


@pytest.mark.parametrize(
    "extra", [["--help"], ["--x-err", "-1"], ["--prior", "a=1"], ["--chains", "0"]]
)
def test_help_and_refusals_do_not_load_jax(table, extra):
    code = "import sys; from eivjax.cli import main; main(); sys.exit('jax' in sys.modules)"
    command = [sys.executable, "-c", code, "fit", table, "--x", "x", "--y", "y", *extra]
    assert subprocess.run(command, capture_output=True, check=False).returncode == 0


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (4.46202, 0.325, "4.462"),
        (2450000.12345, 0.03, "2450000.1235"),
        (4.4621e36, 3e35, "4.462e+36"),
    ],
)
def test_figures_keep_the_digits_that_matter(value, sd, text):
    assert rounded(value + 1e-8, sd) == text


def test_line(run, table):
    status, out, err = run("line", table, *COLUMNS, "--points", "--simulate", 200, "--json")
    result, line = strict(out), ej.fit_line(**LINE)
    assert (status, result["format"], result["rows"]) == (0, 1, 46)
    pd.testing.assert_frame_equal(pd.DataFrame(result["parameters"]).T, line.summary())
    assert result["mswd"] == pytest.approx(line.mswd)
    assert result["points"][3]["true_x"] == pytest.approx(line.points()["true_x"][3])
    assert result["simulation"]["table"]["simulated"]["coverage"] is None
    assert "eivjax fit" in err
    assert strict(run("line", table, *COLUMNS[:4], "--ratio", 1, "--json")[1])["mswd"] is None
    assert f"MSWD {line.mswd:.4g}" in run("line", table, *COLUMNS, "--points", "--simulate", 200)[1]
    assert run("line", table, *COLUMNS, "--corr", 1)[0] == 2


@pytest.mark.slow
def test_changepoint(run, tmp_path):
    data = ej.datasets.changepoint("ratio")
    data.assign(year=[f"AD {1900 + i}" for i in range(1, 61)]).to_csv(tmp_path / "t.csv")
    arguments = "changepoint", tmp_path / "t.csv", *COLUMNS[:4], "--ratio", 1, "--label", "year"
    status, out, _ = run(*arguments, "--start", "changepoint=30", "--json")
    result = strict(out)
    best = max(result["changepoints"], key=lambda row: row["probability"])
    assert (status, best["k"], best["label"]) == (0, 20, "AD 1920")
    assert result["no_change"] < 0.01
    assert result["intervals"]["slope[2]"]["low"] < result["parameters"]["slope[2]"]["mean"]
    assert "probability[20]" in result["sensitivity"]["mean"]
    assert "AD 1920" in run(*arguments)[1]
    assert run(*arguments, "--method", "pathwise")[0] == 2


@pytest.mark.slow
def test_rvm(run, tmp_path):
    random = np.random.default_rng(0)
    signal = random.normal(size=(43, 1))
    data = pd.DataFrame(signal + random.normal(size=(43, 200))).add_prefix("nm")
    data = data.assign(nm_y=signal + 0.1 * random.normal(size=(43, 1)))
    data[:40].to_csv(tmp_path / "train.csv")
    data[40:].iloc[:, -2::-1].to_csv(tmp_path / "new.csv")
    arguments = "rvm", tmp_path / "train.csv", "--y", "nm_y", "--predict", tmp_path / "new.csv"
    results = [strict(run(*arguments, "--x", x, "--json")[1]) for x in ("nm*", "nm0:nm199")]
    assert results[0] == results[1]
    assert (results[0]["columns"], results[0]["geometrically_ergodic"]) == (200, True)
    found = pd.DataFrame(results[0]["predictions"])
    assert_within(found["mean"], signal[40:, 0], found["sd"])
    assert "kernel_scale" in results[0]["sensitivity"]["mean"]["prediction[2]"]
    assert "geometrically ergodic" in run(*arguments, "--x", "nm*")[1]
    assert run(*arguments, "--x", "um*")[0] == 2
    assert "improper" in run(*arguments, "--x", "nm*", "--prior", "penalty_shape=0")[2]
