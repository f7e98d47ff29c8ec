"""New rows are read on a saved fit's scale: with its logarithms, and in its units."""

import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eivjax.cli import main

TABLES = Path(__file__).parents[1] / "io" / "tables"
STANDARDS = pd.read_csv(TABLES / "log_standards.csv")
QUICK = "--method=none", "--precision=0.05"
NEW = "dose,signal,other,log_other,log10(z)\n2,0.4,2,0.30103,0.30103\n"


def fitted(folder, table, *flags):
    table.to_csv(folder / "table.csv", index=False)
    with redirect_stdout(io.StringIO()):
        main(["fit", str(folder / "table.csv"), *flags, *QUICK, f"--save={folder / 'fit.nc'}"])
    return folder / "fit.nc"


@pytest.fixture(scope="module")
def log_fit(tmp_path_factory):
    flags = "--x=dose", "--y=signal", "--y-err=2%", "--log-x", "--log-y"
    return fitted(tmp_path_factory.mktemp("logarithms"), STANDARDS, *flags)


@pytest.fixture
def ask(run, tmp_path):
    """The first row that a command gives, and what it tells. TABLE stands for the new rows."""

    def first_row(*words, table=NEW):
        (tmp_path / "new.csv").write_text(table)
        words = [tmp_path / "new.csv" if word == "TABLE" else word for word in words]
        _, out, told = run(*words, "--json")
        assert out, told
        result = json.loads(out)
        return (result.get("predictions") or result["calibrations"])[0], told

    return first_row


@pytest.mark.parametrize(
    "words",
    [
        ["0.4"],
        ["0.4", "--log-y"],
        ["--y=-0.39794", "--logged"],
        ["TABLE"],
        ["TABLE", "--y=signal"],
        ["TABLE", "--log-y"],
    ],
)
def test_a_reading_gets_the_fit_s_logarithm_once(ask, log_fit, words):
    slope, intercept = np.polyfit(*np.log10(STANDARDS).values.T, 1)
    expected = (np.log10(0.4) - intercept) / slope
    assert ask("calibrate", log_fit, *words)[0]["q50"] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(
    "flags",
    [
        ["--x=dose"],
        ["--x=other"],
        ["--x=other", "--log-x"],
        ["--x=log10(other)"],
        ["--x=log_other"],
        ["--x=log10(z)"],
        ["--x=log_other", "--logged"],
    ],
)
def test_a_new_x_gets_the_fit_s_logarithm_once(ask, log_fit, flags):
    expected = ask("predict", log_fit, "TABLE")[0]["mean"]
    assert expected == pytest.approx(np.log10(0.8), abs=0.005)
    assert ask("predict", log_fit, "TABLE", *flags)[0]["mean"] == pytest.approx(expected, abs=1e-5)


def test_a_negative_reading_names_the_flag_for_logarithms(run, log_fit):
    assert "give --logged" in run("calibrate", log_fit, "--y=-0.4")[2]


def test_a_group_named_none_is_known_in_new_rows(ask, tmp_path):
    table = pd.read_csv(TABLES / "label_none.csv", keep_default_na=False)
    flags = "--x=x", "--y=y", "--y-err=0.2", "--group=g", "--keep-label=None,NA,ND"
    fit = fitted(tmp_path, table, *flags)
    predicted = ask("predict", fit, "TABLE", table="g,x\nNone,3\n")[0]["mean"]
    assert predicted == pytest.approx(table["y"][:5].mean(), abs=0.1)


def test_a_percentage_of_a_new_y_is_carried_over(ask, log_fit):
    in_dex = ask("predict", log_fit, "TABLE", f"--y-err={0.1 / np.log(10)}")[0]["sd"]
    assert ask("predict", log_fit, "TABLE", "--y-err=10%")[0]["sd"] == pytest.approx(in_dex)


def test_logarithms_that_the_table_held_are_not_taken_again(ask, tmp_path):
    table = np.log10(STANDARDS).add_prefix("log10(").add_suffix(")")
    fit = fitted(tmp_path, table, "--x=log10(dose)", "--y=log10(signal)", "--y-err=0.01")
    assert ask("calibrate", fit, "0.3")[0]["q50"] == pytest.approx(np.log10(5), abs=0.01)


@pytest.mark.parametrize("flags", [[], ["--log-x"]])
def test_new_rows_are_converted_to_the_fit_s_units(ask, tmp_path, flags):
    table = STANDARDS.set_axis(["dose (g)", "signal (V)"], axis=1)
    fit = fitted(tmp_path, table, "--x=dose (g)", "--y=signal (V)", "--y-err=0.02", *flags)
    new = "g (g),mg (mg),V (V),mV (mV)\n2,2000,0.8,800\n"
    for name, flag, unit in ("predict", "--x", "g"), ("calibrate", "--y", "V"):
        expected = ask(name, fit, "TABLE", f"{flag}={unit} ({unit})", table=new)[0]
        given, told = ask(name, fit, "TABLE", f"{flag}=m{unit} (m{unit})", table=new)
        assert given["q2.5"] == pytest.approx(expected["q2.5"])
        assert "converted" in told
