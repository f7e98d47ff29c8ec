"""Percentages, logarithms, shared errors and groups, from the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eivjax.inputs.error_parts import parts_of

TABLES = Path(__file__).parents[1] / "tables"
XY, QUICK = ("--x=x", "--y=y"), ("--method=none", "--precision=0.05")
RANDOM = np.random.default_rng(0)
X = np.linspace(1, 10, 12)
TABLE = pd.DataFrame({"x": X, "y": 2 * X + RANDOM.normal(0, 0.3, 12), "u": 0.2, "up": 0.5, "p": 3})
DRIFT = 0.04 * np.exp(-np.abs(X[:, None] - X)) + np.diag(X / 100)


@pytest.fixture
def built(model_of_fit):
    """The parts of y's errors that the model got, the model, and what was told."""

    def build(*flags, table=TABLE):
        model, told = model_of_fit(table.to_csv(index=False), *XY, *flags)
        assert model is not None, told
        parts = parts_of(model.description.arguments["y_err"])
        sizes = {name: np.squeeze(getattr(part, "values", part)) for name, part in parts.items()}
        return sizes, model, told

    return build


def test_a_percentage_is_of_the_true_value(command):
    path = TABLES / "percent_bars.csv"
    slope = command("fit", path, *XY, "--y-err=20%", *QUICK)[0]["parameters"]["slope"]
    assert slope["mean"] == pytest.approx(2, abs=0.06)
    for flags, expected in ([], 2), (["--share-of=measured"], 1.846):
        found = command("line", path, *XY, "--y-err=20%", *flags)[0]["parameters"]["slope"]
        assert found["estimate"] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--y-err=3%", {"relative": 0.03}),
        ("--y-err=6% --sigmas=2", {"relative": 0.03}),
        ("--y-err=p --err-kind=percent", {"relative": 0.03}),
        ("--y-err=u --err-kind=relative", {"relative": 0.2}),
        ("--y-err=cell", {"relative": 0.03}),
        ("--y-err=1e-1+3%", {"sd": 0.1, "relative": 0.03}),
        ("--y-err=u+3%", {"sd": 0.2, "relative": 0.03}),
        ("--y-err=u,up --unequal-errors", {"lower": 0.2, "upper": 0.5}),
        ("--y-err=u --y-shared-err=0.1+2%", {"sd": 0.2, "shared": 0.1, "shared_relative": 0.02}),
        ("--y-err=3% --y-shared-err=2% --log-y", {"sd": 0.013029, "shared": 0.008686}),
        ("--y-err=u --log-y --linear-errors", {"sd": 0.2}),
    ],
)
def test_the_parts_that_the_model_gets(built, flags, expected):
    parts, model, _ = built(*flags.split(), table=TABLE.assign(cell="3 %"))
    assert parts.keys() == expected.keys()
    for name, size in expected.items():
        np.testing.assert_allclose(parts[name], size, rtol=1e-4)
    assert model.description.arguments.get("log_y", False) == ("--linear-errors" in flags)


def test_percentages_in_cells(built):
    parts, *_ = built(table=TABLE.assign(y=[f"{y} ± 4%" for y in TABLE.y]))
    assert {name: set(part) for name, part in parts.items()} == {"relative": {0.04}}
    parts, _, told = built("--y-err=cell", table=TABLE.assign(cell=["3%"] * 11 + ["3"]))
    assert (parts["sd"][-1], parts["relative"][-1], "no % at line 13" in told) == (3, 0, True)


@pytest.mark.parametrize("flags", ["--sampler=gibbs", "--method=pathwise", "--x-err=u --corr=0.1"])
def test_where_the_model_refuses_it_the_share_is_of_the_measured_value(built, flags):
    parts, _, told = built("--y-err=3%", *flags.split(), table=TABLE.assign(z=1 + X % 3))
    np.testing.assert_allclose(parts["sd"], 0.03 * TABLE.y)
    assert "errors of y as shares of the measured values" in told


@pytest.mark.parametrize("flags", [[], ["--x-corr=0.5"]])
def test_beside_several_x_only_their_own_shares_are_of_the_measured_values(built, flags):
    several_x = "--x=z", "--x-err=1%", "--x-err=2%"
    parts, _, told = built("--y-err=3%", *several_x, *flags, table=TABLE.assign(z=1 + X % 3))
    np.testing.assert_allclose(parts["relative"], 0.03)
    assert "errors of x as shares of the measured values" in told
    assert "errors of y" not in told


def test_the_warning_about_logarithms_goes_by_the_bias(built):
    def told(rows, share):
        x = np.linspace(1, 2, rows)
        table = pd.DataFrame({"x": x, "y": 10**x * (1 + share * RANDOM.uniform(-1.7, 1.7, rows))})
        return built("--y-err=u", "--log-y", table=table.assign(u=share * 10**x))[2]

    assert "add --linear-errors" in told(1000, 0.15)
    assert "linear" not in told(1000, 0.005)
    assert "--unequal-errors" in built("--y-err=u,up")[2]


def test_a_matrix_in_every_form_is_cut_to_the_rows(command, tmp_path):
    np.save(tmp_path / "c.npy", DRIFT)
    np.savetxt(tmp_path / "square.csv", DRIFT, delimiter=",", header="a remark")
    np.savetxt(tmp_path / "flat.gz", DRIFT.ravel())
    np.savetxt(tmp_path / "counted.txt", DRIFT.ravel(), header="12", comments="")
    pd.DataFrame(DRIFT).to_csv(
        tmp_path / "comma.csv", sep=";", decimal=",", index=False, header=False
    )
    kept, files = X > 3, list(tmp_path.iterdir())
    design, weight = np.vander(X[kept], 2), np.linalg.inv(DRIFT[kept][:, kept])
    slope = np.linalg.solve(design.T @ weight @ design, design.T @ weight @ TABLE.y[kept])[0]
    for path in files:
        found = command("line", TABLE.to_csv(), *XY, f"--y-row-cov={path}", "--where=x>3")[0]
        assert found["parameters"]["slope"]["estimate"] == pytest.approx(slope)
    err = command("line", TABLE[:9].to_csv(), *XY, f"--y-row-cov={files[0]}")[1]
    assert "is for 12 rows, and the table has 9" in err


def test_rows_that_share_a_reading_of_x(command):
    flags = TABLES / "shared_x.csv", *XY, "--x-err=x_err", "--y-err=y_err", *QUICK
    alone, shared = (
        command("fit", *flags, *more)[0]["parameters"]["slope"]
        for more in ([], ["--same-x=subject"])
    )
    assert shared["sd"] > 1.5 * alone["sd"]
    assert shared["q2.5"] < 2 < shared["q97.5"]


def test_groups_from_the_fit_to_its_predictions(command, run, tmp_path):
    table, path = pd.read_csv(TABLES / "two_lines.csv"), tmp_path / "fit.nc"
    found, _ = command(
        "fit", TABLES / "two_lines.csv", *XY, "--group=group", *QUICK, f"--save={path}"
    )
    design = np.column_stack([table.group == "A", table.group == "B", table.x]).astype(float)
    *intercepts, slope = np.linalg.lstsq(design, table.y)[0]
    assert found["parameters"]["slope"]["mean"] == pytest.approx(slope, abs=0.03)
    assert [row["group"] for row in found["group_values"]] == ["A", "B"]
    assert [row["mean"] for row in found["group_values"]] == pytest.approx(intercepts, abs=0.1)
    (new := tmp_path / "new.csv").write_text("x,group\n1,B\n1,A\n1,\n")
    rows = command("predict", path, str(new), "--y-err=1%")[0]["predictions"]
    means = [row["mean"] for row in rows[:2]]
    assert means == pytest.approx(slope + np.array(intercepts[::-1]), abs=0.1)
    assert rows[2]["sd"] > 5 * rows[0]["sd"]
    back = command("calibrate", path, str(means[0]), "--group=B")[0]["calibrations"]
    assert back[0]["q50"] == pytest.approx(1, abs=0.02)
    assert "unknown group 'C'" in run("calibrate", path, 1, "--group=C")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--y-err=u --linear-errors", "goes with --log-x"),
        ("--y-err=-3%", "no error bar"),
        ("--varying=slope", "Give --group too"),
        ("--y-shared-err=0.1 --log-y", "a percentage"),
        ("--y-err=3% --x-err=0.1 --corr=0.2", "relative errors on y with corr is not supported"),
    ],
)
def test_refusals(command, flags, message):
    assert message in command("fit", TABLE.to_csv(), *XY, *flags.split())[1]
