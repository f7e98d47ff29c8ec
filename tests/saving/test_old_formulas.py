"""A fit whose formula has a left side that new models refuse still opens, and says what it is."""

import gzip

import pytest

import eivjax as ej
from tests.saving.tampering import PINNED, editing

CURVE = PINNED.parents[1] / "9010d02" / "fits" / "curve.nc.gz"


@pytest.mark.parametrize("left_side", ["log(y)", "sqrt(y)"])
def test_an_ignored_left_side_opens_with_a_warning(left_side, tmp_path):
    path = tmp_path / "curve.nc"
    path.write_bytes(gzip.decompress(CURVE.read_bytes()))
    expected = ej.load(path)
    with editing(path) as stored:
        arguments = stored.entries("model/arguments")
        arguments["curve"] = f"{left_side} = {arguments['curve']}"
    fit = ej.load(path)
    assert fit.summary().equals(expected.summary())
    assert ej.predict(fit, 2.0).equals(ej.predict(expected, 2.0))

    ej.save(fit, tmp_path / "again.nc", log_densities=False)
    for opened in fit, ej.load(tmp_path / "again.nc"):
        assert sum(f"had {left_side} on its left" in one for one in opened.warnings) == 1
