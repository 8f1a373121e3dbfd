"""One station's connection: every message in, and every command out."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from ocpp.exceptions import InternalError, NotSupportedError, PropertyConstraintViolationError
from pydantic import ValidationError

from controller.config.ocpp import OcppVersion
from controller.devices.ocpp.forms import Capabilities, Purpose, Unit
from controller.devices.ocpp.handshake import StationSocket
from controller.devices.ocpp.payload import Payload
from controller.devices.ocpp.profiles import Profile, ocpp_time
from controller.devices.ocpp.rpc import Fields, Rpc
from controller.devices.ocpp.schedule import Schedule
from controller.model.errors import describe_problems
from controller.mqtt.transport.throttle import Throttle

if TYPE_CHECKING:
    from controller.devices.ocpp.station import Station

Handler = Callable[[Fields], Fields]
"""From a request's fields to those of its answer."""
Answer = str | None
"""A command's status as the standard spells it; empty for an error, and None for no answer."""
P = TypeVar("P", bound=Payload)

_ANSWER_TIMEOUT_S = 10.0
_SCHEDULE_TIMEOUT_S = 4.0
"""The schedule is asked for while a car charges, when a cut may be waiting behind it."""
_MESSAGES_PER_S = 50
_STATUSES = {each.lower(): each for each in ("Accepted", "RebootRequired", "Scheduled", "Unlocked")}


class OcppConnection(ABC):
    version: ClassVar[OcppVersion]

    def __init__(self, station: "Station", socket: StationSocket) -> None:
        self.station = station
        self.socket = socket
        self._rpc = Rpc(socket, self._handle, self.warn)
        self._handlers = self.handlers()
        self._unanswered: set[str] = set()
        self._action = ""
        """That of the message being handled."""

    async def listen(self) -> None:
        """Raises `ConnectionClosed` at the end."""
        pace = Throttle(_MESSAGES_PER_S, burst=10 * _MESSAGES_PER_S)
        while True:
            await self._rpc.receive()
            self.station.message_received()
            if not pace.allows("", self.station.clock.now().steady_s):
                await asyncio.sleep(1 / _MESSAGES_PER_S)

    async def command(self, request: Any, *, vital: bool = False) -> Fields | None:
        """Sends a command. Returns its answer's fields: empty for an error, None for no answer.

        An action that once went unanswered is not sent again, unless it is `vital`.
        """
        action = type(request).__name__
        if (action in self._unanswered and not vital) or not self.station.state.is_ours:
            return None
        timeout_s = _SCHEDULE_TIMEOUT_S if action == "GetCompositeSchedule" else _ANSWER_TIMEOUT_S
        try:
            return await self._rpc.call(request, timeout_s)
        except TimeoutError:
            self.warn(action, "it was not answered")
            # Only one command may be under way, so waiting again would hold up the limits.
            self._unanswered.add(action)
            return None

    async def status(self, request: Any, *, vital: bool = False) -> Answer:
        answer = await self.command(request, vital=vital)
        return None if answer is None else spelled(answer.get("status"))

    def warn(self, action: str, cause: str) -> None:
        station = self.station
        subject = action if action in self._handlers else "other"
        name = action if action.isalnum() and len(action) <= 64 else ascii(action[:64])
        station.log.write(
            "warning", subject, "OCPP trouble", station=station.id, action=name, cause=cause
        )

    def read(self, model: type[P], fields: Fields) -> P:
        """Raises `ValidationError` only if a field is bad that the message cannot do without."""
        bad_fields: list[str] = []
        message = model.model_validate(fields, context=bad_fields)
        if bad_fields:
            names = ", ".join(sorted(set(map(str, bad_fields))))
            self.warn(self._action, f"these could not be read, and the rest was used: {names}")
        return message

    def boot(self, fields: Fields) -> Fields:
        about = fields.get("charging_station")
        about = about if isinstance(about, dict) else fields
        names = [
            str(value)[:64]
            for key, value in sorted(about.items())
            if key.endswith(("vendor", "vendor_name", "model", "firmware_version"))
        ]
        self.station.booted(" ".join([self.version, *names]))
        return self.heartbeat({}) | {"status": "Accepted", "interval": self.station.heartbeat_s}

    def heartbeat(self, _: Fields) -> Fields:
        return {"current_time": ocpp_time(self.station.clock.now().utc_s)}

    async def _handle(self, action: str, fields: Fields) -> Fields:
        station, self._action = self.station, action
        if action not in self._handlers:
            self.warn(action, f"it is not a message that a station sends in OCPP {self.version}")
            station.speaks_another_version |= action in ("StartTransaction", "TransactionEvent")
            raise NotSupportedError("The action is not known")
        try:
            answer = self._handlers[action](fields)
        except ValidationError as error:
            cause = "; ".join(describe_problems(error, quote_values=False))
            self.warn(action, cause)
            raise PropertyConstraintViolationError(cause[:255]) from None
        except Exception:
            event = "an OCPP message could not be handled"
            station.log.write("exception", "fault", event, station=station.id, action=action)
            raise InternalError from None
        await station.state.stored()
        if not station.state.is_ours:
            # Left unanswered, the message is sent again to the daemon that has taken over.
            await self.socket.close()
        return answer

    @abstractmethod
    def handlers(self) -> dict[str, Handler]: ...

    @abstractmethod
    async def capabilities(self) -> Capabilities: ...

    @abstractmethod
    async def set_profile(self, profile: Profile) -> Answer: ...

    @abstractmethod
    async def clear_profile(self, profile_id: int) -> Answer: ...

    @abstractmethod
    async def clear_profiles(self, purpose: Purpose, *, vital: bool = False) -> Answer: ...

    @abstractmethod
    async def composite_schedule(
        self, connector: int, duration_s: int, unit: Unit
    ) -> Schedule | None: ...

    @abstractmethod
    async def set_sample_interval(self, seconds: str) -> Answer: ...

    @abstractmethod
    async def set_measurands(self, names: str) -> Answer: ...

    @abstractmethod
    async def ask_for_heartbeat(self) -> Answer: ...

    @abstractmethod
    async def ask_for_status(self, connector: int) -> Answer: ...

    @abstractmethod
    async def ask_for_reading(self, connector: int) -> Answer: ...

    @abstractmethod
    async def start_transaction(
        self, connector: int, tag: str, profile: Profile | None
    ) -> Answer: ...

    @abstractmethod
    async def stop_transaction(self, transaction_id: str) -> Answer: ...

    @abstractmethod
    async def unlock(self, connector: int) -> Answer: ...

    @abstractmethod
    async def reset(self, *, hard: bool) -> Answer: ...


def spelled(status: Any) -> str:
    text = status.strip() if isinstance(status, str) else ""
    return _STATUSES.get(text.lower(), text[:64])


def rows(answer: Fields | None, key: str) -> list[Fields]:
    """A list of objects in an answer that may hold anything."""
    found = (answer or {}).get(key)
    return [row for row in found if isinstance(row, dict)] if isinstance(found, list) else []


def answering(**answer: Any) -> Handler:
    """For messages that need an answer and nothing else."""
    return lambda _: answer
