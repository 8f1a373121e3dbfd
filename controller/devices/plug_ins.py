"""One charger's plug-ins, kept in step with the controller's stays so that each is billed once.

The MQTT and OCPP adapters decide when a car has come or gone. This module tells the controller,
and repairs any difference from the controller's open stays.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from controller.model.demand import Demand
from controller.model.events import CarEvent, Connected, Disconnected, Requested, Telemetry
from controller.model.history import OpenStay

_REMEMBERED = 4
_MISSES_TO_BE_LOST = 3


@dataclass(slots=True)
class Register:
    """Raw values of a charger's energy counter; billing interprets them. A stored format."""

    rose_s: float
    """When the value last changed."""
    energy_kwh: float = 0.0
    """The stay's energy, as the controller last gave it."""
    zeros_kwh: list[float] = field(default_factory=list)
    """What the counter read at the start of the stay."""
    start_kwh: float | None = None
    """The same, in records from before `value_kwh`, which may have dropped it from the list."""
    value_kwh: float | None = None

    @classmethod
    def starting_at(cls, value_kwh: float | None, at_s: float) -> "Register":
        return cls(at_s, zeros_kwh=[] if value_kwh is None else [value_kwh], value_kwh=value_kwh)

    @property
    def starts_kwh(self) -> tuple[float, ...]:
        return (*self.zeros_kwh, *([] if self.start_kwh is None else [self.start_kwh]))

    def take(self, value_kwh: float, at_s: float) -> None:
        if value_kwh != self.value_kwh:
            self.value_kwh, self.rose_s = value_kwh, at_s

    def continued(self) -> "Register":
        """For a stay that begins where this one has ended."""
        register = Register.starting_at(self.value_kwh, self.rose_s)
        register.zeros_kwh += [each + self.energy_kwh for each in self.starts_kwh[-2:]]
        return register

    def has_moved(self, by_kwh: float) -> bool:
        """Whether the value is above one of the starts, and close to none of them."""
        if self.value_kwh is None:
            return False
        rises_kwh = [self.value_kwh - each for each in self.starts_kwh]
        return max(rises_kwh, default=0) > by_kwh and min(map(abs, rises_kwh)) > by_kwh


@dataclass(slots=True, kw_only=True)
class PlugIn:
    """Its fields are a stored format."""

    session: str
    start_s: float
    register: Register
    driver: str | None = None
    admitted: bool = False
    """The controller has been told of it."""


P = TypeVar("P", bound=PlugIn)


@dataclass(slots=True)
class PlugIns(Generic[P]):
    """Its fields are a stored format."""

    current: P | None = None
    ended: list[P] = field(default_factory=list)
    """The last few, oldest first."""


class PlugInTracker(ABC, Generic[P]):
    def __init__(self, charger_id: str) -> None:
        self.charger_id = charger_id
        self._misses = 0

    @property
    @abstractmethod
    def record(self) -> PlugIns[P]: ...

    @property
    def current(self) -> P | None:
        return self.record.current

    @property
    def session(self) -> str | None:
        return None if self.current is None else self.current.session

    def report(self, telemetry: Telemetry) -> None:
        """Passes a reading on as part of the current stay, if the controller has one."""
        if (current := self.current) is not None and current.admitted:
            starts_kwh = current.register.starts_kwh
            self._submit(replace(telemetry, session=current.session, counter_starts_kwh=starts_kwh))

    def compare(self, stay: OpenStay | None) -> None:
        """Repairs any difference from the controller's open stay, as after a store failure."""
        if (current := self.current) is None:
            if stay is None:
                return
            if (ended := self._ended(stay.session)) is None:
                self._adopt(stay)
            else:
                # A record from before `value_kwh` holds the final count as an energy.
                register = ended.register
                self._disconnect(ended, register.value_kwh or register.energy_kwh or None, None)
        elif stay is not None and stay.session == current.session:
            self._misses, current.register.energy_kwh = 0, stay.energy_kwh
        elif current.admitted:
            # One miss proves nothing, since our connect may still be in the controller's queue.
            self._misses += 1
            if self._misses >= _MISSES_TO_BE_LOST:
                self._replace_lost(current)

    def _ended(self, session: str) -> P | None:
        return next((each for each in self.record.ended if each.session == session), None)

    def _begin(self, plug_in: P) -> None:
        self.record.current, self._misses = plug_in, 0

    def _connect(
        self, plug_in: P, demand: Demand | None = None, time_s: float | None = None
    ) -> None:
        plug_in.admitted = True
        self._submit(
            Connected(
                self.charger_id,
                plug_in.session,
                demand=demand or Demand(),
                driver=plug_in.driver,
                time_s=time_s,
            )
        )

    def _name_driver(self, plug_in: P, driver: str | None) -> None:
        plug_in.driver = driver
        self._submit(Requested(self.charger_id, plug_in.session, driver=driver))

    def _end(self, final_kwh: float | None, time_s: float | None) -> None:
        if (current := self.current) is not None:
            self._drop()
            if current.admitted:
                self._disconnect(current, final_kwh, time_s)

    def _drop(self) -> None:
        """Ends the current plug-in without telling the controller."""
        record = self.record
        if (current := record.current) is not None:
            record.current, record.ended = None, [*record.ended, current][-_REMEMBERED:]

    def _disconnect(self, plug_in: P, final_kwh: float | None, time_s: float | None) -> None:
        starts_kwh = plug_in.register.starts_kwh
        self._submit(Disconnected(self.charger_id, plug_in.session, final_kwh, time_s, starts_kwh))

    @abstractmethod
    def _submit(self, event: CarEvent) -> None: ...

    @abstractmethod
    def _adopt(self, stay: OpenStay) -> None:
        """The controller has a stay that we do not know."""

    @abstractmethod
    def _replace_lost(self, plug_in: P) -> None:
        """The controller no longer has our stay, though the car may still be there."""
