"""Read a fit's bytes from HDF5, and nothing that lies outside the file.

Left alone, HDF5 follows links and storage into other files, loads filters as plugins, and
allocates whatever size a dataset declares. So every dataset is examined before any is read.
"""

import itertools
import math
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from h5py import h5d, h5t, h5z

from eivjax.errors import InputError
from eivjax.numerics.arrays import Floats
from eivjax.saving import FORMAT
from eivjax.saving.forms import Unsound

_CHECKSUM_BYTES = 4
_LEAST_CHUNK_BYTES = 1024  # HDF5 spends kilobytes on each chunk that it reads, however small.


class Contents(NamedTuple):
    text: bytes
    arrays: list[Floats]

    @property
    def size(self) -> int:
        return len(self.text) + sum(array.nbytes for array in self.arrays)


def read_contents(path: Path) -> Contents:
    """Raises ``Unsound`` for what the format does not allow."""
    with h5py.File(path, "r") as file:
        if (version := _version(file)) > FORMAT:
            raise InputError(
                f"{path} has format {version}, and this version reads {FORMAT}. Upgrade eivjax."
            )
        group = _member(file, "eivjax", h5py.Group)
        numbered = (f"array_{i}" for i in itertools.count())
        names = list(itertools.takewhile(lambda n: group.id.links.exists(n.encode()), numbered))
        # Several names may share their bytes, so only the sum bounds the memory.
        room = path.stat().st_size
        room -= _examine(group, "record", [h5t.STD_U8LE, h5t.STD_U8BE], room)
        for name in names:
            room -= _examine(group, name, [h5t.IEEE_F64LE, h5t.IEEE_F64BE], room)
        # Each array ends in a spare zero.
        arrays = [np.asarray(group[name][:-1], float) for name in names]
        return Contents(group["record"][:].tobytes(), arrays)


def _version(file: h5py.File) -> int:
    attribute = file.attrs.get_id("eivjax_format")
    if attribute.get_type().get_class() == h5t.INTEGER and attribute.shape in ((), (1,)):
        version = int(np.ravel(file.attrs["eivjax_format"])[0])
        if version >= 1:
            return version
    raise Unsound("its format is not given as one positive whole number")


def _member(group: h5py.Group, name: str, kind: type) -> h5py.Group | h5py.Dataset:
    link = group.get(name, getlink=True)
    if link is None:
        raise Unsound(f"it lacks {name!r}")
    if not isinstance(link, h5py.HardLink):
        raise Unsound(f"{name!r} is a link to another place")
    if group.get(name, getclass=True) is not kind:
        raise Unsound(f"{name!r} is not a {kind.__name__.lower()}")
    return group[name]


def _examine(group: h5py.Group, name: str, types: list[h5t.TypeID], room: int) -> int:
    """The bytes that a dataset takes in the file, if it is as ``save`` writes one."""
    dataset = _member(group, name, h5py.Dataset).id
    settings = dataset.get_create_plist()
    # This goes first: even to ask a virtual dataset for its shape can open its sources.
    if settings.get_layout() == h5d.VIRTUAL or settings.get_external_count():
        raise Unsound(f"{name!r} keeps its values in another place")
    filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
    if filters not in ([], [h5z.FILTER_FLETCHER32]):
        raise Unsound(f"{name!r} is compressed or filtered")
    if dataset.get_type() not in types or dataset.rank != 1:
        raise Unsound(f"{name!r} has an unexpected type or shape")
    width = dataset.get_type().get_size()
    size = width * dataset.shape[0]
    chunked = settings.get_layout() == h5d.CHUNKED
    if chunked:
        chunk = width * settings.get_chunk()[0]
        count = math.ceil(size / chunk)
        if count > 1 and chunk < _LEAST_CHUNK_BYTES:
            raise Unsound(f"{name!r} is cut into needlessly small chunks")
        chunk += _CHECKSUM_BYTES * len(filters)
        size = count * chunk
    if size > room:
        raise Unsound(f"{name!r} declares more data than the file can hold")
    if dataset.get_storage_size() != size or (chunked and _chunk_sizes(dataset) != {chunk}):
        raise Unsound(f"{name!r} does not hold the data that it declares")
    return int(size)


def _chunk_sizes(dataset: h5d.DatasetID) -> set[int]:
    """HDF5 trusts these, and reads past the end of a chunk that is too short."""
    sizes: set[int] = set()
    dataset.chunk_iter(lambda chunk: sizes.add(chunk.size))
    return sizes
