"""What a connected station is told next. OCPP allows one command at a time, so order matters."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.connection import OcppConnection
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.meter_setup import MeterSetup
from controller.devices.ocpp.plug import BY_OVERLOAD
from controller.devices.ocpp.profile_sender import ProfileSender
from controller.devices.ocpp.remote import RemoteCommands
from controller.model.connectors import RemoteCommand
from controller.model.errors import Refused, ServiceError
from controller.model.time import Now

Job = Callable[[], Awaitable[object]]

_BOOT_WAIT_S = 2.0


class CommandQueue:
    def __init__(self, connection: OcppConnection) -> None:
        self._is_waiting = self._wants_probe = False
        self._connection = connection
        self._station = connection.station
        self._connected_s = connection.station.clock.now().steady_s
        self._sender = ProfileSender(connection)
        self._remote = RemoteCommands(connection, self._sender)
        self._meter_setup = MeterSetup(connection)
        self._requests: deque[tuple[Connector, RemoteCommand, asyncio.Future[str]]] = deque()

    @property
    def is_idle(self) -> bool:
        return self._is_waiting and not self._station.has_work.is_set()

    async def run(self) -> None:
        station = self._station
        try:
            while True:
                station.has_work.clear()
                job = self._next_job(station.clock.now())
                self._is_waiting = job is None
                await (job or station.has_work.wait)()
                await asyncio.sleep(0)  # A job that sends nothing must not hold the loop.
        finally:
            for *_, answer in self._requests:
                if not answer.done():
                    answer.set_exception(ServiceError("station: has gone offline"))

    def request(self, connector: Connector, command: RemoteCommand) -> asyncio.Future[str]:
        """A request that is cancelled before its turn is not sent."""
        answer: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._requests.append((connector, command, answer))
        self._station.has_work.set()
        return answer

    def probe(self) -> None:
        """Sends a command whose answer shows that the station is still there."""
        self._wants_probe = True
        self._station.has_work.set()

    def _next_job(self, now: Now) -> Job | None:
        station = self._station
        # A station that has booted takes no command before its boot is answered.
        if not station.has_sent_message and now.steady_s - self._connected_s < _BOOT_WAIT_S:
            return None
        if not station.state.is_ours:
            return None
        if station.needs_setup:
            return self._set_up
        return self._urgent_job(now) or self._limit_job(now) or self._other_job(now)

    def _urgent_job(self, now: Now) -> Job | None:
        """What lowers a current, and then what a person waits for."""
        for connector in self._station.connectors.values():
            if connector.awaits_answer:
                continue
            if connector.must_stop:
                connector.must_stop = False
                return partial(self._remote.stop, connector, BY_OVERLOAD)
            if connector.limit_lingers and not connector.uses_limit:
                connector.limit_lingers = False
                return self._sender.install_default
            reconciler = connector.reconciler
            is_urgent = reconciler.lowers and not reconciler.is_ignored
            if is_urgent and (limit := connector.limit_due(now)) is not None:
                return partial(self._limit, connector, limit)
        return self._carry_out_request if self._requests else None

    def _limit_job(self, now: Now) -> Job | None:
        connectors = self._station.connectors.values()
        for connector in sorted(connectors, key=lambda each: each.reconciler.failures):
            if (limit := connector.limit_due(now)) is not None:
                return partial(self._limit, connector, limit)
            if (limit := connector.limit_to_resume_at(now)) is not None:
                return partial(self._remote.resume, connector, limit)
        return self._sender.install_default if now.steady_s >= self._sender.default_due_s else None

    def _other_job(self, now: Now) -> Job | None:
        station, connection = self._station, self._connection
        if not self._meter_setup.is_done:
            return self._meter_setup.step
        if station.statuses_wanted:
            return partial(connection.ask_for_status, station.statuses_wanted.pop())
        for connector in station.connectors.values():
            if connector.should_start(now):
                return partial(self._remote.start_on_plug_in, connector)
            if not connector.is_running or connector.awaits_answer:
                continue
            if connector.power.should_ask(now.steady_s):
                connector.power.asked(now.steady_s)
                return partial(connection.ask_for_reading, connector.number)
            limit = connector.reconciler.accepted(now)
            if limit and limit.current_a and connector.check.wants_schedule(now.steady_s):
                return partial(self._sender.read_schedule, connector, limit)
        if self._wants_probe:
            self._wants_probe = False
            return connection.ask_for_heartbeat
        return None

    async def _set_up(self) -> None:
        self._station.needs_setup = False
        await self._sender.set_up()
        self._meter_setup = MeterSetup(self._connection)
        self._station.ask_for_statuses()

    async def _limit(self, connector: Connector, limit: Limit) -> None:
        reconciler, power, station = connector.reconciler, connector.power, self._station
        before_a = reconciler.held_a
        reconciler.sending(limit, station.clock.now())
        connector.note_limit()
        accepted = await self._sender.send_limit(connector, limit)
        now = station.clock.now()
        if connector.is_interrupted:
            reconciler.assume_held(0)
        else:
            reconciler.take_answer(limit, accepted, now, counts=not connector.is_uncertain)
        if accepted and limit.current_a != before_a:
            power.changed(now.steady_s)
        elif not accepted and reconciler.failures == 1:
            station.ask_for_statuses()  # The transaction may be over.
        station.review()

    async def _carry_out_request(self) -> None:
        connector, command, answer = self._requests[0]
        try:
            if not answer.done():
                outcome = await self._remote.carry_out(connector, command)
                self._station.review()
                if not answer.done():
                    answer.set_result(outcome)
        except (Refused, ServiceError) as error:
            if not answer.done():
                answer.set_exception(error)
        self._requests.popleft()
