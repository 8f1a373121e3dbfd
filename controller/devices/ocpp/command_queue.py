"""What a connected station is told next. OCPP allows one command at a time, so order matters."""

from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.connection import OcppConnection
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.power_estimator import sample_interval_s
from controller.devices.ocpp.profiles import (
    Capabilities,
    default_profiles,
    transaction_profiles,
)
from controller.devices.ocpp.readings import CURRENT, ENERGY, POWER, SOC
from controller.model.time import Now

Job = Callable[[], Awaitable[object]]

_BOOT_WAIT_S = 2.0
_DEFAULT_RETRY_S = 60.0
_MEASURANDS = (
    (ENERGY, POWER, CURRENT, SOC),
    (ENERGY, POWER, CURRENT),
    (ENERGY, POWER),
    (ENERGY, CURRENT),
)


class CommandQueue:
    def __init__(self, connection: OcppConnection) -> None:
        self._is_waiting = False
        self._connection = connection
        self._station = connection.station
        self._connected_s = connection.station.clock.now().steady_s
        self._default_tried_s = self._connected_s
        self._capabilities = Capabilities()
        self._setup_jobs: deque[Job] = deque()

    @property
    def is_idle(self) -> bool:
        return self._is_waiting and not self._station.has_work.is_set()

    async def run(self) -> None:
        station = self._station
        while True:
            station.has_work.clear()
            job = self._next_job(station.clock.now())
            self._is_waiting = job is None
            await (job or station.has_work.wait)()

    def _next_job(self, now: Now) -> Job | None:
        station = self._station
        # A station that has booted takes no command before its boot is answered.
        if not station.has_sent_message and now.steady_s - self._connected_s < _BOOT_WAIT_S:
            return None
        if station.needs_setup:
            return self._set_up
        charging = [
            each
            for each in station.connectors.values()
            if each.transactions.current is not None and not each.awaits_answer
        ]
        for connector in sorted(charging, key=lambda each: not each.reconciler.lowers):
            if connector.must_stop:
                return partial(self._stop, connector)
            if (limit := connector.reconciler.due(now, connector.reconciler.repeat_s)) is not None:
                return partial(self._limit, connector, limit)
        if not station.has_default and now.steady_s - self._default_tried_s >= _DEFAULT_RETRY_S:
            return self._install_default
        if self._setup_jobs:
            return self._setup_jobs.popleft()
        if station.statuses_wanted:
            return partial(self._connection.ask_for_status, station.statuses_wanted.pop())
        for connector in charging:
            if connector.power.should_ask(now.steady_s):
                connector.power.asked(now.steady_s)
                return partial(self._connection.ask_for_reading, connector.number)
        return None

    async def _set_up(self) -> None:
        station, connection = self._station, self._connection
        station.needs_setup = False
        self._capabilities = await connection.capabilities()
        if not station.state.record.has_our_default:
            # An earlier owner's default could outrank ours. Clearing opens a gap, so only once.
            await connection.clear_defaults()
        await self._install_default()
        interval = partial(connection.set_sample_interval, sample_interval_s(station.site))
        self._setup_jobs = deque([interval, partial(self._choose_measurands, 0)])
        station.ask_for_statuses()

    async def _install_default(self) -> None:
        station, accepted = self._station, None
        self._default_tried_s = station.clock.now().steady_s
        for profile in default_profiles(self._capabilities):
            if (accepted := await self._connection.set_profile(profile)) is not False:
                self._capabilities.prefer(profile.unit)
                break
        station.has_default = bool(accepted)
        if accepted and not station.state.record.has_our_default:
            station.state.record.has_our_default = station.state.has_changed = True
        station.review()

    async def _choose_measurands(self, choice: int) -> None:
        """A station refuses the whole list for one measurand that it does not have."""
        accepted = await self._connection.set_measurands(",".join(_MEASURANDS[choice]))
        if accepted is False and choice + 1 < len(_MEASURANDS):
            self._setup_jobs.append(partial(self._choose_measurands, choice + 1))

    async def _limit(self, connector: Connector, limit: Limit) -> None:
        reconciler, power, clock = connector.reconciler, connector.power, self._station.clock
        before_a = reconciler.held_a
        reconciler.sending(limit, clock.now())
        accepted = await self._send(connector, limit)
        reconciler.take_answer(limit, accepted, clock.now(), counts=not connector.is_uncertain)
        if accepted and limit.current_a != before_a:
            power.changed(clock.now().steady_s)
        elif not accepted and reconciler.failures == 1:
            self._station.ask_for_statuses()  # The transaction may be over.
        self._station.review()

    async def _send(self, connector: Connector, limit: Limit) -> bool | None:
        station, transaction = self._station, connector.transactions.current
        names = [transaction.id if transaction else None]
        if not self._connection.needs_transaction_id:
            names.append(None)  # In 1.6, a profile without an id is for the running transaction.
        for name in dict.fromkeys(names):
            for profile in transaction_profiles(
                limit,
                connector.number,
                name,
                self._capabilities,
                now_s=station.clock.now().utc_s,
                clock_ahead_s=0
                if connector.charger.reverts_on_expiry
                else station.own_clock.ahead_s,
                has_default=station.has_default is True,
            ):
                if connector.transactions.current is not transaction:
                    return False
                if (accepted := await self._connection.set_profile(profile)) is not False:
                    return accepted
        return False

    async def _stop(self, connector: Connector) -> None:
        connector.must_stop, transaction = False, connector.transactions.current
        for name in dict.fromkeys((transaction.id, transaction.quoted_id) if transaction else ()):
            if name is not None and await self._connection.stop_transaction(name):
                return
