"""What old releases of the dependencies get wrong. `make test-lowest` runs these on the oldest."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from packaging.requirements import Requirement

import eivjax as ej

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("package", "version"),
    [
        ("numpyro", "0.20.1"),  # It does not import with JAX 0.10.
        ("python-calamine", "0.3.0"),  # It aborts on the workbook below.
        ("pandas", "2.2.1"),  # It does not install beside NumPy 2.
    ],
)
def test_a_version_that_cannot_work_is_not_allowed(package, version):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    allowed = {need.name: need.specifier for need in map(Requirement, project["dependencies"])}
    assert version not in allowed[package]


def test_a_workbook_with_a_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(tmp_path / "far.xlsx")
    # In a process of its own, since the failure is an abort.
    command = [sys.executable, "-m", "eivjax", "line", tmp_path / "far.xlsx", "--x=x", "--y=y"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert "workbook" in done.stderr


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_each_reading_library_gives_the_table_back(tmp_path, kind):
    table, path = pd.DataFrame({"x": [1.5, 2.5], "y": [-3.0, 4.25]}), tmp_path / f"t.{kind}"
    write = table.to_excel if kind == "xlsx" else table.to_parquet
    write(path, index=False)
    np.testing.assert_array_equal(ej.read_table(path)[["x", "y"]], table)
