"""The interface of a make of charger. A `Brand` has no clock and does no I/O."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.config.transformer import ChargerConfig
from controller.devices.payloads import DeviceCommand, below, checked, decode


@dataclass(frozen=True, slots=True)
class Report:
    """A charger's latest values. None means unknown."""

    power_kw: float | None = None
    current_a: tuple[float, ...] | None = None
    energy_kwh: float | None = None
    limit_a: float | None = None
    """The most that it would let a car draw; 0 is paused."""
    driver: str | None = None
    uptime_s: float | None = None
    plugged_for_s: float | None = None
    online: bool = True
    overridden: bool = False
    """A manual override on the charger takes precedence over our limit."""
    fault: str | None = None
    """What is wrong with the charger, and what to do about it."""


class Brand(ABC):
    shapes: ClassVar[Mapping[str, TypeAdapter[Any]]] = {}
    """Topics below the base, each with the type of its payload."""
    heartbeat_keys: tuple[str, ...] = ()
    """Topics whose arrival shows that the readings are current. The first identifies the make."""
    needed: tuple[str, ...] = ()
    """The topics without which the charger cannot be controlled."""
    period_s = 1.0
    """How often the charger reports."""
    shows_restarts = True
    setup_hint = ""
    """What to check when the charger stays silent."""

    def __init__(self, charger: ChargerConfig, site_voltage: float) -> None:
        self.charger = charger
        self.values: dict[str, Any] = {}
        self.restarts = 0
        """Counts the restarts that show in something other than the uptime."""
        live_wires = 3 if len(charger.phases) == 3 else 1
        self.kw_per_a = (charger.voltage or site_voltage) * live_wires / 1000

    def topics(self) -> dict[str, str]:
        """Topic filters, each with the key under which `take` gets its messages."""
        return {below(self.charger.topic, key): key for key in self.shapes}

    def take(self, key: str, payload: bytes) -> None:
        """After `Refused` the value is unknown, so that an old one cannot pass for current."""
        self.values.pop(key, None)
        if payload:
            self.values[key] = checked(self.shapes[key], decode(payload))

    def forget_readings(self) -> None:  # noqa: B027
        """Messages were missed. Drops the values that the charger does not send again at once."""

    def command(self, topic: str, value: Any) -> DeviceCommand:
        return DeviceCommand(below(self.charger.topic, topic), to_json(value).decode())

    @abstractmethod
    def plugged(self) -> bool | None: ...

    @abstractmethod
    def report(self) -> Report: ...

    @abstractmethod
    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        """0 pauses. Each call states everything, since any earlier one may have been lost."""

    @abstractmethod
    def has_limit(self, limit_a: int) -> bool | None:
        """None where the charger has no way to tell."""

    def arm(self) -> list[DeviceCommand]:
        """Commands for the fail-safe settings that it lacks. Each one writes its flash memory."""
        return []

    def feed(self, limit_a: int) -> list[DeviceCommand]:
        """Commands that reset the timer of its watchdog."""
        return []

    def recover(self) -> list[DeviceCommand]:
        """Undoes what its watchdog did while it was not fed."""
        return []

    def why_limit_is_ignored(self) -> str:
        """The likely cause, and what to do about it."""
        return "check that the broker lets it subscribe"

    def why_car_is_held(self) -> str | None:
        """The cause and its remedy, if the charger has our permission but offers no current."""
        return None

    def defeating_setting(self) -> str | None:
        """A setting under which it cannot be controlled, and what to do about it."""
        return None

    def why_not_fail_safe(self) -> str | None:
        """What `arm` cannot put right, and what to do about it."""
        return None

    def advice(self) -> list[str]:
        """Settings that disagree with the configuration, or that would disturb control."""
        return []
