"""Errors that a user can act on, and the wording of validation failures."""

from collections.abc import Sequence

from pydantic import ValidationError
from pydantic_core import ErrorDetails


class InputError(ValueError):
    """A file, setting or argument is wrong. The text names the cause and the fix."""


class ServiceError(RuntimeError):
    """Something outside the program is in the way, such as a taken port or a refused login."""


class Refused(ValueError):
    """A message cannot be accepted. The text starts with the field at fault."""


_MOST_PROBLEMS_LISTED = 8
LONGEST_QUOTE = 60


def key_path(location: Sequence[int | str]) -> str:
    """('tasks', 2, 'max_kw') becomes 'tasks[2].max_kw'."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(parts).lstrip(".")


def describe_problems(
    error: ValidationError, *, quote_values: bool = True, toml: bool = False
) -> list[str]:
    """One 'key: what to do' line per problem. Values stay out where they could be secrets."""
    details = error.errors(include_url=False)
    lines = [_describe(detail, quote_values, toml) for detail in details[:_MOST_PROBLEMS_LISTED]]
    if len(details) > len(lines):
        lines.append(f"and {len(details) - len(lines)} more problems")
    return lines


def _describe(detail: ErrorDetails, quote_values: bool, toml: bool) -> str:
    value = detail["input"]
    table = ".".join(part for part in detail["loc"] if isinstance(part, str))
    if detail["type"] == "missing":
        text = "is required; add it"
    elif detail["type"] == "extra_forbidden":
        text = "is not a known key; correct its spelling or remove it"
    elif toml and detail["type"] in ("list_type", "is_instance_of") and isinstance(value, dict):
        text = f"is a list of tables; write [[{table}]], with double brackets"
    elif toml and detail["type"] == "model_type":
        text = f"is a section; write [{table}] and its keys below"
    elif detail["type"] == "timezone_aware":
        text = "needs a UTC offset, as in 2026-01-15T18:00:00+01:00"
    else:
        text = detail["msg"].removeprefix("Value error, ").replace("Input should", "should")
        worth_quoting = detail["type"] not in ("value_error", "json_invalid")
        if quote_values and worth_quoting and isinstance(value, str | int | float):
            text += f" (got {repr(value)[:LONGEST_QUOTE]})"
    path = key_path(detail["loc"])[: 2 * LONGEST_QUOTE]
    return f"{path}: {text}" if path else text
