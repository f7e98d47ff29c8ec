"""The command line's store of compiled programs."""

import stat

import jax
import pandas as pd
import pytest

from eivjax.cli import main
from tests.cases import simulate_line

pytestmark = pytest.mark.quick


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("EIVJAX_CACHE", str(tmp_path / "cache"))

    def run(rows):
        pd.DataFrame(simulate_line(rows)).to_csv(tmp_path / "t.csv")
        options = ["--y-err", "y_err", "--sampler", "collapsed", "--json"]
        assert main(["fit", str(tmp_path / "t.csv"), "--x", "x", "--y", "y", *options]) == 0
        return capsys.readouterr()

    return run


def test_a_warm_run_compiles_nothing_and_a_damaged_file_is_replaced(fit, tmp_path, compilations):
    cold = fit(40)
    assert stat.S_IMODE((tmp_path / "cache").stat().st_mode) == 0o700
    jax.clear_caches()
    compilations.clear()
    assert fit(40) == cold
    assert fit(37) != cold
    assert compilations == []
    damaged = min((tmp_path / "cache").iterdir(), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-100] + bytes(100))
    assert fit(40) == cold
    assert len(compilations) == 1


def test_a_folder_that_others_can_write_to_is_not_used(fit, tmp_path):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache").chmod(0o777)
    assert "not yours alone" in fit(40).err
    assert list((tmp_path / "cache").iterdir()) == []
