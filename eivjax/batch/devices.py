"""Apply a function of one fit to many, dealt out evenly over the devices.

A program loops over groups of fits, and maps the function over each group. The number of groups is
an argument, so one program serves any count of fits, and only a device's last group has padding.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from eivjax.numerics.arrays import Array, Integers, Tree
from eivjax.numerics.compiler import Compiled

_CPU_NUMBERS, _CPU_WIDTH = 2**21, 8
_ACCELERATOR_NUMBERS, _ACCELERATOR_WIDTH = 2**27, 4096
_GROUPS = 16  # In one call, as far as memory allows.
_AHEAD = 4  # Calls in flight, so that the devices need not wait for the host.


class Task(NamedTuple):
    function: str
    static: Any
    devices: tuple[Any, ...]
    width: int


class Sizes(NamedTuple):
    width: int
    """The fits in a group."""
    capacity: int
    """The fits that a device is sent in one call."""


def sizes_for(platform: str, cost: int, each: int) -> Sizes:
    """``each`` is a device's share of the fits, and ``cost`` the numbers that one fit reads."""
    if platform == "cpu":
        # A group should stay in the cache. Nothing depends on the count, so it compiles once.
        width = 2 ** (int(np.clip(_CPU_NUMBERS // cost, 1, _CPU_WIDTH)).bit_length() - 1)
    else:
        # Wide groups fill an accelerator. Powers of four keep the programs few.
        widest = min(_ACCELERATOR_NUMBERS // cost, _ACCELERATOR_WIDTH, each // 4)
        width = 4 ** ((max(widest, 1).bit_length() - 1) // 2)
    return Sizes(width, width * int(np.clip(_ACCELERATOR_NUMBERS // (cost * width), 1, _GROUPS)))


def deal(count: int, devices: int, capacity: int) -> list[list[Integers]]:
    """For each call, the fits of each device. Their numbers differ by one at most."""
    calls = np.array_split(np.arange(count), -(-count // (devices * capacity)))
    return [np.array_split(call, devices) for call in calls]


_FUNCTIONS: dict[str, Callable[..., Tree]] = {}


@Compiled
def each_fit(task: Task, counts: Array, *arguments: Tree) -> Tree:
    """``counts`` says how many of each device's places hold a fit. The rest give zeros."""
    # Jitted, so that finding its results' shapes and looping over it share one trace.
    group = jax.jit(jax.vmap(lambda *one: _FUNCTIONS[task.function](task.static, *one)))

    def on_device(count: Array, *own: Tree) -> Tree:
        def results(first: Array | int) -> Tree:
            return group(
                *jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, first, task.width), own)
            )

        def add_group(index: Array, found: Tree) -> Tree:
            first = index * task.width
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, first, 0),
                found,
                results(first),
            )

        capacity = len(jax.tree.leaves(own)[0])
        shapes = jax.eval_shape(results, 0)
        empty = jax.tree.map(lambda s: jnp.zeros((capacity, *s.shape[1:]), s.dtype), shapes)
        return lax.fori_loop(0, -(-count[0] // task.width), add_group, empty)

    mapped: Callable[..., Tree] = on_device
    if len(task.devices) > 1:
        mesh, spec = Mesh(np.array(task.devices), "fits"), PartitionSpec("fits")
        mapped = jax.shard_map(on_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    # An accelerator would otherwise multiply float32 matrices with ten bits of precision.
    with jax.default_matmul_precision("highest"):
        return mapped(counts, *arguments)


class ForEachFit:
    """Wraps ``function(static, *arrays)``. A call takes and returns NumPy, with the fits first.

    ``cost`` is the numbers that the function reads for one fit.
    """

    def __init__(self, function: Callable[..., Tree]) -> None:
        # By name, so that a stored program's description is the same in the next process.
        self.name = f"{function.__module__}.{function.__name__}"
        _FUNCTIONS[self.name] = function

    def __call__(self, static: Any, cost: int, *arguments: Tree) -> Tree:
        (leaves, structure), devices = jax.tree.flatten(arguments), tuple(jax.local_devices())
        count = len(leaves[0])
        width, capacity = sizes_for(devices[0].platform, cost, -(-count // len(devices)))
        calls, parts = deal(count, len(devices), capacity), []
        for shares in calls:
            # A last group is filled up with the fits that follow, whose results are dropped.
            firsts = np.array([share[0] if len(share) else 0 for share in shares])
            at = (firsts[:, None] + np.arange(capacity)).ravel().clip(max=count - 1)
            sent = [leaf.take(at, axis=0) for leaf in leaves]
            counts = np.array(list(map(len, shares)), np.int32)
            task = Task(self.name, static, devices, width)
            parts.append(each_fit(task, counts, *jax.tree.unflatten(structure, sent)))
            if len(parts) > _AHEAD:
                jax.block_until_ready(parts[-_AHEAD - 1])

        def gathered(*results: Array) -> Array:
            return np.concatenate(
                [
                    np.asarray(result)[device * capacity :][: len(share)]
                    for result, shares in zip(results, calls, strict=True)
                    for device, share in enumerate(shares)
                ]
            )

        return jax.tree.map(gathered, *parts)
