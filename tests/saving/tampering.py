"""Copies of pinned fits, and the means to change what they hold."""

import gzip
import json
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

PINNED = Path(__file__).parents[1] / "release" / "adcaa88" / "fits"
LINE = "eiv-tuned-burn-in"


def copy_of(name, folder):
    path = folder / f"{name}.nc"
    path.write_bytes(gzip.decompress((PINNED / f"{name}.nc.gz").read_bytes()))
    return path


def record_of(path):
    with h5py.File(path) as file:
        return json.loads(file["eivjax/record"][:].tobytes())


def write_text(group, text):
    del group["record"]
    group["record"] = np.frombuffer(text.encode(), np.uint8)


class Stored:
    """A file's JSON record, open for editing."""

    def __init__(self, group):
        self.group, self.root = group, json.loads(group["record"][:].tobytes())

    def entries(self, place=""):
        """Those of the dictionary or the record at a place such as "model/arguments/x"."""
        node = self.root
        for step in filter(None, place.split("/")):
            if step.isdigit():
                node = node["list"][int(step)]
            else:
                node = node.get("fields", node)["dict"][step]
        return node.get("fields", node)["dict"]

    def array(self, values):
        """Add an array to the file, and return the JSON that names it."""
        index = sum(name.startswith("array_") and name[6:].isdigit() for name in self.group)
        self.group[f"array_{index}"] = np.append(values, 0.0)
        return {"array": index, "shape": np.shape(values)}

    def columns(self, rows, width, name_length=1):
        names = {"tuple": [str(j).rjust(name_length, "c") for j in range(width)]}
        values = self.array(np.random.default_rng(width).normal(size=(rows, width)))
        fields = {"values": values, "axis": names, "titles": names}
        return {"record": "Columns", "fields": {"dict": fields}}


@contextmanager
def editing(path):
    with h5py.File(path, "r+") as file:
        stored = Stored(file["eivjax"])
        yield stored
        write_text(stored.group, json.dumps(stored.root))
