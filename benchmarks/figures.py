"""What every row takes and gives: its sizes, and figures beside their targets."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any


class CheckFailed(Exception):
    """The run did not do what its row claims, so its figures would mean nothing."""


def check(holds: object, otherwise: str) -> None:
    if not holds:
        raise CheckFailed(otherwise)


@dataclass(frozen=True)
class Sizes:
    """The targets are set for these defaults."""

    cars: int = 200
    transformers: int = 50
    duration_s: float = 600
    rounds: int = 200
    repeats: int = 15


@dataclass
class Figure:
    measure: str
    value: float
    unit: str = ""
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None
    met: bool | None = field(init=False, default=None)
    """None where there is no target."""

    def __post_init__(self) -> None:
        if self.at_least is not None:
            self.met = self.value >= self.at_least
        elif self.at_most is not None:
            self.met = self.value <= self.at_most


def p99(samples: Sequence[float]) -> float:
    """By nearest rank, so it is the worst of fewer than 100 samples."""
    return sorted(samples)[math.ceil(0.99 * len(samples)) - 1]


def latency(
    measure: str, times_s: Sequence[float], at_most_ms: float | None = None, note: str = ""
) -> Figure:
    check(times_s, f"no sample was taken of: {measure}")
    median_ms, worst_ms = 1000 * sorted(times_s)[len(times_s) // 2], 1000 * max(times_s)
    detail = f"median {median_ms:.1f} ms, worst {worst_ms:.1f} ms, {len(times_s)} samples"
    detail += f"; {note}" if note else ""
    return Figure(f"{measure}, p99", 1000 * p99(times_s), "ms", detail, at_most=at_most_ms)


def race(repeats: int, *runners: Callable[[], Any]) -> list[tuple[Any, float]]:
    """Each one's answer and median time. They take turns, after a run that pays for imports."""
    answers = [runner() for runner in runners]
    times_s: list[list[float]] = [[] for _ in runners]
    for _ in range(repeats):
        for runner, own_s in zip(runners, times_s, strict=True):
            began_s = time.perf_counter()
            runner()
            own_s.append(time.perf_counter() - began_s)
    return list(zip(answers, map(statistics.median, times_s), strict=True))
