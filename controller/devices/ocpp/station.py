"""One station, connected or not: its connectors, and what is known of it."""

import asyncio
import secrets
from collections.abc import Sequence
from concurrent.futures import Executor

from controller.adapter import Hub
from controller.config.ocpp import OcppKeys, OcppVersion, password_variable
from controller.devices.ocpp.bounded_log import BoundedLog
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.negotiation import Negotiation
from controller.devices.ocpp.power_estimator import sample_interval_s
from controller.devices.ocpp.problems import condition_of, status_of
from controller.devices.ocpp.station_clock import Moment, StationClock
from controller.devices.ocpp.station_state import StationState, Transaction
from controller.model.connectors import ConnectorStatus
from controller.model.events import ChargerCondition
from controller.model.site import Transformer

_REFUSAL_SHOWN_S = 120.0
_BACKLOG_ENDS_AFTER_S = 4.0
"""A station sends its offline queue without a break, so a pause this long ends it."""


class Station:
    def __init__(
        self,
        hub: Hub,
        site: Transformer,
        chargers: Sequence[OcppKeys],
        drivers: Drivers,
        store_thread: Executor,
    ) -> None:
        self.id = chargers[0].station_id
        self.site = site
        self.clock = hub.clock
        self.drivers = drivers
        self.heartbeat_s = 3 * sample_interval_s(site)
        self.state = StationState(hub, site.id, self.id, store_thread)
        self.own_clock = StationClock(live_within_s=site.charger_timeout_s / 3)
        self.negotiation = Negotiation(self.state)
        self.negotiation.has_one_connector = len(chargers) == 1
        self.log = BoundedLog(hub.clock)
        self.connectors = {each.connector: self._new_connector(each) for each in chargers}
        self._hub = hub
        self.offline_reason: str | None = self._why_never_connected()
        """Why it is not connected, and what to do."""
        self.version: OcppVersion | None = None
        self.fault: str | None = None
        self.unlisted: int | None = None
        """A connector that was used, and is not in the configuration."""
        self.has_default: bool | None = None
        """Whether the default profile holds; None while that is not known."""
        self.ignores_default = self.speaks_another_version = self.renegotiates_at_boot = False
        self.has_sent_message = self.needs_setup = False
        self.statuses_wanted: list[int] = []
        self.has_work = asyncio.Event()
        self.snapshot: tuple[ConnectorStatus, ...] = ()
        """Replaced as a whole, so other threads may read it."""
        self._conditions: dict[int, ChargerCondition] = {}
        self._refusals: dict[str, float] = {}
        self._heard_s = self.clock.now().steady_s
        self._has_booted = self._is_past_backlog = False

    def _new_connector(self, charger: OcppKeys) -> Connector:
        return Connector(
            self.site, charger, self.state, self.clock, self.own_clock, self.negotiation
        )

    def _why_never_connected(self) -> str:
        if self._hub.config.ocpp.admits(self.id):
            return "has not connected; check its address, identity and network"
        return f"has no password; set {password_variable(self.id)}"

    def reconfigure(self, chargers: Sequence[OcppKeys]) -> None:
        before, self.connectors = self.connectors, {}
        for charger in chargers:
            connector = before.get(charger.connector)
            if connector is not None and connector.charger.id == charger.id:
                before.pop(charger.connector).reconfigure(charger)
            else:
                connector = self._new_connector(charger)
                self.needs_setup, self.unlisted = self.offline_reason is None, None
                self.statuses_wanted.append(charger.connector)
            self.connectors[charger.connector] = connector
        for number, removed in before.items():
            self._conditions.pop(number, None)
            self.state.submit(ChargerCondition(removed.charger.id))
        self.negotiation.has_one_connector &= len(chargers) == 1
        if self.version is None:
            self.offline_reason = self._why_never_connected()

    async def load(self) -> None:
        await self.state.load()
        self.own_clock.ahead_s = self.state.record.zone_offset_s
        for connector in self.connectors.values():
            connector.transactions.resume()

    def refused(self, cause: str) -> None:
        """A station may try several ways in turn, so each recent cause is shown."""
        if self.offline_reason is not None:
            now_s = self.clock.now().steady_s
            recent = [each for each in self._refusals.items() if now_s - each[1] < _REFUSAL_SHOWN_S]
            self._refusals = dict(recent[-2:]) | {cause: now_s}
            self.offline_reason = "; it also ".join(self._refusals)

    def connected(self, version: OcppVersion) -> None:
        self.offline_reason, self.has_sent_message, self.needs_setup = None, False, True
        self.version, self._heard_s = version, self.clock.now().steady_s
        self.speaks_another_version = self._has_booted = self._is_past_backlog = False
        self._refusals = {}
        self.own_clock.connected()
        for connector in self.connectors.values():
            connector.connected(self.clock.now())
        self.review()

    def booted(self, firmware: str) -> None:
        """A boot may have cost the station its profiles, its settings and its transactions."""
        record = self.state.record
        if self.renegotiates_at_boot or record.firmware not in (None, firmware):
            self.negotiation.start_over()
            self.ignores_default = self.renegotiates_at_boot = False
        if record.firmware != firmware or record.settings_pending:
            record.settings_at_boot |= record.settings_pending
            record.firmware, record.settings_pending, self.state.has_changed = firmware, set(), True
        self.has_default, self.needs_setup, self.fault, self._has_booted = None, True, None, True
        for connector in self.connectors.values():
            connector.booted(self.clock.now())

    def limits_cleared(self) -> None:
        self.negotiation.start_over()
        self.needs_setup = True
        for connector in self.connectors.values():
            connector.check.restart()
            connector.reconciler.doubt_delivery()

    def message_received(self) -> None:
        now = self.clock.now()
        self._is_past_backlog, self._heard_s = self._has_no_backlog, now.steady_s
        self.has_sent_message = True
        for connector in self.connectors.values():
            connector.message_received(now)
        self.review()

    def review(self) -> None:
        if not self.state.is_ours:
            return
        self.state.forget(self.drivers.erased_tags)
        statuses = []
        for number, connector in self.connectors.items():
            if self.offline_reason is None:
                connector.review(self.clock.now())
            condition = condition_of(self, connector)
            if condition != self._conditions.get(number):
                self._conditions[number] = condition
                self.state.submit(condition)
            statuses.append(status_of(self, connector, condition.problem))
        self.snapshot = tuple(statuses)
        self.state.save_if_due()
        self.has_work.set()

    def observe(self, stamp_s: float | None) -> Moment:
        """Places the time of a transaction's message."""
        now_s, record = self.clock.now().utc_s, self.state.record
        self.own_clock.learn_zone(stamp_s, now_s, is_fresh=self._has_no_backlog)
        moment = self.own_clock.observe(stamp_s, now_s)
        if record.zone_offset_s != self.own_clock.zone_offset_s:
            record.zone_offset_s, self.state.has_changed = self.own_clock.zone_offset_s, True
        return moment

    def take_status(self, number: int, stamp_s: float | None) -> Connector | None:
        """Notes what any status tells of the station. Returns its connector, if configured."""
        if number and number not in self.connectors:
            self.negotiation.has_one_connector = False
        # Unlike a transaction's messages, the statuses that follow a boot were not queued.
        is_fresh = self._has_booted or self._has_no_backlog
        self.own_clock.learn_zone(stamp_s, self.clock.now().utc_s, is_fresh=is_fresh)
        return self.connectors.get(number)

    def listed(self, number: int) -> Connector | None:
        """The connector, if it is configured. One that is not is named in the status."""
        if number not in self.connectors:
            self.unlisted = number
        return self.connectors.get(number)

    def own_tag(self) -> str:
        """The tag of starts without a driver. It is random, so that no card can be made of it."""
        record = self.state.record
        if record.own_tag is None:
            record.own_tag, self.state.has_changed = secrets.token_hex(10).upper(), True
        return record.own_tag

    def find(self, transaction_id: str) -> tuple[Connector | None, Transaction | None]:
        """An open transaction goes before an ended one of the same id."""
        found = [
            (connector, transaction)
            for connector in self.connectors.values()
            if (transaction := connector.transactions.named(transaction_id)) is not None
        ]
        found.sort(key=lambda pair: pair[1] is not pair[0].transactions.current)
        return found[0] if found else (None, None)

    def authorise(
        self, tag: str, connector: Connector | None = None, *, is_secret: bool = False
    ) -> tuple[str | None, bool]:
        """A refused tag is shown in the status, so that an operator can read its number there."""
        if tag.upper() == self.state.record.own_tag:
            return None, True
        driver, allowed = self.drivers.authorise(tag, is_secret=is_secret)
        shown_at = connector or next(iter(self.connectors.values()))
        if not allowed:
            place = self.site.id, shown_at.charger.id
            shown_at.refuse(self.drivers.refuse(tag, *place, is_secret=is_secret))
        return driver, allowed

    def ask_for_statuses(self) -> None:
        self.statuses_wanted = list(self.connectors)

    @property
    def _has_no_backlog(self) -> bool:
        quiet_s = self.clock.now().steady_s - self._heard_s
        return self._is_past_backlog or (self.has_sent_message and quiet_s >= _BACKLOG_ENDS_AFTER_S)
