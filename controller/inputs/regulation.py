"""A recorded regulation signal, such as PJM's RegD."""

import re
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from controller.inputs.content import read_table
from controller.inputs.documents import documents
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.parsing import dates
from controller.inputs.skipped import Skipped, require_most_rows
from controller.inputs.tables import moments, zones
from controller.inputs.tables.table import Table
from controller.inputs.tables.text import listed, quoted
from controller.model.errors import InputError
from controller.model.time import Floats


@dataclass(frozen=True, eq=False)
class Signal:
    seconds: Floats
    """Since the first value, rising."""
    values: Floats
    """From -1 to 1."""
    skipped: Skipped

    def value_at(self, elapsed_s: float) -> float:
        """Each value holds until the next, and the recording repeats."""
        length_s = 2 * self.seconds[-1] - self.seconds[-2]
        return float(self.values[np.searchsorted(self.seconds, elapsed_s % length_s, "right") - 1])


def read_signal(path: Path, *, hints: Hints = NO_HINTS) -> Signal:
    """From a column of seconds, times of day or dates, and a column of values."""
    found = list(documents(path))
    if len(found) != 1:
        raise InputError(f"{path}: holds {len(found)} files; give one recording")
    table = read_table(found[0], hints)
    table.check_roles("time", "signal")
    time = table.find("time", "seconds second time timestamp datetime elapsed t")
    if time is None:
        time = next(iter(moments.time_columns(table)), next(filter(table.sample, table.columns)))
    column = _signal_column(table, time)
    seconds, values = np.array(_seconds(table, time)), np.array(table.numbers(column))
    for index in np.flatnonzero(np.abs(values) > 1 + 1e-6)[:1]:
        problem = f"{quoted(table.rows[index].cells[column])} is outside -1 to 1; scale the signal"
        raise table.error(problem, table.rows[index])
    usable = ~np.isnan(seconds + values)
    unique_s, first = np.unique(seconds[usable], return_index=True)
    if len(unique_s) < 2:
        raise table.error("needs at least two rows, each with a time and a value")
    lost = [(table.rows[i], "no time or no number") for i in np.flatnonzero(~usable).tolist()]
    require_most_rows(table, int(usable.sum()), lost)
    skipped = Skipped()
    skipped.add_unread(table)
    skipped.add("no time or no number", int((~usable).sum()))
    skipped.add("repeats a time", int(usable.sum()) - len(unique_s))
    return Signal(unique_s - unique_s[0], np.clip(values[usable][first], -1, 1), skipped)


def _signal_column(table: Table, time: int) -> int:
    numeric = table.numeric_columns(moments.day_and_clock(table, time))
    column = table.find("signal", "signal value regd rega", numeric)
    if column is None and len(numeric) > 1:
        # The command that reads signals has no flags for columns.
        choices = listed(map(table.label, numeric))
        raise table.error(f"several columns could hold the signal; rename one to signal: {choices}")
    return table.only("signal", numeric) if column is None else column


def _seconds(table: Table, column: int) -> list[float]:
    day, clock = moments.day_and_clock(table, column)
    # Seconds of the day can look like a spreadsheet's day numbers.
    is_elapsed = table.mostly(column, lambda text: re.fullmatch(r"\d{1,6}", text))
    if clock is not None or (moments.holds_dates(table, day) and not is_elapsed):
        zone = zones.clock_zone(table, column, None) or UTC
        written = moments.read_moments(table, column, moments.date_order(table, [column]))
        return [moments.readings_s(each, zone)[0] if each else np.nan for each in written]
    if moments.holds_clock_times(table, column):
        clocks_s = map(dates.parse_clock, table.texts(column))
        return [np.nan if clock_s is None else clock_s for clock_s in clocks_s]
    return table.numbers(column)
