"""Prices and loads from NYISO's day-ahead files and from daily profiles."""

import csv
import io
import math
from collections.abc import Sequence
from datetime import datetime, time
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.inputs.text import read_text
from controller.model.curves import Constant, Curve, DailyProfile, Series
from controller.model.errors import InputError
from controller.model.prices import Prices
from controller.model.time import HOUR_S

REFERENCE_DAY = Path(__file__).parent.parent / "data" / "reference-day.csv"

_NEW_YORK = ZoneInfo("America/New_York")
_NYISO_ENERGY = "LBMP ($/MWHr)"
_NYISO_REGULATION = "NYCA Regulation Capacity ($/MWHr)"
Rows = list[dict[str, str]]


def read_prices(sources: Sequence[Path], *, timezone: ZoneInfo, zone: str | None = None) -> Prices:
    """Prices from files and folders, without markup."""
    found: dict[str, dict[float, float]] = {_NYISO_ENERGY: {}, _NYISO_REGULATION: {}}
    for source in sources:
        for path in sorted(source.glob("*.csv")) if source.is_dir() else [source]:
            rows = _rows(path)
            if "hour" in rows[0]:
                regulation: Curve = Constant(0.0)
                if "regulation_price_per_kw_h" in rows[0]:
                    regulation = _profile(path, rows, "regulation_price_per_kw_h", timezone)
                return Prices(_profile(path, rows, "energy_price_per_kwh", timezone), regulation)
            column = next((name for name in found if name in rows[0]), None)
            if column is None:
                raise InputError(f"{path}: is neither a NYISO file nor a daily profile")
            found[column].update(_nyiso(path, rows, column, zone))
    if not found[_NYISO_ENERGY]:
        raise InputError(f"{sources[0]}: holds no energy prices; add a damlbmp file")
    energy, regulation = (
        Series.from_rows([(at, at + HOUR_S, value) for at, value in hours.items()])
        if hours
        else Constant(0.0)
        for hours in found.values()
    )
    return Prices(energy, regulation, currency="USD")


def read_load(path: Path, *, timezone: ZoneInfo) -> Curve:
    """A base load in kW."""
    return _profile(path, _rows(path), "base_load_kw", timezone)


def _rows(path: Path) -> Rows:
    rows = list(csv.DictReader(io.StringIO(read_text(path))))
    if not rows:
        raise InputError(f"{path}: has no rows")
    return rows


def _number(path: Path, row: dict[str, str], column: str) -> float:
    try:
        value = float(row[column])
    except (KeyError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{path}: column {column} needs a number in every row")
    return value


def _profile(path: Path, rows: Rows, column: str, timezone: ZoneInfo) -> DailyProfile:
    try:
        clocks = [time.fromisoformat(row["hour"]) for row in rows]
    except (KeyError, ValueError):
        raise InputError(f"{path}: column hour needs times such as 07:00") from None
    starts_s = [clock.hour * HOUR_S + clock.minute * 60 for clock in clocks]
    steps = sorted(zip(starts_s, (_number(path, row, column) for row in rows), strict=True))
    return DailyProfile(tuple(s for s, _ in steps), tuple(v for _, v in steps), timezone)


def _nyiso(path: Path, rows: Rows, column: str, zone: str | None) -> dict[float, float]:
    zones = sorted({row["Name"] for row in rows})
    if zone not in zones:
        raise InputError(f"{path}: choose a zone with --zone or prices.zone: {', '.join(zones)}")
    hours: dict[float, float] = {}
    for row in rows:
        if row["Name"] == zone:
            start = datetime.strptime(row["Time Stamp"], "%m/%d/%Y %H:%M").replace(tzinfo=_NEW_YORK)
            # Only the order of rows tells the two 01:00 hours of an autumn night apart.
            start = start.replace(fold=int(start.timestamp() in hours))
            hours[start.timestamp()] = _number(path, row, column) / 1000
    return hours
