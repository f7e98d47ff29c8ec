"""The labels that sort rows into groups."""

import io

import numpy as np
import pandas as pd
import pytest

import eivjax as ej
from tests.io.test_layouts import TABLES, XY
from tests.support.commands import read

pytestmark = pytest.mark.filterwarnings("ignore::eivjax.ResultWarning")


@pytest.fixture
def built(model_of_fit):
    return lambda content, *flags: model_of_fit(content, *XY, *flags)


def test_stata_s_labels(command, built):
    path = TABLES / "value_labels.dta"
    regions = pd.read_stata(path)["region"].astype(str)
    assert list(ej.read_table(path)["region"]) == list(regions)
    assert built(path, "--group=region")[0].grouped.labels.names == tuple(sorted(set(regions)))
    indicators = built(path, "--covariate=region")[0].predictor.covariates
    assert indicators.titles == tuple(f"region={name}" for name in sorted(set(regions))[1:])
    code = ej.read_table(path)["region_code"][regions == "south"].iloc[0]
    for value in "south", f"{code:g}":
        kept = command("line", path, *XY, f"--where=region={value}")[0]["rows"]
        assert kept == sum(regions == "south")
        indicator = built(path, f"--covariate=region={value}")[0].predictor.covariates
        np.testing.assert_array_equal(indicator.values[:, 0], regions == "south")


def test_a_labelled_code_among_measurements(command):
    buffer = io.BytesIO()
    frame = pd.DataFrame({"x": [71, 75, 80, 97, 88], "y": [1.0, 2, 3, 4, 5]})
    frame.to_stata(buffer, value_labels={"x": {97: "refused"}}, write_index=False)
    assert "97 for 'refused'" in command("line", buffer.getvalue(), *XY)[0]["warnings"][0]
    assert command("line", buffer.getvalue(), *XY, "--na=refused", "--missing=drop")[0]["rows"] == 4
    assert list(read(buffer.getvalue())["x"]) == list(frame["x"])


@pytest.mark.parametrize("flag", ["--group=g", "--covariate=g", "--where=g!=Alpha"])
def test_labels_that_look_alike(built, flag):
    told = built(TABLES / "label_case.csv", flag)[1]
    assert "'Alpha' and 'alpha'" in told
    assert ("'Delta' and 'Delta.'" in told) == ("where" not in flag)


def test_a_data_frame_warns_of_labels_that_look_alike():
    with pytest.warns(ej.ResultWarning, match="'Alpha' and 'alpha'"):
        ej.read_table(TABLES / "label_case.csv")


def labelled(labels):
    x = np.arange(4.0 * len(labels))
    return pd.DataFrame({"g": labels * 4, "x": x, "y": x + np.cos(7 * x)}).to_csv(index=False)


@pytest.mark.parametrize("marked", ["**North**", "<b>North</b>&nbsp;", "\x1b[32mNorth\x1b[0m"])
def test_a_label_with_markup_left_in_it(built, marked):
    assert "look alike" in built(labelled(["North", marked, "South"]), "--group=g")[1]


def test_labels_that_differ_in_what_matters(built):
    labels = ["A+", "A-", "A", "1.5", "15", "1-5", "B1", "B11"]
    assert "look alike" not in built(labelled(labels), "--group=g")[1]


def test_labels_that_differ_in_nothing_visible(built):
    labels = ["Le Pré", "Le\N{NO-BREAK SPACE}Pré", "Le Pre\N{COMBINING ACUTE ACCENT}", "B", "C"]
    assert built(labelled(labels), "--group=g")[0].grouped.labels.names == ("B", "C", "Le Pré")
    assert set(read(labelled(labels))["g"]) == {"B", "C", "Le Pré"}


@pytest.mark.parametrize("flag", ["--group=g", "--covariate=g"])
def test_groups_named_as_missing_values_can_be_kept(built, flag):
    path = TABLES / "label_none.csv"
    assert "--keep-label NA,ND,None" in built(path, flag)[1]
    assert "--keep-label NA,ND,None" in built(path, flag, "--missing=drop")[1]
    model, told = built(path, flag, "--keep-label=NA,ND,None")
    assert model.rows == 30
    assert "missing" not in told


def test_a_group_named_none_from_python():
    table = ej.read_table(TABLES / "label_none.csv")
    model = ej.EIVRegression(table["x"], table["y"], y_err=0.2, groups=table["g"])
    assert model.grouped.labels.names == ("High", "Low", "Mid", "NA", "ND", "None")
    assert list(ej.read_table(TABLES / "label_none.csv", na=["NA"])["g"][-5:]) == [""] * 5


def test_labels_that_were_merged_before_an_export(command):
    exported = pd.read_excel(TABLES / "merged_labels.xlsx", engine="openpyxl").to_csv(index=False)
    assert "fill it in" in command("line", exported, *XY, "--where=g!=A")[0]["warnings"][0]
