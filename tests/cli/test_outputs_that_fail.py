"""An output that cannot be written gets one clear error, and costs no other output."""

import io
import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest

import eivjax as ej
from tests.support.cases import ROOT, simulate_line

resource = pytest.importorskip("resource")
TABLE = ROOT / "tests" / "tables" / "clean.csv"
FIT = "fit", TABLE, "--x", "x", "--y", "y"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="It is Linux's.")


@contextmanager
def files_limited_to(size):
    """To a writer, a limit on the size of files is the same as a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        # Under the limit, Python would leave truncated bytecode for later runs to trip over.
        patch.setattr(sys, "dont_write_bytecode", True)
        patch.setenv("PYTHONDONTWRITEBYTECODE", "1")
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def run_apart(folder, *arguments, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "eivjax", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, stdout=stdout, stderr=subprocess.PIPE, text=True)


def test_a_full_disk_leaves_the_result_and_the_old_file(tmp_path):
    (tmp_path / "fit.nc").write_text("old")
    with files_limited_to(50_000):
        done = run_apart(tmp_path, *FIT, "--save", "fit.nc", "--json")
    assert done.returncode == 2
    assert "slope" in json.loads(done.stdout)["parameters"]
    assert done.stderr.endswith("error: cannot write fit.nc: File too large.\n")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"fit.nc": "old"}


@needs_full_device
@pytest.mark.parametrize("arguments", [(*FIT, "--save", "fit.nc"), ("--help",)])
def test_a_full_standard_output_is_an_error_of_one_line(tmp_path, arguments):
    with open("/dev/full", "w") as full:
        done = run_apart(tmp_path, *arguments, stdout=full)
    assert done.returncode == 2
    assert done.stderr == "error: cannot write the output: No space left on device.\n"
    assert (tmp_path / "fit.nc").exists() == ("--save" in arguments)


@needs_full_device
@pytest.mark.parametrize(("stream", "expected_status"), [("stdout", 2), ("stderr", 0)])
def test_the_report_outlives_a_full_stream(run, tmp_path, monkeypatch, stream, expected_status):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, stream, full)
        status, _, _ = run(*FIT, "--json", "--report", tmp_path / "page.html")
        monkeypatch.undo()
    assert status == expected_status
    assert (tmp_path / "page.html").exists()


def test_an_ascii_standard_output_takes_a_fit_and_the_help(run, monkeypatch):
    fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    print(fit, ej.evidence(fit), flush=True)
    assert b" +/- " in stream.buffer.getvalue()
    for command in "changepoint", "rvm", "fit":
        assert run(command, "--help")[0] == 0


@pytest.mark.parametrize("folder", ["absent/figures", "file", "page.html"])
def test_the_folder_of_figures_is_checked_before_sampling(run, tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ej, "sample", lambda *_, **__: pytest.fail("It sampled."), raising=False)
    (tmp_path / "file").touch()
    status, _, error = run(*FIT, "--report", "page.html", "--figures", folder)
    assert status == 2
    assert folder in error


def test_a_refused_command_leaves_no_folder_of_figures(run, tmp_path):
    outputs = "--report", tmp_path / "page.html", "--figures", tmp_path / "figures"
    assert run(*FIT, "--x-err", "absent", *outputs)[0] == 2
    assert not list(tmp_path.iterdir())


def test_a_figure_on_a_full_disk_is_refused_whole(tmp_path):
    from eivjax.reporting.fit_page import FitPage
    from eivjax.reporting.page import write_figure

    fit = ej.sample(ej.EIVRegression(**ej.datasets.thermometry()))
    drawing = FitPage(fit, None).render(None).drawings[0]
    with pytest.raises(ej.InputError, match="cannot write"), files_limited_to(2000):
        write_figure(drawing, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("output", ["fits.csv", "fits.parquet"])
def test_a_batch_on_a_full_disk_prints_every_group(run, tmp_path, monkeypatch, output):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(simulate_line(41 * 20))
    table.assign(part=[f"part{row % 41}" for row in table.index]).to_csv("t.csv", index=False)
    flags = f"--x x --y y --by part --method none --checkpoint kept --output {output}"
    with pytest.warns(ej.ResultWarning, match="checkpoint is incomplete"), files_limited_to(2000):
        status, shown, error = run("fit", "t.csv", *flags.split())
    assert status == 2
    assert f"cannot write {output}" in error
    assert all(f"part{number} " in shown for number in range(41))
    assert {file.name for file in tmp_path.rglob("*")} == {"t.csv", "kept", "eivjax-batch.txt"}
