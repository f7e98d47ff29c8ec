"""A file's HDF5 layer cannot make ``load`` read another file, or more than the file holds."""

import h5py
import numpy as np
import pytest

import eivjax as ej
from eivjax.cli import main
from tests.saving.tampering import LINE, copy_of, editing, record_of


@pytest.fixture
def path(tmp_path):
    return copy_of(LINE, tmp_path)


@pytest.fixture
def refusal(path, monkeypatch):
    """The message with which the file is refused, which must come before any dataset is read."""

    def read(*arguments, **options):
        pytest.fail("a dataset was read")

    def load():
        monkeypatch.setattr(h5py.Dataset, "__getitem__", read)
        with pytest.raises(ej.InputError) as caught:
            ej.load(path)
        return str(caught.value)

    return load


def external(group, name, values, other):
    (raw := other.with_suffix(".raw")).write_bytes(values.tobytes())
    group.create_dataset(name, values.shape, values.dtype, external=[(raw, 0, values.nbytes)])


def virtual(group, name, values, other):
    layout = h5py.VirtualLayout(values.shape, values.dtype)
    layout[:] = h5py.VirtualSource(other, f"eivjax/{name}", values.shape)
    group.create_virtual_dataset(name, layout)


def external_link(group, name, values, other):
    group[name] = h5py.ExternalLink(other, f"eivjax/{name}")


def soft_link(group, name, values, other):
    group.file["outside"] = h5py.ExternalLink(other, "eivjax")
    group[name] = h5py.SoftLink(f"/outside/{name}")


def created(**options):
    return lambda group, name, values, other: group.create_dataset(name, data=values, **options)


def declared(length, **options):
    def make(group, name, values, other):
        group.create_dataset(name, (length,), values.dtype, **options)

    return make


def typed(dtype):
    return lambda group, name, values, other: group.create_dataset(name, values.shape, dtype)


def huge_chunk(group, name, values, other):
    group.create_dataset(name, values.shape, values.dtype, chunks=(10**8,), maxshape=(None,))


def short_chunk(group, name, values, other):
    """The sizes add up, but the second chunk is shorter than its checksum."""
    dataset = group.create_dataset(name, (4096,), values.dtype, chunks=(2048,), fletcher32=True)
    whole = 2048 * values.itemsize + 4
    dataset.id.write_direct_chunk((0,), bytes(2 * whole - 2))
    dataset.id.write_direct_chunk((2048,), bytes(2))


def two_axes(group, name, values, other):
    group[name] = values[:, None]


def subgroup(group, name, values, other):
    group.create_group(name)


DATASETS = {
    "external": (external, "values in another place"),
    "virtual": (virtual, "values in another place"),
    "external link": (external_link, "link to another place"),
    "soft link": (soft_link, "link to another place"),
    "gzip": (created(compression="gzip"), "filtered"),
    "lzf": (created(compression="lzf"), "filtered"),
    "shuffle": (created(shuffle=True, fletcher32=True), "filtered"),
    "plugin": (declared(10, compression=32123, allow_unknown_filter=True), "filtered"),
    "tiny chunks": (created(chunks=(1,)), "small chunks"),
    "huge": (declared(2 * 10**8), "more data than the file"),
    "past any memory": (declared(2**55, chunks=(2**20,)), "more data than the file"),
    "huge chunk": (huge_chunk, "more data than the file"),
    "never written": (declared(100), "does not hold"),
    "short chunk": (short_chunk, "does not hold"),
    "variable length": (typed(h5py.vlen_dtype(float)), "unexpected type"),
    "text": (typed(h5py.string_dtype()), "unexpected type"),
    "fixed text": (typed("S8"), "unexpected type"),
    "compound": (typed([("a", float)]), "unexpected type"),
    "array": (typed(np.dtype((float, (1000,)))), "unexpected type"),
    "reference": (typed(h5py.ref_dtype), "unexpected type"),
    "enumeration": (typed(h5py.enum_dtype({"a": 0}, np.uint8)), "unexpected type"),
    "single precision": (typed(np.float32), "unexpected type"),
    "two axes": (two_axes, "unexpected type or shape"),
    "group": (subgroup, "not a dataset"),
}


@pytest.fixture
def other(tmp_path):
    """A sound fit beside the one under test, so that following a link would succeed."""
    (tmp_path / "other").mkdir()
    return copy_of(LINE, tmp_path / "other")


@pytest.mark.parametrize("name", ["record", "array_3"])
@pytest.mark.parametrize("fault", DATASETS)
def test_an_unusual_dataset_is_refused_unread(fault, name, path, other, refusal):
    make, words = DATASETS[fault]
    with h5py.File(path, "r+") as file:
        values = file["eivjax"].pop(name)[:]
        make(file["eivjax"], name, values, other)
    message = refusal()
    assert words in message
    assert repr(name) in message


@pytest.mark.parametrize("options", [{}, {"fletcher32": True}, {"dtype": ">f8"}])
def test_control_a_plain_dataset_is_read(options, path, other):
    with h5py.File(path, "r+") as file:
        values = file["eivjax"].pop("array_3")[:]
        file["eivjax"].create_dataset("array_3", data=values, **options)
    assert ej.load(path).summary().equals(ej.load(other).summary())


@pytest.mark.parametrize("soft", [False, True])
def test_a_linked_group_is_refused(soft, path, other, refusal):
    with h5py.File(path, "r+") as file:
        del file["eivjax"]
        file["outside"] = h5py.ExternalLink(other, "/")
        file["eivjax"] = (
            h5py.SoftLink("/outside/eivjax") if soft else h5py.ExternalLink(other, "eivjax")
        )
    assert "'eivjax' is a link" in refusal()


def test_many_names_for_the_same_bytes_are_refused(path, refusal):
    with editing(path) as stored:
        first = stored.array(np.ones(20_000))["array"]
        for index in range(first + 1, first + 200):
            stored.group[f"array_{index}"] = stored.group[f"array_{first}"]
    assert "more data than the file" in refusal()


@pytest.mark.parametrize("version", [0, -1, 0.5, np.nan, "1", [1, 99], np.ones(5000, int)], ids=str)
def test_the_format_is_one_whole_number(version, path, refusal):
    with h5py.File(path, "r+") as file:
        file.attrs["eivjax_format"] = version
    assert "format is not given" in refusal()


def test_a_report_cannot_copy_a_local_file(path, tmp_path, capsys):
    """The record is spliced around a private file, whose text becomes a warning on the page."""
    (private := tmp_path / "private.txt").write_text("a private sentence")
    with editing(path) as stored:
        stored.entries()["doubts"] = {"list": ["HERE"]}
    assert record_of(path)["dict"]["doubts"] == {"list": ["HERE"]}
    with h5py.File(path, "r+") as file:
        before, after = file["eivjax"].pop("record")[:].tobytes().split(b"HERE")
        (tmp_path / "before").write_bytes(before)
        (tmp_path / "after").write_bytes(after)
        parts = [
            (p, 0, p.stat().st_size) for p in (tmp_path / "before", private, tmp_path / "after")
        ]
        size = sum(part[2] for part in parts)
        file["eivjax"].create_dataset("record", (size,), np.uint8, external=parts)
    assert main(["report", str(path)]) == 2
    assert "values in another place" in capsys.readouterr().err
    assert not path.with_suffix(".html").exists()


def test_a_long_fit_is_saved_in_chunks_that_load_accepts(path, tmp_path):
    for length in 1, 211, 1000, 40_000:
        with editing(path) as stored:
            draws = np.random.default_rng(0).uniform(1, 2, (2, length, 5))
            stored.entries()["draws"] = stored.array(draws)
        ej.save(fit := ej.load(path), tmp_path / "again.nc", log_densities=False)
        again = ej.load(tmp_path / "again.nc")
        np.testing.assert_array_equal(again.draws["slope"], fit.draws["slope"])
