"""What a user says about a file that does not explain itself."""

import codecs
import json
import re
import shlex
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


class Edge(StrEnum):
    START = "start"
    END = "end"


class Readings(StrEnum):
    COUNTER = "counter"
    INTERVAL = "interval"


@dataclass(frozen=True)
class Hints:
    """Each is a key in the configuration, and all but `readings` are also flags."""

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
    # Stored prices carry a digest of the repr, so these fields must stay out of it.
    stamps: Edge | None = field(default=None, repr=False)
    """Which edge of its interval a row's only time is."""
    where: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Only rows with these texts in these columns are read."""
    readings: Readings | None = field(default=None, repr=False)

    def setting(self, name: str, *values: str) -> str:
        """The flag or key that sets a hint to one of the values, for use in a message."""
        if self.section is None:
            return " or ".join(f"--{name.replace('_', '-')} {value}" for value in values)
        return f"{self.section}.{name} = " + " or ".join(f'"{value}"' for value in values)

    def column_setting(self, role: str) -> str:
        if self.section is None:
            return f"--column {role}=NAME"
        return f'{self.section}.columns.{role} = "NAME"'

    def where_setting(self, column: str) -> str:
        if self.section is None:
            return f"--where {shlex.quote(column)}=VALUE"
        is_bare = re.fullmatch(r"[\w-]+", column, re.ASCII)
        key = column if is_bare else json.dumps(column, ensure_ascii=False)
        return f'{self.section}.where.{key} = "VALUE"'


NO_HINTS = Hints()


def check_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no text encoding; use a name such as cp1250") from None
    return codecs.lookup(name).name
