"""Temporary limits from the grid operator."""

import math

import numpy as np

from controller.model.errors import Refused
from controller.model.events import GridLimit
from controller.model.time import Floats

_MOST_LIMITS = 100


class GridLimits:
    def __init__(self, limits: dict[str, tuple[float, float, float]]) -> None:
        """Keeps `limits` up to date."""
        self._limits = limits

    def take(self, event: GridLimit, now_s: float) -> None:
        for name in [name for name, (_, _, end_s) in self._limits.items() if end_s <= now_s]:
            del self._limits[name]
        if event.limit_kw is None:
            self._limits.pop(event.name, None)
            return
        start_s = now_s if event.start_s is None else event.start_s
        if event.end_s is None:
            raise Refused("end: is required with a limit; add it")
        if event.end_s <= max(start_s, now_s):
            raise Refused("end: must be in the future, and after start")
        if event.name not in self._limits and len(self._limits) >= _MOST_LIMITS:
            raise Refused(f"id: there are {_MOST_LIMITS} limits already; withdraw one")
        self._limits[event.name] = (event.limit_kw, start_s, event.end_s)

    def lowest_kw(self, start_s: float, end_s: float) -> float:
        """Infinite where none applies in the span."""
        limits = self._limits.values()
        return min(
            (kw for kw, a_s, b_s in limits if a_s <= end_s and b_s > start_s), default=math.inf
        )

    def by_slot_kw(self, edges_s: Floats) -> Floats:
        lowest_kw = np.full(len(edges_s) - 1, np.inf)
        for limit_kw, start_s, end_s in self._limits.values():
            during = (edges_s[1:] > start_s) & (edges_s[:-1] < end_s)
            lowest_kw[during] = np.minimum(lowest_kw[during], limit_kw)
        return lowest_kw
