"""What both commands share: options, output and exit status."""

import io
import sys
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic_core import to_json
from rich.console import Console
from rich.table import Table

from controller.model.errors import InputError, ServiceError

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML file.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
TransformerOption = Annotated[
    str | None, typer.Option(help="Which one, where the configuration has several.")
]

_CONTROL_CHARACTERS = dict.fromkeys([*range(32), *range(127, 160)], "\N{REPLACEMENT CHARACTER}")


def console(*, stderr: bool = False) -> Console:
    """Markup is off, so that users' text stays text."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def print_json(document: Any) -> None:
    print(to_json(document, indent=2).decode())


def printable(text: object) -> str:
    """Text that cannot steer a terminal."""
    return str(text).translate(_CONTROL_CHARACTERS)


def print_table(headers: list[str], rows: Iterable[Iterable[object]], title: str = "") -> None:
    """Floats get two decimals. A header that ends in '>' is aligned right."""
    table = Table(title=printable(title) or None, title_justify="left", box=None, pad_edge=False)
    for header in headers:
        table.add_column(header.rstrip(">"), justify="right" if header.endswith(">") else "left")
    for row in rows:
        table.add_row(*(f"{c:,.2f}" if isinstance(c, float) else printable(c) for c in row))
    console().print(table)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("ampherd"))
        raise typer.Exit


def new_app(summary: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False)

    @app.callback(help=summary)
    def options(
        _version: Annotated[
            bool, typer.Option("--version", callback=_print_version, help="Print the version.")
        ] = False,
    ) -> None:
        pass

    return app


def run_app(app: typer.Typer) -> None:
    """Exit status: 0 done, 2 bad input, 3 a plan with a shortfall, 1 anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except (InputError, ServiceError) as error:
        for line in str(error).splitlines():
            print(f"error: {printable(line)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
