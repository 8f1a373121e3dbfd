"""Loads from files, joined into one curve."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.content import read_table
from controller.inputs.documents import documents
from controller.inputs.hints import NO_HINTS, Edge, Hints, Readings
from controller.inputs.loads import counters, registers
from controller.inputs.loads.registers import Register
from controller.inputs.loads.sums import net, sum_of_profiles, sum_of_series
from controller.inputs.log import log
from controller.inputs.parsing import numbers, units
from controller.inputs.skipped import Remarks
from controller.inputs.steps import Step, join
from controller.inputs.tables import time_roles
from controller.inputs.tables.column_units import column_watt_unit
from controller.inputs.tables.table import NoSuchRows, Table
from controller.inputs.tables.time_roles import TimeRoles
from controller.inputs.tables.timeline import Timeline
from controller.model.curves import Curve, DailyProfile, Series
from controller.model.errors import InputError
from controller.model.fields import MAX_SITE_KW
from controller.model.time import DAY_S, HOUR_S, Floats

UNITS = ("kW", "W", "kWh", "Wh")

_VALUES_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_KW = units.WattUnit(1.0, is_energy=False)


@dataclass(frozen=True)
class LoadReading:
    """What a source says, and how it was understood."""

    load_kw: Series | DailyProfile
    units: list[str]
    """As the files have them."""
    columns: list[str]
    """For each kind of file, what was added and subtracted."""
    remarks: Remarks

    def warn(self, source: Path) -> None:
        for line in self.remarks.lines():
            log.warning("%s: %s", source, line)


def read_load(
    path: Path, *, timezone: ZoneInfo, scale: float = 1.0, hints: Hints = NO_HINTS
) -> Curve:
    reading = load_reading(path, timezone=timezone, scale=scale, hints=hints)
    reading.warn(path)
    return reading.load_kw


def load_reading(
    path: Path, *, timezone: ZoneInfo, scale: float = 1.0, hints: Hints = NO_HINTS
) -> LoadReading:
    """Files that cover the same time add up, as households do; others follow each other."""
    reader = _Reader(timezone)
    parts: list[DailyProfile | Series] = []
    names: list[str] = []
    unmatched = None
    for document in documents(path):
        try:
            parts.append(reader.read(read_table(document, hints).chosen(hints.where)))
            names.append(document.name)
        except NoSuchRows as error:
            unmatched = error
    profiles = [part for part in parts if isinstance(part, DailyProfile)]
    dated = [part for part in parts if isinstance(part, Series)]
    if not parts or (profiles and dated):
        mixed = InputError(f"{path}: needs either daily profiles or dated loads; keep one kind")
        raise mixed if parts or unmatched is None else unmatched
    skipped = reader.remarks.skipped
    total = sum_of_profiles(profiles) if profiles else sum_of_series(dated, names, skipped)
    # A negative scale on a file of exports alone already says that they are negative.
    values_kw = np.array(total.values) * (scale if reader.has_load else abs(scale))
    if np.abs(values_kw).max() > MAX_SITE_KW:
        raise InputError(
            f"{path}: reaches more than {MAX_SITE_KW:,.0f} kW; "
            f"check the unit, and state it with {hints.setting('unit', *UNITS)}"
        )
    if isinstance(total, DailyProfile):
        total = replace(total, values=tuple(values_kw.tolist()))
    else:
        total = replace(total, values=values_kw)
    return LoadReading(total, sorted(reader.units), sorted(reader.columns), reader.remarks)


class _Reader:
    """Reads tables one by one, and remembers how."""

    def __init__(self, timezone: ZoneInfo) -> None:
        self.remarks = Remarks()
        self.units: set[str] = set()
        self.columns: set[str] = set()
        self.has_load = False
        self._timezone = timezone

    def read(self, table: Table) -> DailyProfile | Series:
        table.check_roles(*time_roles.ROLES, *registers.ROLES)
        self.remarks.skipped.add_unread(table)
        if len(table.headers) == 1:
            unit = _unit(table, 0, _KW)
            self.units.add(unit.name)
            self.has_load = True
            return _bare_day(table, unit, self._timezone)
        roles = TimeRoles.of(table)
        found = registers.registers(table, roles.columns, self.remarks)
        self.has_load |= not all(each.is_subtracted for each in found)
        signed = (f"{'-' if each.is_subtracted else '+'} {each.label}" for each in found)
        self.columns.add(" ".join(signed).removeprefix("+ "))
        usual = _unit(found[0].table, found[0].column, _KW if table.has("GC", "GG") else None)
        parts = [self._register(each, roles, usual, len(found) > 1) for each in found]
        profiles = [part for part in parts if isinstance(part, DailyProfile)]
        if profiles:
            return sum_of_profiles(profiles)
        dated = [part for part in parts if isinstance(part, Series)]
        return net(dated, [each.is_subtracted for each in found])

    def _register(
        self, register: Register, roles: TimeRoles, usual: units.WattUnit, has_siblings: bool
    ) -> DailyProfile | Series:
        """In kW, and negative if it is subtracted."""
        table, column, skipped = register.table, register.column, self.remarks.skipped
        own = units.watt_unit(table.headers[column]) if register.is_subtracted else None
        unit = own or _unit(table, column, usual)
        values = np.array(table.numbers(column)) * unit.in_kilo
        timeline = Timeline(
            replace(roles, table=table), self._timezone, are_levels=not unit.is_energy
        )
        sign = -1 if register.is_subtracted and not np.nansum(values) < 0 else 1
        if roles.is_daily:
            self.units.add(unit.name)
            return _as_power(timeline.profile((sign * values).tolist(), self.remarks), unit)
        # Where registers take turns, each is left blank while it does not count.
        cells = (row.cells[column] for row in table.rows)
        idle = {i for i, cell in enumerate(cells) if has_siblings and numbers.is_blank(cell)}
        if _is_counter(register, timeline, values, unit):
            self.units.add(f"{unit.name} counter")
            readings = timeline.instants().steps(values.tolist(), skipped, idle)
            steps = counters.differences(readings, skipped)
        else:
            self.units.add(unit.name)
            if edge := _edge_by_counter(table, column, roles):
                timeline = replace(timeline, known_edge=edge)
            steps = timeline.spans(self.remarks).steps(values.tolist(), skipped, idle)
        if not steps:
            raise table.error(f"{register.label} has no usable rows: {skipped.describe()}")
        if unit.is_energy:
            steps = [s._replace(value=s.value * HOUR_S / (s.end_s - s.start_s)) for s in steps]
        steps = _with_repeated_hour(sorted(steps), table.hints.file_timezone or self._timezone)
        series = join(steps, skipped, "correct the times of the rows that overlap")
        # Adding zero turns -0.0 into 0.0.
        return replace(series, values=sign * series.values + 0.0)


def _unit(table: Table, column: int, otherwise: units.WattUnit | None) -> units.WattUnit:
    unit = column_watt_unit(table, column, " ".join(UNITS)) or otherwise
    if unit is None:
        is_counter = counters.has_shape(np.array(table.numbers(column)))
        choices = table.hints.setting("unit", *(UNITS[2:] if is_counter else UNITS))
        raise table.error(f"{table.label(column)} has no unit; say which with {choices}")
    return unit


def _is_counter(
    register: Register, timeline: Timeline, values: Floats, unit: units.WattUnit
) -> bool:
    """As the user says, or where the header and the shape agree. The shape alone is a question."""
    table = register.table
    hints = table.hints
    if hints.readings is Readings.COUNTER and not unit.is_energy:
        raise table.error(
            f"a counter is not in {unit.name}; use {hints.setting('unit', *UNITS[2:])}"
        )
    if hints.readings is not None:
        return hints.readings is Readings.COUNTER
    in_order = values[timeline.order_in_time()]
    if unit.is_energy and counters.is_named(register.label) and counters.hardly_falls(in_order):
        return True
    if not counters.has_shape(in_order) or not (unit.is_energy or counters.is_high(in_order)):
        return False
    raise table.error(
        f"{register.label} hardly ever falls, like a meter's counter; say whether it is one, or "
        f"has a value for each interval, with {hints.setting('readings', *Readings)}"
    )


def _edge_by_counter(table: Table, column: int, roles: TimeRoles) -> Edge | None:
    """A value that equals a counter's rise since the row before is for the time up to its own."""
    named = [i for i in table.columns if counters.is_named(table.headers[i]) and i != column]
    for other in named if roles.has_one_time and len(table.rows) > 1 else []:
        rises, values = np.diff(table.numbers(other)), np.array(table.numbers(column))
        if (rises < 0).sum() > (rises > 0).sum():
            rises, values = -rises[::-1], values[::-1]
        fits = {Edge.END: np.isclose(rises, values[1:]), Edge.START: np.isclose(rises, values[:-1])}
        edges = [edge for edge, fit in fits.items() if fit.mean() > 0.8]
        if len(edges) == 1:
            return edges[0]
    return None


def _bare_day(table: Table, unit: units.WattUnit, timezone: ZoneInfo) -> DailyProfile:
    """Values without times, as in the IEEE test feeder, divide one day evenly."""
    values = table.numbers(0)
    for row, value in zip(table.rows, values, strict=True):
        if math.isnan(value):
            raise table.error("has no number; without times, every row needs one", row)
    if len(values) not in _VALUES_IN_A_DAY:
        raise table.error(
            f"has {len(values):,} values and no times; add a time column, or give one day in "
            f"{', '.join(map(str, _VALUES_IN_A_DAY))} values"
        )
    starts_s = tuple(index * DAY_S / len(values) for index in range(len(values)))
    scaled = tuple(value * unit.in_kilo for value in values)
    return _as_power(DailyProfile(starts_s, scaled, table.hints.file_timezone or timezone), unit)


def _as_power(profile: DailyProfile, unit: units.WattUnit) -> DailyProfile:
    if not unit.is_energy:
        return profile
    lengths_s = np.diff([*profile.starts_clock_s, profile.starts_clock_s[0] + DAY_S])
    return replace(profile, values=tuple((np.array(profile.values) * HOUR_S / lengths_s).tolist()))


def _with_repeated_hour(steps: list[Step], zone: ZoneInfo) -> list[Step]:
    """Where a file has the hour that clocks repeat only once, its values are used twice."""
    twins = []
    for index in range(1, len(steps)):
        gap_s = steps[index - 1].end_s
        if steps[index].start_s - gap_s == HOUR_S and datetime.fromtimestamp(gap_s, zone).fold:
            twins += [
                step._replace(start_s=step.start_s + HOUR_S, end_s=step.end_s + HOUR_S)
                for step in steps[max(0, index - 3600) : index]
                if step.start_s >= gap_s - HOUR_S
            ]
    return sorted(steps + twins)
