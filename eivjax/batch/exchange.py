"""Give every process of a distributed batch the chunks that the others fitted.

They pass through the key-value store of JAX's coordinator. A collective operation would need the
same number of devices in each process, and on CPUs would give up on one that is 30 seconds late.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from eivjax.batch.chunk import from_bytes, to_bytes
from eivjax.batch.result import Chunk
from eivjax.errors import SamplingError

_PIECE_BYTES = 2**21  # Well under the size of the largest message.
_WAIT_MILLISECONDS = 2000  # Between two waits, Python can act on Ctrl-C.
_FAILED = b"failed: "
_batch_numbers = itertools.count()  # Every process samples the same batches, in the same order.


def fit_and_exchange(fit_own: Callable[[], list[Chunk]], count: int) -> list[Chunk]:
    """Return all ``count`` chunks in order. They are dealt out to the processes in turn.

    Args:
        fit_own: Fits this process's share.
        count: The number of chunks in the whole batch.

    Raises:
        SamplingError: If another process failed.
    """
    processes = jax.process_count()
    if processes == 1:
        return fit_own()
    from jax._src.distributed import global_state  # The store has no public name.

    store = global_state.client
    if store is None:
        return _gathered(fit_own(), count)
    batch_key = f"eivjax/{next(_batch_numbers)}"
    own_places = range(jax.process_index(), count, processes)
    try:
        chunks = dict(zip(own_places, fit_own(), strict=True))
    except BaseException as error:
        # The others would wait for these chunks for as long as this process lives.
        reason = f"process {jax.process_index()} of the batch stopped with {error!r}"
        for place in own_places:
            store.key_value_set_bytes(f"{batch_key}/{place}/pieces", _FAILED + reason.encode())
        raise
    for place, chunk in chunks.items():
        _send(store, f"{batch_key}/{place}", to_bytes(chunk))
    for place in range(count):
        if place not in chunks:
            chunks[place] = from_bytes(_receive(store, f"{batch_key}/{place}"))
    _clear_when_all_have_read(store, batch_key)
    return [chunks[place] for place in range(count)]


def _send(store: Any, key: str, content: bytes) -> None:
    starts = range(0, len(content), _PIECE_BYTES)
    for number, start in enumerate(starts):
        store.key_value_set_bytes(f"{key}/{number}", content[start : start + _PIECE_BYTES])
    store.key_value_set_bytes(f"{key}/pieces", str(len(starts)).encode())


def _receive(store: Any, key: str) -> bytes:
    pieces = _awaited(store, f"{key}/pieces")
    if pieces.startswith(_FAILED):
        raise SamplingError(pieces.removeprefix(_FAILED).decode())
    return b"".join(_awaited(store, f"{key}/{number}") for number in range(int(pieces)))


def _awaited(store: Any, key: str) -> bytes:
    """Wait without a deadline. If a process dies, JAX's heartbeat ends the others."""
    while True:
        try:
            return bytes(store.blocking_key_value_get_bytes(key, _WAIT_MILLISECONDS))
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise


def _clear_when_all_have_read(store: Any, batch_key: str) -> None:
    """The first process holds the store, so it must neither end early nor keep every batch."""
    if jax.process_index() > 0:
        store.key_value_set_bytes(f"{batch_key}/read/{jax.process_index()}", b"yes")
        return
    for process in range(1, jax.process_count()):
        _awaited(store, f"{batch_key}/read/{process}")
    store.key_value_delete(f"{batch_key}/")


def _gathered(own: list[Chunk], count: int) -> list[Chunk]:
    """Exchange over the devices' own links, for hosts with no coordinator, as TPUs may be."""
    from jax.experimental.multihost_utils import process_allgather

    chunks: list[Chunk] = []
    for turn in range(-(-count // jax.process_count())):
        sent = np.frombuffer(to_bytes(own[turn]) if turn < len(own) else b"", np.uint8)
        sizes = process_allgather(np.int32(len(sent)))
        received = process_allgather(np.pad(sent, (0, sizes.max() - len(sent))))
        for padded, size in zip(received, sizes, strict=True):
            if size:
                chunks.append(from_bytes(padded[:size].tobytes()))
    return chunks
