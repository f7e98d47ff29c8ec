"""Refuse to use JAX in a process that was forked from one in which it ran.

A fork copies JAX's queues but not the threads that serve them, so the child would wait for ever.
"""

import os
import sys

_parent_ran_jax = False
_is_unusable = False


def check_not_forked() -> None:
    if _is_unusable:
        raise RuntimeError(
            "this process was forked from one that had already run JAX, which would hang here. "
            "Start the workers afresh, with multiprocessing.get_context('spawn').Pool() or "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')). Or fit all the "
            "models in one process, with sample_batch."
        )


def _before_fork() -> None:
    global _parent_ran_jax
    # JAX's public functions cannot tell whether it has started without starting it.
    bridge = sys.modules.get("jax._src.xla_bridge")
    has_started = getattr(bridge, "backends_are_initialized", None)
    _parent_ran_jax = has_started is not None and has_started()


def _in_child() -> None:
    global _is_unusable
    _is_unusable = _parent_ran_jax


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
