"""What every writer does to a file's permissions, and what a CSV file guards."""

import csv
import os
import stat
import struct
import sys
from pathlib import Path

import pandas as pd
import pytest

import eivjax as ej
from eivjax.cli import main
from eivjax.files import replacing
from eivjax.io.export import write_table
from tests.support.cases import LINE, TABLES

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(autouse=True)
def umask():
    before = os.umask(0o027)
    yield
    os.umask(before)


@pytest.fixture
def renames(monkeypatch):
    """Each finished scratch file's folder, its mode when it was flushed, and its target."""
    seen, flushed = [], []
    replace, fsync = os.replace, os.fsync

    def watch_fsync(descriptor):
        flushed.append(stat.S_IMODE(os.fstat(descriptor).st_mode))
        fsync(descriptor)

    def watch_replace(source, target):
        seen.append((Path(source).parent, flushed[-1] if flushed else None, Path(target)))
        replace(source, target)

    monkeypatch.setattr(os, "fsync", watch_fsync)
    monkeypatch.setattr(os, "replace", watch_replace)
    return seen


def model():
    return ej.LinearRegression(LINE["x"], LINE["y"])


def batch_of(names, **options):
    models = dict.fromkeys(names, model())
    return ej.sample_batch(models, draws=200, burn_in=20, sampler="gibbs", **options)


@pytest.fixture(scope="module")
def writers():
    fit, batch = ej.sample(model(), draws=500, burn_in=20, sampler="gibbs"), batch_of("ab")
    return {
        "html": lambda path: ej.report(batch, path),
        "nc": lambda path: ej.save(fit, path, log_densities=False),
        "csv": batch.write,
        "parquet": batch.write,
    }


@pytest.mark.parametrize("kind", ["html", "nc", "csv", "parquet"])
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(
    writers, kind, tmp_path, renames
):
    path = tmp_path / f"result.{kind}"
    writers[kind](path)
    assert mode_of(path) == 0o640
    for mode in 0o600, 0o664:
        path.write_bytes(b"")
        path.chmod(mode)
        writers[kind](path)
        assert mode_of(path) == mode
        assert path.stat().st_size > 0
        assert renames[-1] == (tmp_path, 0o600, path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_checkpoint_is_written_through_siblings_and_keeps_its_modes(tmp_path, renames):
    batch_of("ab", checkpoint=tmp_path)
    (chunk,) = tmp_path.glob("*.npz")
    chunk.write_bytes(b"damaged")
    chunk.chmod(0o600)
    batch_of("ab", checkpoint=tmp_path)
    assert mode_of(chunk) == 0o600
    assert [folder for folder, _, _ in renames] == [tmp_path] * 3


def test_the_cache_is_written_through_siblings(tmp_path, monkeypatch, renames):
    monkeypatch.setenv("EIVJAX_CACHE", str(tmp_path / "cache"))
    table = TABLES / "second_run.csv"
    options = "--x x --y y --sampler gibbs --draws 100 --burn-in 10 --method none"
    main(["regress", str(table), *options.split()])
    assert {folder for folder, _, _ in renames} == {tmp_path / "cache"}


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "old.txt"
    path.write_text("old")

    def fill_the_disk():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(ej.InputError, match="No space left"):
        fill_the_disk()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_stays_a_link_and_its_target_keeps_its_mode(writers, tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    writers["csv"](link)
    assert link.is_symlink()
    assert mode_of(target) == 0o600
    assert "slope" in target.read_text()


@pytest.mark.parametrize("allowed", [True, False])
def test_a_groups_rights_do_not_pass_to_another(writers, tmp_path, monkeypatch, allowed):
    path = tmp_path / "shared.csv"
    path.touch(0o640)
    own = path.stat().st_gid
    others = [own + 1] if os.getuid() == 0 else [g for g in os.getgroups() if g != own]
    if not others:
        pytest.skip("the user is in one group only")
    os.chown(path, -1, others[0])

    def refuse(*arguments):
        raise PermissionError

    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    writers["csv"](path)
    assert (path.stat().st_gid, mode_of(path)) == ((others[0], 0o640) if allowed else (own, 0o600))


@pytest.mark.skipif(sys.platform != "linux", reason="the access list is in Linux's form")
def test_an_access_list_is_kept(writers, tmp_path):
    path = tmp_path / "listed.csv"
    path.touch()
    # (tag, rights, id): the owner, one named reader, no group, the mask, and nobody else.
    entries = (1, 6, -1), (2, 4, 4321), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except OSError:
        pytest.skip("the file system has no access lists")
    writers["csv"](path)
    assert os.getxattr(path, "system.posix_acl_access") == listed


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


NUMBERS = ["-5", "+5", "-1.5e3", "-.5", "-5.", "-2E-07"]
FORMULAS = ["=1+1", "-2+3", "+A1", "@SUM(A1)", "-", "-e3", "-inf", "-1_0", "\t=1", "-5\n=1", "=5"]


def test_a_formula_is_guarded_and_a_plain_number_is_not(tmp_path):
    batch_of(NUMBERS + FORMULAS).write(tmp_path / "fits.csv")
    names = dict.fromkeys(row[0] for row in rows_of(tmp_path / "fits.csv")[1:])
    assert list(names) == NUMBERS + [f"'{formula}" for formula in FORMULAS]


def test_a_header_is_guarded_like_a_cell(tmp_path):
    write_table(pd.DataFrame({"=1+1": [-1.5], "-5": [Path("=A1")]}), tmp_path / "t.csv")
    assert rows_of(tmp_path / "t.csv") == [["'=1+1", "-5"], ["-1.5", "'=A1"]]
