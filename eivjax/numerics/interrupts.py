"""Raise Ctrl-C's ``KeyboardInterrupt`` only where it does no harm, and never lose it.

XLA goes on compiling in a thread after an interrupt, and crashes the process if Python exits under
it. An interrupted import leaves a library half loaded. Python drops an exception that is raised in
a finaliser or in a callback of the garbage collector, and JAX has such a callback. In these places
the interrupt waits. A second Ctrl-C does not wait.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_RETRY_SECONDS = 0.05


class _Handler:
    """The handler of SIGINT during one public call, which began in the frame ``entry``."""

    def __init__(self, entry: FrameType) -> None:
        self.is_pending = False
        self.holds = 0
        self.other_unraisable_hook = sys.unraisablehook
        self._entry = entry
        self._timer: threading.Timer | None = None
        self._is_retry = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        is_retry = self._is_retry
        self._is_retry = False
        if is_retry and not self.is_pending:
            return
        is_second_press = self.is_pending and not is_retry
        self.is_pending = True
        if is_second_press:
            self.raise_pending()
        elif self.holds:
            return
        elif self._is_unsafe(frame):
            self._retry_soon()
        else:
            self.raise_pending()

    def raise_pending(self) -> None:
        if self.is_pending:
            self.is_pending = False
            raise KeyboardInterrupt

    def on_unraisable(self, unraisable: Any) -> None:
        if unraisable.exc_type is KeyboardInterrupt:
            self.is_pending = True
            self._retry_soon()
        else:
            self.other_unraisable_hook(unraisable)

    def stop_retrying(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()

    def _is_unsafe(self, frame: FrameType | None) -> bool:
        while frame is not None and frame is not self._entry:
            is_import = frame.f_code.co_filename.startswith("<frozen importlib")
            if is_import or frame.f_code.co_name.startswith("backend_compile"):
                return True
            frame = frame.f_back
        return False

    def _retry_soon(self) -> None:
        self._timer = threading.Timer(_RETRY_SECONDS, self._retry)
        self._timer.daemon = True
        self._timer.start()

    def _retry(self) -> None:
        self._is_retry = True
        _thread.interrupt_main()


def _current_handler() -> object:
    """Return the handler of SIGINT, or None in a thread, which no signal interrupts."""
    is_main = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGINT) if is_main else None


@contextmanager
def safe_interrupts(entry: FrameType) -> Iterator[None]:
    """Handle Ctrl-C in the calls made from the frame ``entry``, unless the user has a handler."""
    if _current_handler() is not signal.default_int_handler:
        yield
        return
    handler = _Handler(entry)
    try:
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = handler.on_unraisable
        yield
    finally:
        handler.holds += 1
        handler.stop_retrying()
        sys.unraisablehook = handler.other_unraisable_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
        handler.raise_pending()


@contextmanager
def holding_interrupts() -> Iterator[None]:
    """Put off Ctrl-C until the end of this block."""
    handler = _current_handler()
    if not isinstance(handler, _Handler):
        yield
        return
    handler.holds += 1
    try:
        yield
    finally:
        handler.holds -= 1
        if not handler.holds:
            handler.raise_pending()
