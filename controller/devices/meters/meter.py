"""The interface of a make of meter. A `Meter` does no I/O, and gets no retained messages."""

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


class Sample(NamedTuple):
    power_kw: float
    current_a: Sequence[float] = ()
    """By the meter's own channels; negative where a channel exports."""
    time_s: float | None = None


class Meter(ABC):
    typical_endings: tuple[str, ...] = ()
    """Topic endings by which this make is recognised under another base topic."""
    setup_hint = ""
    """What to check when the meter stays silent."""

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        self.config = config
        self.site = site
        self.circuit_id = circuit_id

    @abstractmethod
    def topics(self) -> list[str]: ...

    @abstractmethod
    def sample(self, topic: str, payload: bytes, now: Now) -> Sample | None:
        """None for a message about something else, or while values are still missing."""

    def poll(self) -> list[DeviceCommand]:
        """Asks for a reading, for a meter that reports too seldom by itself."""
        return []

    def reading(self, topic: str, payload: bytes, now: Now) -> LoadReading | None:
        sample = self.sample(topic, payload, now) if payload else None
        if sample is None:
            return None
        if abs(sample.power_kw) > MAX_SITE_KW:
            raise Refused(f"power: {sample.power_kw:g} kW is impossible")
        phases, current_a = self.config.phases, None
        if len(sample.current_a) >= len(phases):
            by_phase = dict(zip(phases, sample.current_a, strict=False))
            first, second, third = (by_phase.get(phase, 0.0) for phase in PHASES)
            current_a = (first, second, third)
        elif self.circuit_id is not None:
            raise Refused(
                f"current: a circuit needs one for each of {', '.join(phases)}, and the meter "
                f"gives {len(sample.current_a)}; set the meter's `phases`"
            )
        return LoadReading(sample.power_kw, current_a, self.circuit_id, sample.time_s)


def signed(current_a: float, power: float) -> float:
    """Meters give currents without a sign; the power tells which way they flow."""
    return math.copysign(current_a, -1 if power < 0 else 1)
