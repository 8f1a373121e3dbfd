"""Pairing a table's values with the spans of its rows."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from controller.inputs.parsing import headers, numbers
from controller.inputs.skipped import Skipped, require_most_rows
from controller.inputs.steps import Step
from controller.inputs.tables import moments
from controller.inputs.tables.table import Row, Table
from controller.model.errors import InputError
from controller.model.time import Floats, to_iso


@dataclass(frozen=True, eq=False)
class Spans:
    table: Table
    starts_s: Floats
    ends_s: Floats
    problems: dict[int, str]
    """Why a row has no span, by its position."""

    def steps(
        self, values: Sequence[float], skipped: Skipped, excused: Collection[int] = ()
    ) -> list[Step]:
        """In the order of the rows. Most must be usable, apart from those that are excused."""
        table = self.table
        steps: dict[int, Step] = {}
        lost: list[tuple[Row, str]] = []
        spans = zip(self.starts_s.tolist(), self.ends_s.tolist(), values, strict=True)
        for index, (start_s, end_s, value) in enumerate(spans):
            problem = self.problems.get(index) or ("no usable number" if math.isnan(value) else "")
            if not problem:
                steps[index] = Step(start_s, end_s, value, table.name)
                continue
            skipped.add(problem)
            if index not in excused:
                lost.append((table.rows[index], problem))
        require_most_rows(table, len(steps), lost)
        require_one_series(table, {i: (step.start_s, step.value) for i, step in steps.items()})
        return list(steps.values())


def require_one_series(table: Table, points: dict[int, tuple[float, float]]) -> None:
    """`points` has a time and a value by row position. Rows for the same time must agree."""
    seen: dict[float, int] = {}
    for index, (at_s, value) in points.items():
        other = seen.setdefault(at_s, index)
        if not math.isclose(value, points[other][1], rel_tol=1e-9, abs_tol=1e-12):
            times_s = {each: point[0] for each, point in points.items()}
            raise conflict(table, f"has two values for {to_iso(at_s)}", times_s, (other, index))


def conflict(
    table: Table, problem: str, times_s: dict[int, float], pair: tuple[int, int]
) -> InputError:
    """Names the column that tells a file's several series apart, or else the two rows."""
    distinct = len(set(times_s.values()))
    times = {part for i in moments.time_columns(table) for part in moments.day_and_clock(table, i)}
    ranks = {}
    for column in set(table.columns) - times:
        is_numeric = table.mostly(column, numbers.is_number)
        if is_numeric and not headers.says(table.headers[column], headers.IDENTIFIER):
            continue
        texts = table.texts(column)
        sizes = Counter(texts[index] for index in times_s)
        told_apart = len({(at_s, texts[index]) for index, at_s in times_s.items()}) - distinct
        # A remark on one row, or a number for each, does not mark a series.
        is_series = 4 * told_apart >= distinct and 2 * max(sizes.values()) > distinct
        if is_series and texts[pair[0]] != texts[pair[1]]:
            ranks[column] = (told_apart, not is_numeric, -len(sizes), -column)
    if ranks:
        return table.error(f"{problem}; {table.choice_of_rows(max(ranks, key=ranks.__getitem__))}")
    one, other = (table.rows[index] for index in pair)
    advice = "correct the time, or remove one"
    if any(one.cells[column] != other.cells[column] for column in times if column is not None):
        setting = table.hints.setting("file_timezone", "Area/City")
        advice += f"; if the file is on another clock than the site, name its zone with {setting}"
    return table.error(f"{problem}, in rows {one.line} and {other.line}; {advice}")
