"""Format 1's names are those of the schema, whatever the code calls things."""

from dataclasses import dataclass

import numpy as np
import pytest

import eivjax as ej
from eivjax.saving import schema
from eivjax.saving.encoding import from_text, to_text
from tests.saving.tampering import LINE, PINNED, copy_of, editing, record_of


def names_in(node, place=""):
    """The place of every entry in a record, with the stored name of each class and maker."""
    if isinstance(node, list):
        return {name for entry in node for name in names_in(entry, place)}
    if not isinstance(node, dict):
        return {f"{place}={node}"} if place.endswith(("/record", "/maker")) else set()
    found = {f"{place}/{key}" for key in node}
    return found.union(*(names_in(entry, f"{place}/{key}") for key, entry in node.items()))


@pytest.mark.parametrize("name", sorted(path.stem for path in PINNED.glob("*.json")))
def test_a_file_is_written_with_the_first_releases_names(name, tmp_path):
    fit = ej.load(path := copy_of(name, tmp_path))
    ej.save(fit, tmp_path / "again.nc", log_densities=False)
    assert names_in(record_of(path)) <= names_in(record_of(tmp_path / "again.nc"))
    assert ej.load(tmp_path / "again.nc").summary().equals(fit.summary())


def test_a_class_and_its_fields_may_be_renamed(monkeypatch):
    @dataclass
    class Renamed:
        numbers: np.ndarray
        names: list
        headings: tuple
        measures: tuple
        epochs: tuple
        captions: tuple

    old = schema.RECORDS["Columns"]
    values = np.ones((3, 1)), ["a"], ("a",), ("km",), (), ()
    today = [field.name for field in old.fields.values()]
    text, arrays = to_text(old.kind(**dict(zip(today, values, strict=True))))
    pairs = zip(old.fields.items(), Renamed.__annotations__, strict=True)
    fields = {stored: field._replace(name=name) for (stored, field), name in pairs}
    monkeypatch.setitem(schema.RECORDS, "Columns", schema.Record(Renamed, fields))
    found = from_text(text, [array.ravel() for array in arrays])
    assert (found.numbers.shape, found.headings, found.measures) == ((3, 1), ("a",), ("km",))
    assert to_text(found)[0] == text


def test_a_maker_and_its_arguments_may_be_renamed(monkeypatch, tmp_path):
    path, seen = copy_of(LINE, tmp_path), []
    expected = ej.load(path).summary()

    def renamed(*, sigma_x, **others):
        seen.append(sigma_x)
        return ej.EIVRegression(x_err=sigma_x, **others)

    arguments = dict(schema.MAKERS["EIVRegression"].arguments)
    arguments["x_err"] = arguments["x_err"]._replace(name="sigma_x")
    monkeypatch.setattr(ej, "renamed", renamed, raising=False)
    monkeypatch.setitem(schema.MAKERS, "EIVRegression", schema.Maker("renamed", arguments))
    assert ej.load(path).summary().equals(expected)
    assert len(seen) == 1


@pytest.mark.parametrize(
    ("name", "argument"), [("eiv-mixture", "components"), ("rvm-polynomial", "degree")]
)
def test_a_count_that_was_given_as_a_numpy_integer(name, argument, tmp_path):
    expected = ej.load(path := copy_of(name, tmp_path)).summary()
    with editing(path) as stored:
        arguments = stored.entries("model/arguments")
        arguments[argument] = float(arguments[argument])
    assert ej.load(path).summary().equals(expected)
