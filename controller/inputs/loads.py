"""A site's load without its cars, in kW."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.content import read_table
from controller.inputs.documents import documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.log import log
from controller.inputs.parsing import units
from controller.inputs.skipped import Skipped
from controller.inputs.steps import Step, join
from controller.inputs.tables import timeline
from controller.inputs.tables.table import Table
from controller.inputs.tables.timeline import Timeline
from controller.model.curves import Curve, DailyProfile, Series
from controller.model.errors import InputError
from controller.model.fields import MAX_SITE_KW
from controller.model.time import DAY_S, HOUR_S, Floats

_GROSS = "load consumption demand gc verbrauch last forbruk forbrug forbrukning verbruik"
_LOADS = f"baseload netload net gridpower grid {_GROSS} power activepower leistung effekt usage"
_SOLAR = "solar pv gg solarpower pvpower generation production erzeugung produksjon"
_UNITS = "kW W kWh Wh"
_VALUES_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
_KW = units.WattUnit(1.0, is_energy=False)


def read_load(
    path: Path, *, timezone: ZoneInfo, scale: float = 1.0, hints: Hints = NO_HINTS
) -> Curve:
    """Files that cover the same time add up, as households do; others follow each other."""
    skipped = Skipped()
    parts = [_load(read_table(each, hints), timezone, skipped) for each in documents(path)]
    profiles = [part for part in parts if isinstance(part, DailyProfile)]
    dated = [part for part in parts if isinstance(part, list)]
    if not parts or (profiles and dated):
        raise InputError(f"{path}: needs either daily profiles or dated loads; keep one kind")
    total = _sum_of_profiles(profiles) if profiles else _sum_of_series(dated, skipped)
    values_kw = np.array(total.values) * scale
    if np.abs(values_kw).max() > MAX_SITE_KW:
        raise InputError(
            f"{path}: reaches more than {MAX_SITE_KW:,.0f} kW; "
            f"check the unit, and state it with {hints.setting('unit', *_UNITS.split())}"
        )
    if skipped:
        log.warning("%s: rows skipped: %s", path, skipped.describe())
    if isinstance(total, DailyProfile):
        return replace(total, values=tuple(values_kw.tolist()))
    return replace(total, values=values_kw)


def _load(table: Table, timezone: ZoneInfo, skipped: Skipped) -> DailyProfile | list[Step]:
    table.check_roles(*timeline.ROLES, "load", "solar")
    skipped.add_overlong(table)
    if len(table.headers) == 1:
        return _bare_day(table, timezone)
    times = Timeline.of(table)
    solar = table.find("solar", _SOLAR)
    numeric = table.numeric_columns(besides=[*times.columns, solar])
    with_unit = [i for i in numeric if units.watt_unit(table.headers[i])]
    load = table.require("load", _LOADS, with_unit or numeric)
    unit = _unit(table, load)
    values = np.array(table.numbers(load)) * unit.in_kilo
    is_gross = "load" not in table.hints.columns and table.find("load", _GROSS) == load
    if solar is not None and (is_gross or "solar" in table.hints.columns):
        solar_unit = units.watt_unit(table.headers[solar]) or unit
        if solar_unit.is_energy != unit.is_energy:
            raise table.error("gives one of load and solar as power and the other as energy")
        values -= np.array(table.numbers(solar)) * solar_unit.in_kilo
    if times.is_daily:
        return _as_power(times.profile(values.tolist(), timezone, skipped), unit)
    steps = times.steps(values.tolist(), timezone, skipped)
    if not steps:
        raise table.error(f"has no usable rows: {skipped.describe()}")
    if unit.is_energy:
        _refuse_meter_readings(table, load, steps)
        steps = [s._replace(value=s.value * HOUR_S / (s.end_s - s.start_s)) for s in steps]
    return _with_repeated_hour(sorted(steps), table.hints.file_timezone or timezone)


def _unit(table: Table, column: int) -> units.WattUnit:
    unit = units.column_watt_unit(table, column, _UNITS)
    if unit is not None:
        return unit
    if table.has("GC", "GG") or len(table.headers) == 1:
        return _KW
    raise table.error(
        f"{table.label(column)} has no unit; "
        f"say which with {table.hints.setting('unit', *_UNITS.split())}"
    )


def _bare_day(table: Table, timezone: ZoneInfo) -> DailyProfile:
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
    unit = _unit(table, 0)
    starts_s = tuple(index * DAY_S / len(values) for index in range(len(values)))
    scaled = tuple(value * unit.in_kilo for value in values)
    return _as_power(DailyProfile(starts_s, scaled, table.hints.file_timezone or timezone), unit)


def _as_power(profile: DailyProfile, unit: units.WattUnit) -> DailyProfile:
    if not unit.is_energy:
        return profile
    lengths_s = np.diff([*profile.starts_clock_s, profile.starts_clock_s[0] + DAY_S])
    return replace(profile, values=tuple((np.array(profile.values) * HOUR_S / lengths_s).tolist()))


def _refuse_meter_readings(table: Table, column: int, steps: Sequence[Step]) -> None:
    rises = np.diff([step.value for step in sorted(steps)])
    if len(rises) >= 23 and (rises >= 0).all() and (rises > 0).mean() > 0.5:
        raise table.error(
            f"{table.label(column)} only ever rises, like a meter's counter; "
            "give the energy used in each interval, or the power"
        )


def _with_repeated_hour(steps: list[Step], zone: ZoneInfo) -> list[Step]:
    """Files with the same rows every day lack the hour that clocks repeat; it gets its twin's."""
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


def _sum_of_profiles(profiles: Sequence[DailyProfile]) -> DailyProfile:
    starts_s = np.unique(np.concatenate([each.starts_clock_s for each in profiles]))
    total: Floats = np.zeros(len(starts_s))
    for each in profiles:
        total += np.array(each.values)[np.searchsorted(each.starts_clock_s, starts_s, "right") - 1]
    return DailyProfile(tuple(starts_s.tolist()), tuple(total.tolist()), profiles[0].timezone)


def _sum_of_series(parts: Sequence[list[Step]], skipped: Skipped) -> Series:
    advice = "give each meter a file of its own, all with the same first and last time"
    if len(parts) == 1 or len({(part[0].start_s, part[-1].end_s) for part in parts}) > 1:
        return join((step for part in parts for step in part), skipped, advice)
    meters = [join(part, skipped, advice) for part in parts]
    edges_s = np.unique(np.concatenate([[each.starts_s, each.ends_s] for each in meters], axis=1))
    total = np.sum([each.means(edges_s) for each in meters], axis=0)
    known = ~np.isnan(total)
    if not known.any():
        raise InputError(f"{parts[0][0].source}: shares no time with all the files beside it")
    return Series(edges_s[:-1][known], edges_s[1:][known], total[known])
