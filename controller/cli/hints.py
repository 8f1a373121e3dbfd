"""The flags that settle what a file leaves open, for any command that reads one."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Annotated, Any

import typer

from controller.inputs.hints import DateOrder, DecimalMark, Edge, Hints, check_encoding
from controller.model.errors import InputError


def _flag(kind: Any, metavar: str | None, text: str) -> Any:
    option = typer.Option(metavar=metavar, help=text, rich_help_panel="When a file is unclear")
    return Annotated[kind | None, option]


_FLAGS = {
    "column": _flag(list[str], "ROLE=NAME", "The header or number of the column for a role."),
    "unit": _flag(str, "TEXT", "The unit of the values."),
    "date_order": _flag(DateOrder, None, "How to read 01/02/2026."),
    "decimal": _flag(DecimalMark, None, "The decimal mark."),
    "file_timezone": _flag(str, "TZ", "The zone of the file's times, if not the site's."),
    "encoding": _flag(str, "NAME", "The code page of a file that is not Unicode or cp1252."),
    "sheet": _flag(str, "NAME", "The sheet of a workbook."),
    "stamps": _flag(Edge, None, "Whether a row's only time starts or ends its interval."),
}


def with_hint_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's parameter `hints: Hints` with the flags that fill it."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in _FLAGS}
        command(**arguments, hints=_hints(**flags))

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "hints"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _FLAGS.items()
    ]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags


def pairs(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    """The values of a repeatable flag of the form NAME=VALUE."""
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"{flag}: {text!r} needs a name, then =, then a value")
        found[name.strip()] = value.strip()
    return found


def _hints(
    column: list[str] | None, file_timezone: str | None, encoding: str | None, **others: Any
) -> Hints:
    from controller.config.file import timezone_named

    try:
        encoding = encoding and check_encoding(encoding)
    except ValueError as error:
        raise InputError(f"--encoding: {error}") from None
    columns = pairs("--column", column)
    return Hints(
        columns={role.lower().replace("-", "_"): name for role, name in columns.items()},
        file_timezone=timezone_named(file_timezone) if file_timezone else None,
        encoding=encoding,
        **others,
    )
