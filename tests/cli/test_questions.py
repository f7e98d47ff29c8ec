"""The commands that ask something of a fit, and the flags that choose and name rows."""

import json

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.io.test_layouts import TABLES
from tests.support.cases import LINE

COLUMNS = "--x=x", "--y=y", "--x-err=x_err", "--y-err=y_err"
NAMED = pd.DataFrame(LINE).assign(name=[f"NGC {i}" for i in range(46)], kind=list("abcd" * 12)[:46])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    fit = ej.sample(ej.EIVRegression(**LINE), precision=0.05)
    ej.save(fit, path := tmp_path_factory.mktemp("fits") / "fit.nc")
    return fit, path


def test_what_if(command, run, saved):
    fit, path = saved
    found, _ = command("what-if", path, "--prior=y_err_scale=1.1")
    expected = ej.what_if(fit, {"y_err_scale": 1.1}).summary()
    assert (found["method"], found["reliable"]) == ("reweighting", True)
    pd.testing.assert_frame_equal(pd.DataFrame(found["parameters"]).T, expected)
    status, out, err = run("what-if", path, "--prior=slope_mean=0", "--prior=slope_var=0.01")
    assert (status, "NOT RELIABLE" in out, "Add --refit" in err) == (3, True, True)
    assert "Did you mean 'slope_var'" in run("what-if", path, "--prior=slope_vr=1")[2]


def test_calibrate(command, run, saved, tmp_path):
    fit, path = saved
    expected = ej.calibrate(fit, [-1.0, 0.5], y_err=0.2)
    (table := tmp_path / "new.csv").write_text("who,y,u\n=A1,-1,0.2\nB,0.5,0.2\n")
    forms = ["-1", "0.5", "--y-err=0.2"], ["--y=-1", "--y=0.5", "--y-err=0.2"]
    for flags in *forms, [str(table), "--y-err=u", "--label=who", f"--output={tmp_path / 'x.csv'}"]:
        found = pd.DataFrame(command("calibrate", path, *flags)[0]["calibrations"])
        pd.testing.assert_frame_equal(found[expected.columns], expected)
    assert list(pd.read_csv(tmp_path / "x.csv")["label"]) == ["'=A1", "B"]
    assert "\nB  " in run("calibrate", path, table, "--label=who")[1]
    assert [run("calibrate", path, *flags)[0] for flags in ([], ["1,5"], ["1", "oops"])] == [2] * 3


@pytest.mark.slow
@pytest.mark.long
def test_breaking_point(command, saved):
    fit, path = saved
    value = round(fit.summary().loc["slope", "q2.5"] - 0.2, 2)
    found, _ = command("breaking-point", path, f"--value={value}", "--wrt=slope_var")
    expected = ej.breaking_point(fit, "slope", value, wrt="slope_var")
    assert (found["parameter"], found["message"]) == ("slope", expected.message)
    assert found["prior"] == pytest.approx(expected.prior)


@pytest.mark.slow
@pytest.mark.long
def test_burn_in(command, run, saved):
    found, _ = command("burn-in", NAMED.to_csv(), *COLUMNS, "--start=slope=50")
    expected = ej.tune_burn_in(saved[0].model, start={"slope": 50})
    assert (found["burn_in"], found["converged"]) == (expected.burn_in, True)
    assert f"of {expected.burn_in} sweeps" in run("burn-in", saved[1], "--start=slope=50")[1]
    assert "needs --x and --y" in command("burn-in", NAMED.to_csv())[1]


def test_dates_from_the_fit_to_its_predictions(run, tmp_path):
    flags, path = ["--x=date", "--y=mass", "--y-err=u", "--method=none"], tmp_path / "fit.nc"
    assert "days from 2023-01-05" in run("fit", TABLES / "dates_iso.csv", *flags, "--save", path)[1]
    (new := tmp_path / "new.csv").write_text("date\n15 Apr 2023\n5 Jan 2024\n")
    means = [
        row["mean"] for row in json.loads(run("predict", path, new, "--json")[1])["predictions"]
    ]
    np.testing.assert_allclose(means, ej.predict(ej.load(path), [100, 365])["mean"])
    back = json.loads(run("calibrate", path, means[0], "--json")[1])["calibrations"][0]
    assert abs(pd.Timestamp(back["date"]) - pd.Timestamp("2023-04-15")) < pd.Timedelta("1D")


def test_a_label_names_the_rows(command):
    table = NAMED.copy()
    table.loc[7, "y"] = 90
    flags = *COLUMNS, "--label=name", "--method=none"
    assert "Row 8 (NGC 7) lies far" in command("fit", table.to_csv(), *flags)[0]["warnings"][0]
    for column, value in ("y", np.nan), ("x_err", -1):
        table.loc[3, column] = value
        err = command("fit", table.to_csv(), *flags)[1]
        assert "row 4 (line 5 of the file), named 'NGC 3':" in err


@pytest.mark.parametrize(
    ("test", "rows"),
    [("kind=a,c", 23), ("kind != a, c", 23), ("col1=1,2.0,5", 3), ("day>=2024-02-01", 15)],
)
def test_where(command, test, rows):
    table = NAMED.assign(day=pd.date_range("2024-01-01", periods=46)).to_csv()
    assert command("line", table, *COLUMNS, f"--where={test}")[0]["rows"] == rows


def test_a_listed_value_that_no_row_has_is_named(command):
    found = command("line", NAMED.to_csv(), *COLUMNS, "--where=kind=a,cc")[0]
    assert found["warnings"][0] == "No row has 'cc' in column 'kind'."


def test_the_correlation_of_two_predictors(command, monkeypatch):
    built = []
    monkeypatch.setattr("eivjax.cli.measuring.run", lambda m, *_: built.append(m) or print("0"))
    table = NAMED.assign(z=np.arange(46) % 7, r=np.linspace(-0.9, 0.9, 46))
    flags = *COLUMNS, "--x=z", "--x-err=0.5"
    command("fit", table.to_csv(), *flags, "--x-corr=r")
    found = built[0].predictor.error_bars(np.arange(46)).x_cov
    np.testing.assert_allclose(found[:, 0, 1], table.r * table.x_err * 0.5)
    np.testing.assert_allclose(found[:, 1, 1], 0.25)
    assert "outside [-1, 1] in row 3" in command("fit", table.to_csv(), *flags, "--x-corr=z")[1]
    assert "needs two --x" in command("fit", table.to_csv(), *COLUMNS, "--x-corr=r")[1]


def test_a_line_with_a_gap_and_a_fixed_point(command):
    path, flags = TABLES / "gap.csv", ["--x=old", "--y=new", "--ratio=1"]
    assert "--missing drop" in command("line", path, *flags)[1]
    found = command("line", path, *flags, "--missing=drop", "--points", "--through", "-1,-1")[0]
    assert (found["rows"], [point["row"] for point in found["points"]]) == (5, [1, 2, 4, 5, 6])
    along = np.linalg.svd(pd.read_csv(path).dropna() + 1).Vh[0]
    assert found["parameters"]["slope"]["estimate"] == pytest.approx(along[1] / along[0])
    named = command("line", NAMED.to_csv(), *COLUMNS, "--points", "--label=name")[0]
    assert named["points"][3]["label"] == "NGC 3"
