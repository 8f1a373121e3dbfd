"""One charger, of whatever make: its messages become events, and its setpoints commands."""

import math
from collections.abc import Callable

import structlog

from controller.devices.chargers.brand import Brand, Report
from controller.devices.command_publisher import CommandPublisher
from controller.devices.limit_reconciler import LimitReconciler
from controller.devices.plug_ins import PlugInTracker
from controller.model import events
from controller.model.commands import Setpoint
from controller.model.site import Transformer
from controller.model.status import CarStatus
from controller.model.time import Now

log = structlog.get_logger()

_BURST_S = 0.1
_TIME_FOR_A_SWAP_S = 30.0
_UNCHANGED_REPORT_S = 2.0
_RETRY_AFTER_REFUSAL_S = 60.0


class MqttCharger:
    def __init__(
        self,
        brand: Brand,
        site: Transformer,
        publisher: CommandPublisher,
        submit: Callable[[events.CarEvent], None],
    ) -> None:
        self.brand = brand
        self.id = brand.charger.id
        self.sessions = PlugInTracker(self.id, brand.shows_restarts)
        self.reconciler = LimitReconciler(brand, publisher, site.reaction_s)
        self._site = site
        self._submit = submit
        self._setpoint: tuple[Setpoint, float] | None = None
        self._inherited: str | None = None
        self._condition: events.ChargerCondition | None = None
        self._beat: Now | None = None
        self._reported: tuple[Now, Report] | None = None
        self._message_s = self._refused_s = self._listening_since_s = -math.inf
        self._waited = self._may_have_restarted = False
        self._uptime_s = 0.0

    def take(self, key: str, payload: bytes, retained: bool, now: Now) -> None:
        """Retained values stand, but count for nothing until the charger shows that it lives."""
        brand = self.brand
        was_plugged, restarts = brand.plugged(), brand.restarts
        self._message_s = now.steady_s
        brand.take(key, payload)
        if brand.restarts > restarts:
            self.sessions.saw_restart()
        if was_plugged and brand.plugged() is False:
            self.sessions.saw_unplugging()
        is_beat = key in brand.beats and bool(payload) and not retained
        self.reconciler.heard(is_beat, now.steady_s)
        if is_beat:
            silence_s = now.steady_s - self._beat.steady_s if self._beat else 0.0
            if silence_s > brand.period_s + _TIME_FOR_A_SWAP_S:
                self.sessions.lost_sight()
            self._beat = now

    def take_over(self, car: CarStatus | None, now: Now) -> None:
        self.sessions.restore(car)
        self.reconciler.doubt_delivery()
        self._inherited, self._listening_since_s = self.sessions.name, now.steady_s
        self._condition = None

    def link_restored(self) -> None:
        self.sessions.lost_sight()
        self.reconciler.doubt_delivery()

    def take_setpoint(self, setpoint: Setpoint, now: Now) -> None:
        if self.sessions.follow(setpoint.session, now):
            self._setpoint = (setpoint, now.steady_s)
            self.reconciler.command(setpoint.current_a or 0, now.steady_s)

    def refused(self, session: str, now: Now) -> None:
        self.sessions.forget(session)
        self._refused_s = now.steady_s

    def tick(self, may_feed: bool, now: Now) -> None:
        # Values come one to a topic, and half of a burst would describe no real moment.
        self._waited = now.steady_s - self._message_s < _BURST_S and not self._waited
        if self._waited:
            return
        report, beat = self.brand.report(), self._beat
        silence_s = now.steady_s - beat.steady_s if beat else math.inf
        alive = report.online and silence_s <= self._site.charger_timeout_s
        if not alive:
            self.sessions.lost_sight()
        elif beat is not None and now.steady_s - self._refused_s >= _RETRY_AFTER_REFUSAL_S:
            self._tell_news(report, beat, now)
        limit_a = self._limit_a(now)
        if limit_a is not None:
            self.reconciler.tend(limit_a, alive, may_feed, now.steady_s)
        self._tell_condition(report, alive, now)

    def _tell_news(self, report: Report, beat: Now, now: Now) -> None:
        if report.uptime_s is not None:
            if report.uptime_s < self._uptime_s:
                log.warning("charger restarted", charger=self.id)
                self.sessions.saw_restart()
            self._uptime_s = report.uptime_s
        is_new = self._reported is None or beat != self._reported[0]
        if self.sessions.is_in_doubt and not is_new:
            return
        self._may_have_restarted |= self.sessions.may_have_restarted
        news = self.sessions.update(self.brand.plugged(), report, now)
        for event in news:
            self._submit(event)
        if not is_new or report.power_kw is None:
            return
        if self._reported is not None and not news:
            then, before = self._reported
            same = (before.power_kw, before.limit_a) == (report.power_kw, report.limit_a)
            if same and beat.steady_s - then.steady_s < _UNCHANGED_REPORT_S:
                return
        self._reported = (beat, report)
        if self.sessions.name is not None:
            self._submit(
                events.Telemetry(
                    self.id,
                    report.power_kw,
                    energy_kwh=report.energy_kwh,
                    current_a=report.current_a,
                    session=self.sessions.name,
                    limit_a=report.limit_a,
                    time_s=now.utc_s - (now.steady_s - beat.steady_s),
                    counter_starts_kwh=self.sessions.counter_starts_kwh,
                    may_have_restarted=self._may_have_restarted,
                )
            )
        self._may_have_restarted = False

    def _limit_a(self, now: Now) -> int | None:
        """None leaves a car that we have taken over as it is, until the controller decides."""
        session = self.sessions.name
        if self._setpoint is None or self._setpoint[0].session != session:
            return None if session is not None and session == self._inherited else 0
        setpoint, told_s = self._setpoint
        if now.steady_s - told_s > setpoint.valid_for_s:
            return min(setpoint.current_a or 0, setpoint.fallback_a or 0)
        return setpoint.current_a or 0

    def _tell_condition(self, report: Report, alive: bool, now: Now) -> None:
        brand, reconciler = self.brand, self.reconciler
        unheard = self._beat is None
        if unheard and now.steady_s - self._listening_since_s <= self._site.charger_timeout_s:
            return
        missing = [key or brand.charger.topic for key in brand.needed if key not in brand.values]
        if not alive:
            cause = brand.setup_hint if unheard else "it may still charge at its last limit"
            problem = report.fault or f"nothing is heard on {brand.charger.topic}; {cause}"
        elif report.overridden:
            problem = "a manual override outranks the limit; clear it on the charger"
        elif reconciler.is_ignored:
            problem = f"it does not take its limit; {brand.write_hint}"
        elif missing:
            problem = f"nothing readable has come for {', '.join(missing)}"
        elif reconciler.is_unarmed and not report.fault:
            problem = "it does not store the settings that make it fail safe; set them by hand"
        else:
            problem = report.fault or ""
        uncontrolled = report.overridden or reconciler.has_run_away
        condition = events.ChargerCondition(self.id, alive, uncontrolled, problem or None)
        if condition != self._condition:
            self._condition = condition
            self._submit(condition)
