"""One station, connected or not: its connectors, and what is wrong with it."""

import asyncio
from collections.abc import Sequence
from concurrent.futures import Executor

from controller.adapter import Hub
from controller.config.ocpp import OcppKeys, password_variable
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.power_estimator import sample_interval_s
from controller.devices.ocpp.station_clock import Moment, StationClock
from controller.devices.ocpp.station_state import StationState, Transaction
from controller.model.site import Transformer

_CLOCK_TOLERANCE_S = 30.0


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
        self.connectors = {
            each.connector: Connector(site, each, self.state, self.clock, self.own_clock)
            for each in chargers
        }
        self.offline_reason: str | None = (
            "has not connected"
            if hub.config.ocpp.password_of(self.id)
            else f"has no password; set {password_variable(self.id)}"
        )
        """Why it is not connected."""
        self.fault: str | None = None
        self.has_default: bool | None = None
        """Whether it took the default profile; None while that is not known."""
        self.has_sent_message = self.needs_setup = False
        self.statuses_wanted: list[int] = []
        self.has_work = asyncio.Event()
        self._unlisted: int | None = None

    async def load(self) -> None:
        await self.state.load()
        for connector in self.connectors.values():
            connector.transactions.resume()

    def connected(self) -> None:
        self.offline_reason, self.has_sent_message, self.needs_setup = None, False, True
        for connector in self.connectors.values():
            connector.connected(self.clock.now())
        self.review()

    def booted(self) -> None:
        """A boot may have cost the station its profiles, its settings and its transactions."""
        self.has_default, self.needs_setup, self.fault = None, True, None
        for connector in self.connectors.values():
            connector.booted(self.clock.now())

    def message_received(self) -> None:
        self.has_sent_message = True
        for connector in self.connectors.values():
            connector.message_received(self.clock.now())
        self.review()

    def review(self) -> None:
        if not self.state.is_ours:
            return
        for connector in self.connectors.values():
            if self.offline_reason is None:
                connector.review(self.clock.now())
            connector.tell_condition(
                self.offline_reason is None, self.has_default is False, self._problem()
            )
        self.state.save_if_due()
        self.has_work.set()

    def observe(self, stamp_s: float | None) -> Moment:
        return self.own_clock.observe(stamp_s, self.clock.now().utc_s)

    def listed(self, number: int) -> Connector | None:
        """The connector, if it is configured. One that is not is named in the status."""
        if number not in self.connectors:
            self._unlisted = number
        return self.connectors.get(number)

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
        driver, allowed = self.drivers.authorise(tag, is_secret=is_secret)
        shown_at = connector or next(iter(self.connectors.values()))
        if not allowed:
            shown_at.refuse("a key code" if is_secret else f"the tag {tag!a}")
        return driver, allowed

    def ask_for_statuses(self) -> None:
        self.statuses_wanted = list(self.connectors)

    def _problem(self) -> str | None:
        if self.offline_reason is not None:
            return f"station {self.id} {self.offline_reason}"
        if self.has_default is False:
            return "rejects the default profile, so a new car may start at full power"
        if abs(ahead_s := self.own_clock.ahead_s) > _CLOCK_TOLERANCE_S:
            return f"its clock is {abs(ahead_s):.0f} s {'fast' if ahead_s > 0 else 'slow'}; set it"
        if self._unlisted is not None:
            return f"connector {self._unlisted} is not in the configuration, and gets no current"
        return self.fault
