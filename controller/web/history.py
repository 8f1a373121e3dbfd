"""The last day of measured load, in five-minute samples."""

from collections import deque
from dataclasses import dataclass
from datetime import datetime

from controller.model.status import Status
from controller.model.time import DAY_S, to_datetime

_SAMPLE_S = 300


@dataclass(frozen=True, slots=True)
class Sample:
    start: datetime
    end: datetime
    load_kw: float | None
    """The mean, cars included; None without a meter reading."""
    peak_kw: float | None
    cars_kw: float
    limit_kw: float
    price_per_kwh: float


def limit_kw(status: Status) -> float:
    """The transformer's capacity, or the grid operator's limit while that is lower."""
    if status.grid_limit_kw is None:
        return status.capacity_kw
    return min(status.capacity_kw, status.grid_limit_kw)


class LoadHistory:
    def __init__(self) -> None:
        self._samples: deque[Sample] = deque(maxlen=int(DAY_S / _SAMPLE_S))
        self._start_s = 0.0
        self._loads_kw: list[float] = []
        self._cars_kw: list[float] = []

    def samples(self) -> list[Sample]:
        """Oldest first. The last one is still growing."""
        return list(self._samples)

    def add(self, status: Status) -> None:
        start_s = status.time.timestamp() // _SAMPLE_S * _SAMPLE_S
        is_new = start_s != self._start_s
        if is_new:
            self._start_s, self._loads_kw, self._cars_kw = start_s, [], []
            # If the clock was set back, drop the samples that now lie in the future.
            while self._samples and self._samples[-1].start.timestamp() >= start_s:
                self._samples.pop()
        if status.load_kw is not None:
            self._loads_kw.append(status.load_kw)
        self._cars_kw.append(sum(car.power_kw for car in status.cars))
        sample = Sample(
            start=to_datetime(start_s),
            end=to_datetime(start_s + _SAMPLE_S),
            load_kw=_mean(self._loads_kw) if self._loads_kw else None,
            peak_kw=max(self._loads_kw, default=None),
            cars_kw=_mean(self._cars_kw),
            limit_kw=limit_kw(status),
            price_per_kwh=status.price_per_kwh,
        )
        if is_new:
            self._samples.append(sample)
        else:
            self._samples[-1] = sample


def _mean(values: list[float]) -> float:
    return round(sum(values) / len(values), 3)
