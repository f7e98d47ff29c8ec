"""The command line writes what a paper needs."""

from pathlib import Path

import pytest

from eivjax.cli import main

TABLE = Path(__file__).parents[1] / "tables" / "two_lines.csv"
FIT = ["fit", str(TABLE), "--x", "x", "--y", "y", "--group", "group", "--varying", "slope"]


@pytest.mark.slow
def test_figures_and_latex_go_to_a_folder(tmp_path):
    assert main([*FIT, "--report", str(tmp_path / "page.html"), "--figures", str(tmp_path)]) == 0
    assert {"fit.pdf", "groups-slope.png", "table.tex"} <= {one.name for one in tmp_path.iterdir()}


def test_figures_need_a_report(tmp_path, capsys):
    assert main([*FIT, "--figures", str(tmp_path)]) == 2
    assert "Add --report" in capsys.readouterr().err
