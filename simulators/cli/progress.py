"""Progress on stderr: a live bar on a terminal, and a line per tenth anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from controller.cli.shell import console

Report = Callable[[float, str], None]
"""Takes the share that is done, and a description of the moment."""


@contextmanager
def progress_bar() -> Iterator[Report]:
    if not sys.stderr.isatty():
        yield _lines()
        return
    columns = (BarColumn(20), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1.0)
        yield lambda share, text: bar.update(task, completed=share, description=text)


def _lines() -> Report:
    tenths_told = -1

    def report(share: float, text: str) -> None:
        nonlocal tenths_told
        if int(share * 10) != tenths_told:
            tenths_told = int(share * 10)
            print(f"{share:4.0%}  {text}", file=sys.stderr, flush=True)

    return report
