"""What a user says about a file that does not explain itself."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from zoneinfo import ZoneInfo


class DateOrder(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class Hints:
    """Each is a flag on the command line and a key in the configuration."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """A header, or a position from 1, for each role."""
    unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    file_timezone: ZoneInfo | None = None
    encoding: str | None = None
    sheet: str | None = None
    zone: str | None = None
    auction: str | None = None
    section: str | None = None
    """The configuration table that these came from; None where they are flags."""

    def setting(self, name: str, *values: str) -> str:
        """How this user would set a hint, to one of the values."""
        if self.section is None:
            return " or ".join(f"--{name.replace('_', '-')} {value}" for value in values)
        return f"{self.section}.{name} = " + " or ".join(f'"{value}"' for value in values)

    def column_setting(self, role: str) -> str:
        if self.section is None:
            return f"--column {role}=NAME"
        return f'{self.section}.columns.{role} = "NAME"'


NO_HINTS = Hints()


def check_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no text encoding; use a name such as cp1250") from None
    return codecs.lookup(name).name
