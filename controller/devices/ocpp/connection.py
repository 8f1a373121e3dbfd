"""One station's connection: every message in, and every command out."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, ClassVar

import structlog
from ocpp.exceptions import OCPPError, PropertyConstraintViolationError, UnknownCallErrorCodeError
from pydantic import ValidationError
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from controller.devices.ocpp.compat import set_routes
from controller.devices.ocpp.profiles import Capabilities, Profile, ocpp_time
from controller.model.errors import describe_problems
from controller.mqtt.transport.throttle import Throttle

if TYPE_CHECKING:
    from controller.devices.ocpp.station import Station

log = structlog.get_logger()

Fields = dict[str, Any]
Handler = Callable[[Fields], Fields]
"""From a request's fields to those of its answer, both in snake case."""

_ANSWER_TIMEOUT_S = 10.0
_MESSAGES_PER_S = 50

# The libraries would log whole messages, tags included, and a traceback for each stray request.
QUIET_LOG = logging.Logger("ocpp")
QUIET_LOG.disabled = True


class OcppConnection(ABC):
    """The commands answer True if accepted, False if refused, and None if there was no answer."""

    charge_point: ClassVar[Any]
    results: ClassVar[Any]
    needs_transaction_id: ClassVar[bool]

    def __init__(self, station: "Station", socket: ServerConnection) -> None:
        self.station = station
        self.socket = socket
        self._rpc = self.charge_point(station.id, socket, _ANSWER_TIMEOUT_S, QUIET_LOG)
        routes = {action: self._route(action, each) for action, each in self.handlers().items()}
        set_routes(self._rpc, routes)
        self._unanswered: set[str] = set()
        self._warnings = Throttle(per_s=1 / 60, burst=5)

    async def listen(self) -> None:
        pace = Throttle(_MESSAGES_PER_S, burst=10 * _MESSAGES_PER_S)
        with suppress(ConnectionClosed):
            async for text in self.socket:
                try:
                    await self._rpc.route_message(text)
                except (TypeError, ValueError, RecursionError):
                    self.warn("message", "it is not an OCPP message")
                self.station.message_received()
                if not pace.allows("", self.station.clock.now().steady_s):
                    await asyncio.sleep(1 / _MESSAGES_PER_S)

    async def command(self, request: Any, *, vital: bool = False) -> Fields | None:
        """Sends a command. Returns its answer's fields: empty for an error, None for no answer.

        An action that once went unanswered is not sent again, unless it is `vital`.
        """
        action = type(request).__name__
        if action in self._unanswered or not self.station.state.is_ours:
            return None
        try:
            answer = await self._rpc.call(request, suppress=False, skip_schema_validation=True)
            return dict(vars(answer))
        except (OCPPError, UnknownCallErrorCodeError):
            return {}
        except TimeoutError:
            self.warn(action, "it was not answered")
            # Only one command may be under way, so waiting again would hold up the limits.
            if not vital:
                self._unanswered.add(action)
        except (TypeError, RecursionError):
            self.warn(action, "its answer was malformed")
        return None

    async def is_accepted(self, request: Any, *, vital: bool = False) -> bool | None:
        answer = await self.command(request, vital=vital)
        return None if answer is None else answer.get("status") == "Accepted"

    def warn(self, action: str, cause: str) -> None:
        if self._warnings.allows("", self.station.clock.now().steady_s):
            log.warning("OCPP trouble", station=self.station.id, action=action, cause=cause)

    def boot(self, _: Fields) -> Fields:
        self.station.booted()
        return self.heartbeat({}) | {"status": "Accepted", "interval": self.station.heartbeat_s}

    def heartbeat(self, _: Fields) -> Fields:
        return {"current_time": ocpp_time(self.station.clock.now().utc_s)}

    def _route(self, action: str, handler: Handler) -> Callable[..., Awaitable[Any]]:
        async def route(**fields: Any) -> Any:
            try:
                answer = handler(fields)
            except ValidationError as error:
                cause = "; ".join(describe_problems(error, quote_values=False))
                self.warn(action, cause)
                raise PropertyConstraintViolationError(cause[:255]) from None
            except Exception:
                log.exception("an OCPP message could not be handled", station=self.station.id)
                raise
            await self.station.state.stored()
            if not self.station.state.is_ours:
                # Left unanswered, the message is sent again to the daemon that has taken over.
                await self.socket.close()
            return getattr(self.results, action)(**answer)

        return route

    @abstractmethod
    def handlers(self) -> dict[str, Handler]: ...

    @abstractmethod
    async def capabilities(self) -> Capabilities: ...

    @abstractmethod
    async def set_profile(self, profile: Profile) -> bool | None: ...

    @abstractmethod
    async def clear_defaults(self) -> bool | None: ...

    @abstractmethod
    async def set_sample_interval(self, seconds: int) -> bool | None: ...

    @abstractmethod
    async def set_measurands(self, names: str) -> bool | None: ...

    @abstractmethod
    async def ask_for_status(self, connector: int) -> bool | None: ...

    @abstractmethod
    async def ask_for_reading(self, connector: int) -> bool | None: ...

    @abstractmethod
    async def stop_transaction(self, transaction_id: str) -> bool | None: ...


def rows(answer: Fields | None, key: str) -> list[Fields]:
    """A list of objects in an answer that may hold anything."""
    found = (answer or {}).get(key)
    return [row for row in found if isinstance(row, dict)] if isinstance(found, list) else []


def answering(**answer: Any) -> Handler:
    """For messages that need an answer and nothing else."""
    return lambda _: answer
