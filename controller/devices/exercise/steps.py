"""One step of an exercise, and how the car and each meter answered it. Times are steady."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from controller.devices.exercise.recording import CarReport, MeterReading

NOTICEABLE_A = 1.5
READINGS_PER_LEVEL = 3


class Level(NamedTuple):
    """What a meter shows, or how much that has changed."""

    power_kw: float | None
    current_a: tuple[float, ...] | None

    @classmethod
    def of(cls, readings: Sequence[MeterReading]) -> "Level":
        """The median of the last few, so that one stray reading does not count."""
        last = readings[-READINGS_PER_LEVEL:]
        powers_kw = [each.power_kw for each in last if each.power_kw is not None]
        currents_a = [each.current_a for each in last if each.current_a is not None]
        return cls(
            median(powers_kw) if powers_kw else None,
            tuple(map(median, zip(*currents_a, strict=True))) or None,
        )

    def minus(self, other: "Level") -> "Level":
        power_kw = current_a = None
        if self.power_kw is not None and other.power_kw is not None:
            power_kw = self.power_kw - other.power_kw
        if self.current_a and other.current_a:
            current_a = tuple(a - b for a, b in zip(self.current_a, other.current_a, strict=True))
        return Level(power_kw, current_a)


class Crossing(NamedTuple):
    """A change came between these two times, counted from the command."""

    after_s: float
    by_s: float


@dataclass
class Step:
    limit_a: int
    began_s: float
    before: CarReport
    levels_before: dict[str | None, Level]
    first_report: int
    """Where `reports` begin in the recording."""
    reports: list[CarReport]
    """Those since the command, like `readings`."""
    readings: dict[str | None, list[MeterReading]]
    is_complete: bool = False
    """It was not cut short, and the meters have had their time."""

    @property
    def last(self) -> CarReport:
        return self.reports[-1] if self.reports else self.before

    @property
    def change_a(self) -> float:
        return self.last.current_a - self.before.current_a

    @property
    def change_kw(self) -> float:
        return self.last.power_kw - self.before.power_kw

    @property
    def has_moved(self) -> bool:
        return abs(self.change_a) >= NOTICEABLE_A

    @property
    def is_accepted(self) -> bool | None:
        """None where the charger reads no limit back."""
        read_a = self.last.limit_a
        return None if read_a is None else abs(read_a - self.limit_a) < 0.5

    @property
    def overdraws(self) -> bool:
        tolerance_a = max(NOTICEABLE_A, 0.15 * self.limit_a)
        return self.last.current_a > self.limit_a + tolerance_a

    def car_crossing(self, share: float) -> Crossing | None:
        """When the car had made that share of its change."""
        if not self.has_moved:
            return None
        start_a, change_a = self.before.current_a, self.change_a
        return self._crossing(
            (each.at_s, (each.current_a - start_a) / change_a >= share) for each in self.reports
        )

    def meter_change(self, circuit_id: str | None) -> Level:
        return Level.of(self.readings[circuit_id]).minus(self.levels_before[circuit_id])

    def meter_crossing(self, circuit_id: str | None) -> Crossing | None:
        """When the meter showed half of the car's change, on any phase and with either sign."""
        if not self.has_moved:
            return None
        before = self.levels_before[circuit_id]

        def shows(reading: MeterReading) -> bool:
            change = Level.of([reading]).minus(before)
            if change.current_a is not None:
                return max(map(abs, change.current_a)) >= abs(self.change_a) / 2
            # One reversed clamp of three leaves a third of the power.
            return abs(change.power_kw or 0.0) >= abs(self.change_kw) / 4

        return self._crossing((each.at_s, shows(each)) for each in self.readings[circuit_id])

    def _crossing(self, samples: Iterable[tuple[float, bool]]) -> Crossing | None:
        """The start of the last run of samples that show the change."""
        after_s, by_s = 0.0, None
        for at_s, shows in samples:
            if not shows:
                after_s, by_s = max(at_s - self.began_s, 0.0), None
            elif by_s is None:
                by_s = max(at_s - self.began_s, 0.0)
        return None if by_s is None else Crossing(after_s, by_s)
