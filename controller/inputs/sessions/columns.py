"""Which columns of a table of charges hold the times, the energy and the names."""

import math
import re
import statistics
from collections.abc import Sequence

from controller.inputs.hints import Edge
from controller.inputs.parsing import headers, numbers, units
from controller.inputs.parsing.headers import terms
from controller.inputs.tables import moments
from controller.inputs.tables.column_units import column_watt_unit
from controller.inputs.tables.table import Table
from controller.inputs.tables.time_roles import best_time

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
    "session": """sessionid session transactionid idtransaction transaction chargeid chargingevent
        id""",
    "charger": """chargerid charger stationid chargepointid chargepoint chargingpoint chargeboxid
        evseid evse cpid borne station stationname chargername ladepunkt lader""",
    "driver": "driver driverid userid user username rfid idtag tag card vehicle vehicleid",
    "stated_departure": "stateddeparture requesteddeparture estimateddeparture planneddeparture",
    "stated_energy": "statedenergy requestedenergy energyrequested kwhrequested",
}
ROLES = tuple(_NAMES)
NAME_ROLES = ("session", "charger", "driver")

# Where no header is a usual name, one of these words in it will do.
_TERMS = {
    "session": terms(""),
    "charger": terms("""charger chargepoint evse wallbox loadpoint ladepunkt ladestation borne
        laadpunt laadpaal cargador colonnina laddare"""),
    "driver": terms("driver rfid badge card fahrer conducteur"),
}
_ENERGY = terms("energy energie energi energia consumption consommation consumo verbrauch verbruik")
_COUNTER = _ENERGY | terms("meter value reading zahlerstand")
_NOT_DELIVERED = terms("requested estimated planned stated capacity battery solar price cost")
_NOT_A_NAME = terms("type model power kw status")
_SECONDS_IN = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "mins": 60, "minutes": 60}
_SECONDS_IN |= {"h": 3600, "hr": 3600, "hrs": 3600, "hours": 3600}
_DURATIONS = (
    re.compile(r"(\d{1,4}):(\d\d)(?::(\d\d))?"),
    re.compile(
        r"(?:PT)?(?=\d)(?:(\d{1,4}) ?h ?)?(?:(\d{1,4}) ?m(?:in)? ?)?(?:(\d{1,6}) ?s)?", re.I
    ),
)
_MOST_USUAL_KWH = 1_000


def times(table: Table) -> tuple[int, int | None, int | None]:
    """The columns of arrival, departure and stated departure."""
    found = moments.time_columns(table)
    timed = [column for column in found if _has_time_of_day(table, column)]
    stated = _time(table, "stated_departure", timed, None)
    timed = [column for column in timed if column != stated]
    departure = _time(table, "departure", timed, Edge.END)
    arrival = _time(table, "arrival", [i for i in timed if i != departure], Edge.START)
    if arrival is None:
        others = [column for column in table.free(found) if column not in (departure, stated)]
        arrival = _unnamed_arrival(table, [i for i in others if i in timed], others)
    return arrival, departure, stated


def _time(table: Table, role: str, among: Sequence[int], side: Edge | None) -> int | None:
    if role in table.hints.columns:
        return table.given(role)
    free = table.free(among)
    # The name of a date counts for the time of day beside it.
    by_part = {part: i for i in reversed(free) for part in moments.day_and_clock(table, i)}
    named = table.usual(_NAMES[role], [part for part in by_part if part is not None])
    found = [by_part[part] for part in named]
    found = found or [i for i in free if side and moments.edge_of(table, i) is side]
    return best_time(table, role, found, "") if found else None


def _unnamed_arrival(table: Table, timed: Sequence[int], found: Sequence[int]) -> int:
    if timed:
        return table.only("arrival", timed)
    if found:
        raise table.error(f"{table.label(found[0])} has dates without times of day; add them")
    # The name is enough to quote a cell that cannot be read.
    return table.only("arrival", table.usual(_NAMES["arrival"], table.columns)[:1])


def _has_time_of_day(table: Table, column: int) -> bool:
    is_paired = moments.day_and_clock(table, column)[1] is not None
    has_clock = table.mostly(column, lambda text: ":" in text)
    return is_paired or has_clock or not moments.holds_days(table, column)


def energies_kwh(table: Table) -> list[float]:
    """From a column of its own, or else the meter's reading at the end less that at the start."""
    numeric = table.free(table.numeric_columns())
    with_numbers = [i for i in table.columns if any(map(numbers.is_number, table.sample(i)))]
    column = table.find("energy", _NAMES["energy"], with_numbers)
    if column is not None:
        return _kwh(table, column)
    times = moments.time_columns(table)
    numeric = [column for column in numeric if column not in times]

    def is_energy(header: str) -> bool:
        unit = units.watt_unit(header)
        wanted = _COUNTER if headers.edge(header) else _ENERGY
        is_named = unit.is_energy if unit else headers.says(header, wanted)
        return is_named and not headers.says(header, _NOT_DELIVERED)

    likely = [column for column in numeric if is_energy(table.headers[column])]
    starts, ends, whole = (
        [column for column in likely if headers.edge(table.headers[column]) is side]
        for side in (Edge.START, Edge.END, None)
    )
    if whole:
        return _kwh(table, table.only("energy", whole))
    if len(starts) == len(ends) == 1:
        return _kwh(table, ends[0], less=starts[0])
    others = [column for column in numeric if not headers.edge(table.headers[column])]
    raise table.undecided("energy", others)


def stated_energies_kwh(table: Table) -> list[float]:
    column = table.find("stated_energy", _NAMES["stated_energy"])
    return [math.nan] * len(table.rows) if column is None else _kwh(table, column)


def _kwh(table: Table, column: int, less: int | None = None) -> list[float]:
    values = table.numbers(column)
    if less is not None:
        values = [end - start for end, start in zip(values, table.numbers(less), strict=True)]
    unit = column_watt_unit(table, column, "kWh Wh")
    known = [value for value in values if not math.isnan(value)]
    if unit is None and known and statistics.median(known) > _MOST_USUAL_KWH:
        raise table.error(
            f"{table.label(column)} has no unit, and is high for kWh; "
            f"say which with {table.hints.setting('unit', 'kWh', 'Wh')}"
        )
    return [value * unit.in_kilo for value in values] if unit else values


def names(table: Table, role: str) -> list[str]:
    """Each row's session, charger or driver; empty where it has none."""
    column = table.find(role, _NAMES[role])
    if column is None:
        found = table.saying(_TERMS[role], table.free(filter(table.sample, table.columns)))
        column = next((i for i in found if i not in table.saying(_NOT_A_NAME, found)), None)
    if column is None:
        return [""] * len(table.rows)
    return ["" if numbers.is_blank(text) else text for text in table.texts(column)]


def durations_s(table: Table, arrival: int) -> list[float]:
    others = [i for i in table.free(table.columns) if i != arrival and table.sample(i)]
    column = table.find("duration", _NAMES["duration"], others)
    if column is None:
        named = table.saying(headers.DURATION, others)
        if not named:
            later = [i for i in moments.time_columns(table) if i in others]
            lengths = [i for i in others if table.mostly(i, _DURATIONS[0].fullmatch)]
            if lengths and not later:
                raise table.undecided("duration", lengths)
            raise table.undecided("departure", later)
        column = table.only("duration", named)
    for shape in _DURATIONS:
        if table.mostly(column, shape.fullmatch):
            matches = map(shape.fullmatch, table.texts(column))
            return [_seconds(match) if match else math.nan for match in matches]
    unit_s = next(filter(None, map(_SECONDS_IN.get, headers.words(table.headers[column]))), None)
    if unit_s is None:
        raise table.error(
            f"{table.label(column)} has no unit; add (h), (min) or (s) to that header"
        )
    return [value * unit_s for value in table.numbers(column)]


def _seconds(duration: re.Match[str]) -> float:
    hours, minutes, seconds = (int(part or 0) for part in duration.groups())
    return hours * 3600 + minutes * 60 + seconds
