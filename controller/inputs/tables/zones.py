"""The time zone of times that have no offset."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from controller.inputs.parsing import dates, headers
from controller.inputs.parsing.numbers import is_blank
from controller.inputs.tables import moments
from controller.inputs.tables.moments import Moments
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import quoted

_OFFSET = re.compile(r"(?:utc|gmt) ?([-+]\d\d?(?::?\d\d)?)", re.IGNORECASE)
_PLACE = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)/[\w/-]+")
_ZONE_COLUMN = re.compile("timezone|zeitzone|tijdzone|tidssone|tidszon|fuseau|utcoffset|^tz$")
# Headers name a clock by its winter abbreviation, also where it changes to summer time.
_CLOCKS = {
    "Europe/Brussels": " cet | cest | mez | mesz | central european ",
    "Europe/Helsinki": " eet | eest | eastern european ",
    "Europe/London": " bst | wet ",
    "America/New_York": " ept | edt | eastern (prevailing )?time ",
    "America/Chicago": " cpt | cdt | central (prevailing )?time ",
    "America/Denver": " mpt | mdt | mountain (prevailing )?time ",
    "America/Los_Angeles": " ppt | pdt | pacific (prevailing )?time ",
    "Etc/GMT-10": " aest (?!aedt )",
}


def clock_zone(table: Table, column: int, otherwise: tzinfo | None) -> tzinfo | None:
    """As the user says, or else the column's header, or else the title."""
    said = table.hints.file_timezone or header_zone(table, column)
    return said or _title_zone(table.title) or otherwise


def header_zone(table: Table, column: int) -> tzinfo | None:
    parts = moments.day_and_clock(table, column)
    return _zone_in(" ".join(table.headers[i] for i in parts if i is not None))


def with_row_zones(table: Table, column: int, written: Moments, zone: tzinfo | None) -> Moments:
    """Gives each time the offset that a time zone column states for its row, if there is one."""
    zone_column = _zone_column(table, column)
    if zone_column is None or header_zone(table, column):
        return written

    def placed(moment: datetime, text: str) -> datetime:
        own = _fixed_zone(text) or _zone_in(text)
        local = moment.replace(tzinfo=zone)
        if own is not None:
            # The site's own zone is left open, so that row order can settle a repeated hour.
            return moment if own == zone else moment.replace(tzinfo=own)
        for fold in (0, 1):
            if local.replace(fold=fold).tzname() == text:
                return local.replace(fold=fold)
        if table.hints.file_timezone is None:
            raise table.error(
                f"{quoted(text)} in {table.label(zone_column)} does not name one time zone; "
                f"name it with {table.hints.setting('file_timezone', 'Area/City')}"
            )
        return moment

    return [
        placed(moment, text) if moment and not moment.tzinfo and not is_blank(text) else moment
        for moment, text in zip(written, table.texts(zone_column), strict=True)
    ]


def _zone_column(table: Table, column: int) -> int | None:
    """Of a start's and an end's, the one that goes with this column."""
    found: Sequence[int] = [
        i for i in table.columns if _ZONE_COLUMN.search(headers.name_key(table.headers[i]))
    ]
    side = moments.edge_of(table, column)
    alike = [i for i in found if headers.edge(table.headers[i]) == side]
    return next(iter(alike or found), None)


@lru_cache(maxsize=256)
def _fixed_zone(text: str) -> tzinfo | None:
    example = dates.parse_date(f"2000-01-01 00:00 {text}", None)
    return example.tzinfo if example else None


def _title_zone(title: str) -> tzinfo | None:
    """Only from a remark such as 'All times are UTC', and not from the time of the export."""
    remark = re.sub(r"\d:\d\d ?(?:[AP]M )?\(?[A-Z]{3,4}\S*", "", title)
    return _zone_in(remark) if re.search("(?i)time|zeit|tijd|heure|hora|tid", remark) else None


@lru_cache(maxsize=256)
def _zone_in(text: str) -> tzinfo | None:
    if place := _PLACE.search(text):
        try:
            return ZoneInfo(place[0])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    spaced = f" {' '.join(headers.words(text))} "
    offsets = set(_OFFSET.findall(text))
    if len(offsets) == 1:
        return _fixed_zone(offsets.pop())
    for name, spellings in _CLOCKS.items():
        if re.search(spellings, spaced):
            return ZoneInfo(name)
    is_utc = re.search(r" (?:utc|gmt)|(?:utc|gmt) ", spaced) and not offsets
    return UTC if is_utc else None
