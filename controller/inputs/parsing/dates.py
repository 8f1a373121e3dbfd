"""Dates and clock times in their many spellings.

python-dateutil is not used because it guesses: it reads '15' as a day of this month, swaps day
and month to make a date fit, and takes 'GMT+0100' for an hour west of Greenwich.
"""

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone
from functools import lru_cache

from controller.inputs.hints import DateOrder

FIRST_YEAR, LAST_YEAR = 1971, 2200

# English, German, Nordic, Dutch, French, Spanish and Italian, by their first letters.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai maj mei mag",
    "jun juin giu", "jul juil lug", "aug aou ago", "sep set", "oct okt ott", "nov",
    "dec dez des dic",
)  # fmt: skip
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
# Only abbreviations with one meaning: CST, IST and their like stand for several zones.
_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6,
    "pst": -8, "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr)?"
)
_ZONE = r" ?\(?(?P<zone>[a-z]{1,4})? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?\)?"
_DATES = (
    r"(?P<year>\d{4})(?:[-/]|\. ?)(?P<month>\d\d?)(?:[-/]|\. ?)(?P<day>\d\d?)\.?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<next>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<name>[a-z]{3,10})\.?,?[- /]?(?P<year>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,10})\.?[- ](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- ](?P<year>\d{4})",
    r"(?P<year>\d{4})[- ](?P<name>[a-z]{3,10})[- ](?P<day>\d\d?)",
)
_WEEKDAY = r"(?:[a-z]{2,10}\.?,? )?"
_THEN = r"(?:t|_|,? (?:at |kl\.? |um |- )?)"
_SPELLINGS = [re.compile(f"{_WEEKDAY}{date}(?:{_THEN}{_CLOCK}{_ZONE})?") for date in _DATES]
_CLOCK_ALONE = re.compile(_CLOCK)
_RANGE = re.compile(
    r"(.*\d[A-Za-z() ]*) (?:-|–|to|bis|tot|til) (\d.*)|(\d\d?:\d\d)[-–](\d\d?:\d\d)"
)
_COUNT = re.compile(r"\d{5,14}(?:[.,]\d+)?", re.ASCII)
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")
_ZONE_AFTER_OFFSET = re.compile(r"(?<=[-+]\d\d)(:?\d\d) ?(?:\([^()]*\)|\[[\w/+-]*\])$")
_YEAR_LAST = re.compile(r"(.* \d\d?) (\d\d:\d\d:\d\d(?: [a-z]{3,4})?) (\d{4})")
_LONGEST = 100


def parse_date(text: str, order: DateOrder | None) -> datetime | None:
    """Without an offset in the text the result has none. None if this is no date."""
    moment = _in_any_year(text, order)
    return moment if moment and FIRST_YEAR <= moment.year <= LAST_YEAR else None


@lru_cache(maxsize=4096)
def is_date(text: str) -> bool:
    """True also for years out of range, so that a message can name the year."""
    parse = parse_date if _COUNT.fullmatch(text) else _in_any_year
    return any(parse(text, order) for order in DateOrder)


def why_no_date(text: str) -> str:
    """The end of a sentence about a text that `parse_date` refuses."""
    moment = next(filter(None, (_in_any_year(text, order) for order in DateOrder)), None)
    if moment is None or FIRST_YEAR <= moment.year <= LAST_YEAR:
        return "is no date and time; write them as 2026-01-31 18:00"
    return f"is in the year {moment.year}; write years in full, from {FIRST_YEAR} to {LAST_YEAR}"


def is_day(text: str) -> bool:
    """A date without a time of day, or at midnight, which is how workbooks hold one."""
    moment = parse_date(text, DateOrder.DAY_FIRST) or parse_date(text, DateOrder.MONTH_FIRST)
    return moment is not None and not (moment.hour or moment.minute or moment.tzinfo)


def orders_that_fit(text: str) -> set[DateOrder]:
    """The orders of day and month that give a date; empty if both give the same."""
    readings = {order: parse_date(text, order) for order in DateOrder}
    if len(set(readings.values())) == 1:
        return set()
    return {order for order, moment in readings.items() if moment}


def is_dotted(text: str) -> bool:
    """Like 01.02.2024, which is day first wherever it is written."""
    match = _match(text)
    return match is not None and match.groupdict().get("mark") == "."


def parse_clock(text: str) -> float | None:
    """Seconds after midnight, up to 24:00. A bare number is no clock time."""
    match = _CLOCK_ALONE.fullmatch(_plain(text)) if len(text) <= _LONGEST else None
    if match is None or not (":" in text or match["half"]):
        return None
    try:
        return _clock_s(match)
    except ValueError:
        return None


def split_range(text: str) -> tuple[str, str]:
    """'00:00 - 01:00' as its start and end; anything else with an empty end."""
    match = _RANGE.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None or (":" not in (match[1] or ":") and ":" in match[2]):
        return text, ""
    return match[1] or match[3], match[2] or match[4]


def named_zone(abbreviation: str) -> timezone | None:
    hours = _ZONE_HOURS.get(abbreviation.lower())
    return None if hours is None else timezone(timedelta(hours=hours))


def _in_any_year(text: str, order: DateOrder | None) -> datetime | None:
    try:
        return _parse(text, order)
    except (ValueError, OverflowError, KeyError):
        return None


def _parse(text: str, order: DateOrder | None) -> datetime | None:
    if _COUNT.fullmatch(text):
        return _from_count(text)
    if text[4:5] == "-" and text[13:14] == ":":
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    match = _match(text)
    if match is None:
        return datetime.fromisoformat(text) if text[8:9] == "T" else None
    parts = match.groupdict()
    if "first" in parts:
        day, month = int(parts["first"]), int(parts["next"])
        if order is DateOrder.MONTH_FIRST:
            day, month = month, day
    elif "name" in parts:
        name = parts["name"]
        day, month = int(parts["day"]), _MONTH_NUMBERS.get(name[:4]) or _MONTH_NUMBERS[name[:3]]
    else:
        day, month = int(parts["day"]), int(parts["month"])
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < FIRST_YEAR % 100 else 1900
    midnight = datetime(year, month, day, tzinfo=_zone(match))
    return midnight + timedelta(seconds=_clock_s(match)) if match["hour"] else midnight


@lru_cache(maxsize=1024)
def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    plain = _ZONE_AFTER_OFFSET.sub(r"\1", _plain(text))
    if year_last := _YEAR_LAST.fullmatch(plain):
        plain = year_last.expand(r"\1 \3 \2")
    return next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.lower().replace("−", "-"))
    return " ".join(letters.encode("ascii", "ignore").decode().split())


def _clock_s(match: re.Match[str]) -> float:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    clock_s = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 61 or clock_s > 86400:
        raise ValueError("no time of day")
    return clock_s


def _zone(match: re.Match[str]) -> timezone | None:
    if match["offset"]:
        sign, digits = match["offset"][0], match["offset"][1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    return timezone(timedelta(hours=_ZONE_HOURS[match["zone"]])) if match["zone"] else None


def _from_count(text: str) -> datetime | None:
    """A spreadsheet's day number, Unix seconds or milliseconds, or digits such as 202401311800."""
    count = float(text.replace(",", "."))
    digits = len(str(int(count)))
    if digits == 5:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(count * 86400))
    if digits in (8, 12, 14):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}")
    if digits in (10, 13):
        return datetime.fromtimestamp(count if digits == 10 else count / 1000, UTC)
    return None
