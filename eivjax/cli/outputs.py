"""Deliver a command's results, so that one output which cannot be written costs no other."""

from collections.abc import Iterator
from contextlib import contextmanager

from eivjax.cli import text
from eivjax.errors import InputError


class Outputs:
    """Collects the failures to write, to raise one of them once everything has been tried."""

    def __init__(self) -> None:
        self._failures: list[InputError | OSError] = []

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            self._failures.append(error)

    def _faults(self) -> list[InputError | OSError]:
        """A reader that has gone is no fault, and must not hide one."""
        return [error for error in self._failures if not isinstance(error, BrokenPipeError)]

    def tell_faults(self) -> None:
        for error in self._faults():
            text.tell_error(error)

    def raise_failure(self) -> None:
        """Raise the last failure, after telling of any others."""
        faults = self._faults()
        for error in faults[:-1]:
            text.tell_error(error)
        if self._failures:
            raise (faults or self._failures)[-1]


@contextmanager
def writing_outputs() -> Iterator[Outputs]:
    outputs = Outputs()
    try:
        yield outputs
    except BaseException:
        outputs.tell_faults()  # The user must not be left to think that a file was written.
        raise
    outputs.raise_failure()
