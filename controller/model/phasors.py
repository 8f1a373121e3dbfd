"""Currents as phasors, and linear bounds on the size of their sum.

Each phasor is relative to its own phase's voltage. A load to the neutral has no angle, and one
between two phases leads on the one by 30° and lags on the other.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

ByPhase = tuple[complex, ...]
"""For L1, L2 and L3."""

_LEADING = cmath.rect(1.0, math.radians(30))
_LAGGING = _LEADING.conjugate()
_LINE_CORNERS_DEG = (-30, -15, 0, 15, 30)
_PRIMARY_CORNERS_DEG = (-60, *_LINE_CORNERS_DEG, 60)


def to_neutral(phases: Iterable[int]) -> ByPhase:
    """The currents of one ampere on each of these phases. All three need no neutral."""
    loaded = set(phases)
    return tuple(complex(phase in loaded) for phase in range(3))


def between(one: int, other: int) -> ByPhase:
    """The currents of one ampere between two phases."""
    first, second = (one, other) if other == (one + 1) % 3 else (other, one)
    return tuple({first: _LEADING, second: _LAGGING}.get(phase, 0j) for phase in range(3))


def line_facets(phase: int) -> list[ByPhase]:
    """The highest `load` over these is at least the current in that phase, and under 1 % more."""
    on_phase = to_neutral([phase])
    return [tuple(each * normal for each in on_phase) for normal in _normals(_LINE_CORNERS_DEG)]


def primary_facets(phase: int, turns_ratio: float) -> list[ByPhase]:
    """The same for a line of a delta primary: this phase's current less that of the one before."""
    windings = between((phase - 1) % 3, phase)
    return [
        tuple(each.conjugate() * normal / turns_ratio for each in windings)
        for normal in _normals(_PRIMARY_CORNERS_DEG)
    ]


def load(facet: ByPhase, currents: ByPhase) -> float:
    return sum((weight * current).real for weight, current in zip(facet, currents, strict=True))


def _normals(corners_deg: Sequence[int]) -> list[complex]:
    """Of the chords between these points on the unit circle."""
    return [
        cmath.rect(1 / math.cos(math.radians(end - start) / 2), -math.radians(start + end) / 2)
        for start, end in pairwise(corners_deg)
    ]
