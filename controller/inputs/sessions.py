"""Records of past charges."""

import math
import re
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.inputs import content
from controller.inputs.documents import Document, documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.parsing import units
from controller.inputs.skipped import Skipped
from controller.inputs.tables import moments
from controller.inputs.tables.table import Table, words
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError
from controller.model.fields import MAX_ENERGY_KWH

_NAMES = {
    "arrival": """arrival arrivaltime plugintime plugin pluggedin startplugin connecttime connected
        connectedat connectionstart sessionstart starttime start startdatetime startdate started
        startedat starttimestamp transactionstart chargestart begin beginn startzeit from created
        connectiontime""",
    "departure": """departure departuretime plugouttime plugout pluggedout unplugged endplugout
        disconnecttime disconnected disconnectedat connectionend sessionend endtime end enddatetime
        enddate ended endedat endtimestamp stoptime stop stopped stoptimestamp transactionstop
        chargeend ende endzeit slutt to finished""",
    "duration": "duration totalduration sessionduration connectionduration connectiontime dauer",
    "energy": """deliveredenergy energydelivered kwhdelivered delivered energysession sessionenergy
        chargedenergy energycharged totalenergy energyconsumed energy energie energi consumption
        verbrauch forbruk totalkwh kwhtotal elkwh kwh wh""",
    "session": "sessionid session transactionid transaction chargeid id",
    "charger": """chargerid charger stationid chargepointid chargepoint chargeboxid evseid evse
        station stationname chargername ladepunkt lader""",
    "driver": "driver driverid userid user username rfid idtag tag card vehicle vehicleid",
    "stated_departure": "stateddeparture requesteddeparture estimateddeparture planneddeparture",
    "stated_energy": "statedenergy requestedenergy energyrequested kwhrequested",
}
_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "mins": 60, "minutes": 60}
_SECONDS_IN |= {"h": 3600, "hr": 3600, "hrs": 3600, "hours": 3600}
_DURATION = re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d))?")
_MOST_USUAL_KWH = 1_000


@dataclass(frozen=True, slots=True)
class ChargeRecord:
    session: str
    """Unique among the records read together."""
    charger_id: str | None
    driver: str | None
    arrival_s: float
    departure_s: float
    energy_kwh: float
    stated_departure_s: float | None = None
    stated_energy_kwh: float | None = None


@dataclass(frozen=True)
class Sessions:
    records: list[ChargeRecord]
    """By time of arrival."""
    skipped: Skipped
    """Rows that were asked for and cannot be used."""


def read_sessions(
    path: Path,
    *,
    timezone: ZoneInfo,
    where: Mapping[str, str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    hints: Hints = NO_HINTS,
) -> Sessions:
    """The charges with these values in these columns that arrive from start until before end."""
    window_s = (-math.inf if start_s is None else start_s, math.inf if end_s is None else end_s)
    skipped = Skipped()
    found: dict[ChargeRecord, None] = {}
    unmatched: list[InputError | None] = []
    for document in documents(path):
        table, problem = _chosen_rows(_table(document, hints), where or {})
        unmatched.append(problem)
        skipped.add_overlong(table)
        for record in _records(table, timezone, window_s, skipped):
            if record.session and record in found:
                skipped.add("repeats another row")
            found[record if record.session else replace(record, session=f"#{len(found) + 1}")] = (
                None
            )
    if unmatched and all(unmatched):
        raise next(filter(None, unmatched))
    records: dict[str, ChargeRecord] = {}
    for record in sorted(found, key=lambda record: (record.arrival_s, record.session)):
        name = record.session
        while name in records:
            name += f"#{len(records) + 1}"
        records[name] = replace(record, session=name)
    return Sessions(list(records.values()), skipped)


def _table(document: Document, hints: Hints) -> Table:
    parsed = content.parse(document, hints)
    if not isinstance(parsed, dict | list):
        return content.as_table(document.name, parsed, hints)
    records = [_with_first_request(each) for each in content.records_in(document.name, parsed)]
    return content.table_of(document.name, records, hints)


def _with_first_request(record: content.Record) -> content.Record:
    """ACN-Data lists each version of a driver's request; the first was made at plug-in."""
    match record.get("userInputs"):
        case [dict() as request, *_]:
            return {**request, **record}
    return record


def _chosen_rows(table: Table, where: Mapping[str, str]) -> tuple[Table, InputError | None]:
    for name, value in where.items():
        column = table.named(name)
        before, table = table, table.having(column, value)
        if not table.rows:
            values = listed(sorted(set(before.texts(column)) - {""}))
            return table, table.error(f"no row has {quoted(value)} in {name}; it holds: {values}")
    return table, None


def _records(
    table: Table, timezone: ZoneInfo, window_s: tuple[float, float], skipped: Skipped
) -> Iterator[ChargeRecord]:
    table.check_roles(*_NAMES)
    arrival = table.require("arrival", _NAMES["arrival"])
    departure = table.find("departure", _NAMES["departure"])
    stated = table.find("stated_departure", _NAMES["stated_departure"])
    order = moments.date_order(table, [i for i in (arrival, departure, stated) if i is not None])
    zone = moments.clock_zone(table, arrival, timezone)
    arrivals = moments.read_moments(table, arrival, order)
    if table.rows and not any(arrivals):
        raise table.error(
            f"{quoted(table.texts(arrival)[0])} is no date and time; write them as "
            f"2026-01-31 18:00, or choose another column with "
            f"{table.hints.column_setting('arrival')}",
            table.rows[0],
        )
    arrivals_s = [moments.readings_s(each, zone)[0] if each else math.nan for each in arrivals]

    def times_s(column: int | None) -> list[float]:
        if column is None:
            return [math.nan] * len(table.rows)
        own_zone = moments.clock_zone(table, column, None) or zone
        day, clock = moments.day_and_clock(table, column)
        shares_date = clock is not None and day == moments.day_and_clock(table, arrival)[0]
        found_s = []
        for end, after_s in zip(
            moments.read_moments(table, column, order), arrivals_s, strict=True
        ):
            if end and shares_date and moments.first_after(end, own_zone, after_s) < after_s:
                end += timedelta(days=1)
            found_s.append(moments.first_after(end, own_zone, after_s) if end else math.nan)
        return found_s

    if departure is None:
        stays_s = _durations_s(table, arrival)
        departures_s = [at_s + stay_s for at_s, stay_s in zip(arrivals_s, stays_s, strict=True)]
    else:
        departures_s = times_s(departure)
    stated_s = times_s(stated)
    energies_kwh = _kwh(table, table.require("energy", _NAMES["energy"]))
    stated_kwh = _kwh(table, table.find("stated_energy", _NAMES["stated_energy"]))
    sessions, chargers, drivers = (_texts(table, role) for role in ("session", "charger", "driver"))
    # For a charge that no driver claimed, SustainGym fills in the request from what happened.
    claims = [table.texts(column) for column in table.matching("claimed")]
    for i, arrival_s in enumerate(arrivals_s):
        if math.isnan(arrival_s):
            skipped.add("no time of arrival")
        elif not window_s[0] <= arrival_s < window_s[1]:
            continue
        elif math.isnan(departures_s[i]):
            skipped.add("no time of departure")
        elif departures_s[i] <= arrival_s:
            skipped.add("does not leave after it arrives")
        elif math.isnan(energies_kwh[i]):
            skipped.add("no energy")
        elif not 0 <= energies_kwh[i] <= MAX_ENERGY_KWH:
            skipped.add(f"energy outside 0 to {MAX_ENERGY_KWH:,.0f} kWh")
        else:
            claimed = all(claim[i].lower() not in ("false", "0", "no") for claim in claims)
            yield ChargeRecord(
                sessions[i],
                chargers[i] or None,
                drivers[i] or None,
                arrival_s,
                departures_s[i],
                energies_kwh[i],
                stated_s[i] if claimed and stated_s[i] > arrival_s else None,
                stated_kwh[i] if claimed and 0 <= stated_kwh[i] <= MAX_ENERGY_KWH else None,
            )


def _texts(table: Table, role: str) -> list[str]:
    column = table.find(role, _NAMES[role])
    if column is None:
        return [""] * len(table.rows)
    return ["" if text in ("NA", "N/A", "null", "NULL") else text for text in table.texts(column)]


def _kwh(table: Table, column: int | None) -> list[float]:
    if column is None:
        return [math.nan] * len(table.rows)
    values = table.numbers(column)
    unit = units.column_watt_unit(table, column, "kWh Wh")
    known = [value for value in values if not math.isnan(value)]
    if unit is None and known and statistics.median(known) > _MOST_USUAL_KWH:
        raise table.error(
            f"{table.label(column)} has no unit, and is high for kWh; "
            f"say which with {table.hints.setting('unit', 'kWh', 'Wh')}"
        )
    return [value * unit.in_kilo for value in values] if unit else values


def _durations_s(table: Table, arrival: int) -> list[float]:
    column = table.find("duration", _NAMES["duration"])
    if column is None or column == arrival:
        raise table.undecided("departure", [])
    if table.mostly(column, _DURATION.fullmatch):
        return [
            int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else math.nan
            for match in map(_DURATION.fullmatch, table.texts(column))
        ]
    unit_s = next(filter(None, map(_SECONDS_IN.get, words(table.headers[column]))), None)
    if unit_s is None:
        raise table.error(
            f"{table.label(column)} has no unit; add (h), (min) or (s) to that header, "
            f"or name the departure with {table.hints.column_setting('departure')}"
        )
    return [value * unit_s for value in table.numbers(column)]
