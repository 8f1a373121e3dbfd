"""Values with a start and an end, and joining them into one series."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from controller.inputs.skipped import Skipped
from controller.model.curves import Series
from controller.model.errors import InputError
from controller.model.time import HOUR_S, Floats, to_iso

# Days of 23 and 25 hours, months of 28 and 31 days and a meter's jitter all count as even.
_EVEN_WITHIN = 0.12
OPEN_END_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
"""Where a price with no end stops, since a series needs finite times."""


class Step(NamedTuple):
    start_s: float
    end_s: float
    value: float
    source: str


def implied_lengths_s(stamps_s: Floats, *, has_gaps: bool = True) -> Floats:
    """How long each row lasts where only starts are given, in any order; NaN stays NaN.

    A row lasts until the next. But where rows come at an even pace, which may change along the
    file, a lone longer distance is a gap, unless `has_gaps` is false.
    """
    known = ~np.isnan(stamps_s)
    starts_s, positions = np.unique(stamps_s[known], return_inverse=True)
    lengths_s = np.full(len(stamps_s), np.nan)
    if len(starts_s) > 1:
        distances_s = np.diff(starts_s)
        unbroken_s = np.append(distances_s, np.median(distances_s))
        lengths_s[known] = (_lengths_s(distances_s) if has_gaps else unbroken_s)[positions]
    return lengths_s


def _lengths_s(distances_s: Floats) -> Floats:
    alike = np.isclose(distances_s[1:], distances_s[:-1], rtol=_EVEN_WITHIN)
    even = np.append(alike, False) | np.insert(alike, 0, False)
    usual_s = np.sort(distances_s)[(len(distances_s) - 1) // 2]
    even &= distances_s <= max(HOUR_S, usual_s) * (1 + _EVEN_WITHIN)
    if 2 * even.sum() < len(even):
        even = distances_s <= (usual_s if usual_s in (900, 1800, 3600) else math.inf)
    latest_even = np.maximum.accumulate(np.where(even, np.arange(len(even)), np.argmax(even)))
    pace_s = distances_s[latest_even]
    lengths_s = np.where(distances_s < 1.5 * pace_s, distances_s, pace_s)
    return np.append(lengths_s, pace_s[-1])


def join(steps: Iterable[Step], skipped: Skipped, advice: str) -> Series:
    """Steps may overlap only where they agree. `advice` says what to do when they do not."""
    kept: list[Step] = []
    for step in sorted(steps):
        if kept and step.start_s < kept[-1].end_s:
            before = kept[-1]
            if not math.isclose(step.value, before.value, rel_tol=1e-9, abs_tol=1e-12):
                other = "" if before.source == step.source else f", with {before.source},"
                raise InputError(
                    f"{step.source}: has{other} two values for {to_iso(step.start_s)}; {advice}"
                )
            if step.end_s <= before.end_s:
                skipped.add("repeats another row")
                continue
            step = step._replace(start_s=before.end_s)
        kept.append(step)
    return Series.from_rows([step[:3] for step in kept])
