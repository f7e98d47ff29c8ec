"""The progress bar of a friendly call."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[str, int, int | None], None]
"""Takes a stage's name, the sweeps done, and the sweeps planned if that is known."""


def quiet(stage: str, done: int, total: int | None) -> None:
    """The report that shows nothing."""


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Report]:
    """A bar on standard error. With None it shows only if that is a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield quiet
        return
    from rich import progress
    from rich.console import Console

    columns = "{task.description}", progress.BarColumn(), progress.MofNCompleteColumn()
    console = Console(stderr=True)
    with progress.Progress(
        *columns, progress.TimeElapsedColumn(), console=console, transient=True
    ) as bar:
        task = bar.add_task("compiling", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total
        )
