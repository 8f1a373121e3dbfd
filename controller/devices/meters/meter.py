"""What every make of meter shares: turning its sample into a reading that can be believed."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from controller.config.meter import MeterConfig
from controller.devices.payloads import DeviceCommand
from controller.model.errors import Refused
from controller.model.events import LoadReading
from controller.model.fields import MAX_SITE_KW
from controller.model.site import PHASES, Transformer
from controller.model.time import Now

LOWEST_LIVE_V = 50.0
"""An open voltage input picks up a few volts from its neighbours."""
_HIGHEST_V = 1200.0
_HIGHEST_A = 100_000.0


class Sample(NamedTuple):
    power_kw: float
    current_a: Sequence[float] = ()
    """By the meter's own channels; negative where a channel exports."""
    time_s: float | None = None
    voltage_v: Sequence[float | None] = ()
    """By channel; None where it is not measured."""


class BaseMeter:
    setup_hint = ""
    """What to check when the meter stays silent."""
    voltage_hint = "check the meter's voltage inputs, and that `phases` lists only those in use"

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        self.config = config
        self.site = site
        self.circuit_id = circuit_id

    def checked_reading(self, sample: Sample) -> LoadReading:
        """Raises `Refused` for a sample that cannot be true."""
        phases, current_a = self.config.phases, None
        # A meter that has lost a voltage input or its sensor reports no power there.
        for channel, volts in enumerate(sample.voltage_v[: len(phases)], 1):
            if volts is not None and not LOWEST_LIVE_V <= volts <= _HIGHEST_V:
                shown = round(volts, 1) + 0.0
                raise Refused(f"voltage: channel {channel} reads {shown:g} V; {self.voltage_hint}")
        if abs(sample.power_kw) > MAX_SITE_KW:
            raise Refused(f"power: {sample.power_kw:g} kW is impossible")
        if len(sample.current_a) >= len(phases):
            by_phase = dict(zip(phases, sample.current_a, strict=False))
            first, second, third = (by_phase.get(phase, 0.0) for phase in PHASES)
            current_a = (first, second, third)
            if (most_a := max(map(abs, current_a))) > _HIGHEST_A:
                raise Refused(f"current: {most_a:g} A is impossible")
        elif self.circuit_id is not None:
            raise Refused(
                f"current: a circuit needs one for each of {', '.join(phases)}, and the meter "
                f"gives {len(sample.current_a)}; set the meter's `phases`"
            )
        return LoadReading(sample.power_kw, current_a, self.circuit_id, sample.time_s)


class Meter(BaseMeter, ABC):
    """A meter on the broker. It does no I/O, and gets no retained messages."""

    typical_endings: tuple[str, ...] = ()
    """Topic endings by which this make is recognised under another base topic."""

    @abstractmethod
    def topics(self) -> list[str]: ...

    @abstractmethod
    def sample(self, topic: str, payload: bytes, now: Now) -> Sample | None:
        """None for a message about something else, or while values are still missing."""

    def poll(self) -> list[DeviceCommand]:
        """Asks for a reading, for a meter that reports too seldom by itself."""
        return []

    def clear(self, topic: str) -> None:
        """Takes an empty message, which withdraws the topic's value."""

    def take(self, topic: str, payload: bytes, now: Now) -> Sample | None:
        if not payload:
            self.clear(topic)
            return None
        return self.sample(topic, payload, now)

    def reading(self, topic: str, payload: bytes, now: Now) -> LoadReading | None:
        sample = self.take(topic, payload, now)
        return None if sample is None else self.checked_reading(sample)


def signed(current_a: float, power: float) -> float:
    """Meters give currents without a sign; the power tells which way they flow."""
    return math.copysign(current_a, -1 if power < 0 else 1)
