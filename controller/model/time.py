"""Time inside the controller: seconds since the Unix epoch, which is UTC."""

import math
import time
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HOUR_S = 3600.0
DAY_S = 86400.0


class Now(NamedTuple):
    """One moment on two clocks, so that setting the system clock disturbs no time-out."""

    utc_s: float
    steady_s: float


class Clock(Protocol):
    def now(self) -> Now: ...


class SystemClock:
    def now(self) -> Now:
        return Now(time.time(), time.monotonic())


def to_datetime(utc_s: float) -> datetime:
    return datetime.fromtimestamp(utc_s, UTC)


def to_iso(utc_s: float) -> str:
    return to_datetime(utc_s).isoformat(timespec="seconds")


def slot_edges(start_s: float, end_s: float, slot_s: float) -> Floats:
    """Edges of the clock-aligned slots that cover start to end; at least one slot."""
    first = math.floor(start_s / slot_s)
    last = max(first + 1, math.ceil(end_s / slot_s))
    return np.arange(first, last + 1, dtype=np.float64) * slot_s
