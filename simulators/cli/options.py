"""What `replay` and `study` share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.shell import print_table
from controller.model.errors import InputError
from simulators.reports.table import Table

ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write report.html and CSV files into this folder."),
]
ProcessesOption = Annotated[
    int | None, typer.Option(min=1, help="How many to run at once.", show_default="one per core")
]


def numbers(flag: str, texts: Iterable[str], lowest: float, highest: float) -> list[float]:
    """The values of a flag that is repeated or holds a list with commas, each once."""
    found = []
    for word in ",".join(texts).split(","):
        try:
            number = float(word)
        except ValueError:
            raise InputError(f"{flag}: {word!r} is no number; write a list as 20,30,40") from None
        if not lowest <= number <= highest:
            raise InputError(f"{flag}: {word.strip()} is not between {lowest:g} and {highest:,.0f}")
        found.append(number)
    return list(dict.fromkeys(found))


def print_tables(tables: Iterable[Table]) -> None:
    for table in tables:
        print_table(table.headers, table.rows, table.title)
        print()
