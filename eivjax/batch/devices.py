"""Apply a function of one fit to many, in groups of one shape that are split over the devices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from eivjax.batch.stack import take
from eivjax.numerics.arrays import Tree
from eivjax.numerics.compiler import Compiled

_NUMBERS_PER_CALL = {"cpu": 2**22}
_ACCELERATOR_NUMBERS = 2**27
_AHEAD = 4  # Calls in flight, so that the devices need not wait for the host.


class Task(NamedTuple):
    function: str
    static: Any
    devices: tuple[Any, ...]


_FUNCTIONS: dict[str, Callable[..., Tree]] = {}


@Compiled
def each_fit(task: Task, *arguments: Tree) -> Tree:
    mapped = jax.vmap(lambda *one: _FUNCTIONS[task.function](task.static, *one))
    if len(task.devices) > 1:
        mesh, spec = Mesh(np.array(task.devices), "fits"), PartitionSpec("fits")
        mapped = jax.shard_map(mapped, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return mapped(*arguments)


class ForEachFit:
    """Wraps ``function(static, *arrays)``. A call takes and returns NumPy, with the fits first.

    ``cost`` is the numbers that the function reads for one fit.
    """

    def __init__(self, function: Callable[..., Tree]) -> None:
        # By name, so that a stored program's description is the same in the next process.
        self.name = f"{function.__module__}.{function.__name__}"
        _FUNCTIONS[self.name] = function

    def __call__(self, static: Any, cost: int, *arguments: Tree) -> Tree:
        devices, count = tuple(jax.local_devices()), len(jax.tree.leaves(arguments)[0])
        room = _NUMBERS_PER_CALL.get(devices[0].platform, _ACCELERATOR_NUMBERS)
        size = len(devices) * int(np.clip(room // cost, 1, room // 2**15))
        parts = []
        for first in range(0, count, size):
            group = take(arguments, np.arange(first, first + size).clip(max=count - 1))
            parts.append(each_fit(Task(self.name, static, devices), *group))
            if len(parts) > _AHEAD:
                parts[-_AHEAD - 1] = jax.tree.map(np.asarray, parts[-_AHEAD - 1])
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)
