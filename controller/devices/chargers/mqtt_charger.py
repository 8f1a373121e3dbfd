"""One charger, of whatever make: its messages become events, and its setpoints commands."""

import math
from collections.abc import Callable

import structlog

from controller.devices.chargers.brand import Brand, Report
from controller.devices.chargers.diagnosis import Diagnosis
from controller.devices.chargers.limit_sender import LimitSender
from controller.devices.chargers.plug_detector import PlugDetector
from controller.devices.command_publisher import CommandPublisher
from controller.model import events
from controller.model.commands import Setpoint
from controller.model.errors import Refused
from controller.model.history import OpenStay
from controller.model.site import Transformer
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
        self.plug_ins = PlugDetector(self.id, brand.shows_restarts, submit)
        self._limits = LimitSender(brand, publisher, site.reaction_s)
        self._diagnosis = Diagnosis(brand, self._limits)
        self._site = site
        self._submit = submit
        self._setpoint: tuple[Setpoint, float] | None = None
        self._inherited: str | None = None
        self._condition: events.ChargerCondition | None = None
        self._heartbeat: Now | None = None
        self._reported: tuple[Now, Report] | None = None
        self._message_s = self._refused_s = self._listening_since_s = -math.inf
        self._waited = self._may_have_restarted = self._was_online = False
        self._owes_report = False
        """It has restarted, and the controller has had no report since."""
        self._plug_known_s = math.inf
        self._uptime_s = 0.0

    def take(self, key: str, payload: bytes, retained: bool, now: Now) -> None:
        """Retained values are kept, but are used only once a heartbeat shows the charger online."""
        brand = self.brand
        was_plugged, restarts = brand.plugged(), brand.restarts
        self._message_s = now.steady_s
        self._diagnosis.unreadable.pop(key, None)
        try:
            brand.take(key, payload)
        except Refused as refusal:
            self._diagnosis.unreadable[key] = f"{key or brand.charger.topic}: {refusal}"[:200]
            raise
        finally:
            # The other values of a message count even if one of them is unreadable.
            is_heartbeat = key in brand.heartbeat_keys and key in brand.values and not retained
            self._note_changes(was_plugged, restarts, is_heartbeat, now)

    def _note_changes(
        self, was_plugged: bool | None, restarts: int, is_heartbeat: bool, now: Now
    ) -> None:
        brand = self.brand
        if brand.restarts > restarts:
            self._note_restart()
            if self._limits.reconciler.sent is not None:
                self._command(now)
        if was_plugged and brand.plugged() is False:
            self.plug_ins.note_unplugging()
        self._limits.take_message(is_heartbeat, now)
        if is_heartbeat:
            silence_s = now.steady_s - self._heartbeat.steady_s if self._heartbeat else 0.0
            if silence_s > brand.period_s + _TIME_FOR_A_SWAP_S:
                self.plug_ins.note_gap()
            self._heartbeat = now

    def take_over(self, stay: OpenStay | None, now: Now) -> None:
        self.plug_ins.take_over(stay)
        self._limits.reconciler.doubt_delivery()
        self._inherited, self._listening_since_s = self.plug_ins.session, now.steady_s
        self._condition = None

    def broker_restored(self) -> None:
        self.brand.forget_readings()
        self.plug_ins.note_gap()
        self._limits.reconciler.doubt_delivery()

    def take_setpoint(self, setpoint: Setpoint, now: Now) -> None:
        if self.plug_ins.follow(setpoint.session, now):
            self._setpoint = (setpoint, -math.inf if self._owes_report else now.steady_s)
            self._command(now)

    def refused(self, session: str, now: Now) -> None:
        self.plug_ins.forget(session)
        self._refused_s = now.steady_s

    def tick(self, may_feed: bool, now: Now) -> None:
        # Each value has its own topic, so wait one tick for the rest of a burst of messages.
        self._waited = now.steady_s - self._message_s < _BURST_S and not self._waited
        if self._waited:
            return
        report, heartbeat = self.brand.report(), self._heartbeat
        silence_s = now.steady_s - heartbeat.steady_s if heartbeat else math.inf
        is_online = report.online and silence_s <= self._site.charger_timeout_s
        if self._was_online and not is_online:
            self.brand.forget_readings()
        self._was_online = is_online
        if self.brand.plugged() is not None:
            self._plug_known_s = now.steady_s
        elif now.steady_s - self._plug_known_s > _TIME_FOR_A_SWAP_S:
            self.plug_ins.note_gap()
        if not is_online:
            self.plug_ins.note_gap()
        elif heartbeat is not None and now.steady_s - self._refused_s >= _RETRY_AFTER_REFUSAL_S:
            self._tell_report(report, heartbeat, now)
        limit_a = self._limit_a(now)
        if limit_a is not None:
            self._limits.tick(limit_a, is_online, may_feed, now)
        self._tell_condition(report, is_online, may_feed, now)

    def _note_restart(self) -> None:
        """The room may have gone while it was off, so its setpoint counts as expired."""
        self.plug_ins.note_restart()
        self._owes_report = True
        if self._setpoint is not None:
            self._setpoint = (self._setpoint[0], -math.inf)

    def _command(self, now: Now) -> None:
        if (limit_a := self._limit_a(now)) is not None:
            self._limits.command(limit_a, now)

    def _tell_report(self, report: Report, heartbeat: Now, now: Now) -> None:
        if report.uptime_s is not None:
            if report.uptime_s < self._uptime_s:
                log.warning("charger restarted", charger=self.id)
                self._note_restart()
            self._uptime_s = report.uptime_s
        is_new = self._reported is None or heartbeat != self._reported[0]
        if self.plug_ins.has_gap and not is_new:
            return
        self._may_have_restarted |= self.plug_ins.may_have_restarted
        has_changed = self.plug_ins.update(self.brand.plugged(), report, now)
        if not is_new or report.power_kw is None:
            return
        if self._reported is not None and not has_changed:
            then, before = self._reported
            same = (before.power_kw, before.limit_a) == (report.power_kw, report.limit_a)
            if same and heartbeat.steady_s - then.steady_s < _UNCHANGED_REPORT_S:
                return
        self._reported, self._owes_report = (heartbeat, report), False
        self.plug_ins.report(
            events.Telemetry(
                self.id,
                report.power_kw,
                energy_kwh=report.energy_kwh,
                current_a=report.current_a,
                limit_a=report.limit_a,
                time_s=now.utc_s - (now.steady_s - heartbeat.steady_s),
                may_have_restarted=self._may_have_restarted,
            )
        )
        self._may_have_restarted = False

    def _limit_a(self, now: Now) -> int | None:
        """None leaves the limit of a stay that we took over, until the controller sets one."""
        session = self.plug_ins.session
        if self._setpoint is None or self._setpoint[0].session != session:
            return None if session is not None and session == self._inherited else 0
        setpoint, told_s = self._setpoint
        if now.steady_s - told_s > setpoint.valid_for_s:
            return min(setpoint.current_a or 0, setpoint.fallback_a or 0)
        return setpoint.current_a or 0

    def _tell_condition(self, report: Report, is_online: bool, may_feed: bool, now: Now) -> None:
        never_heard = self._heartbeat is None
        if never_heard and now.steady_s - self._listening_since_s <= self._site.charger_timeout_s:
            return
        if is_online:
            problem = self._diagnosis.problem(report, may_feed, now.steady_s)
        else:
            problem = self._diagnosis.silence(report, was_ever_heard=not never_heard)
        uncontrolled = report.overridden or self._limits.is_above_limit
        blocked = is_online and problem is not None and self._diagnosis.is_blocked
        condition = events.ChargerCondition(self.id, is_online, uncontrolled, problem, blocked)
        if condition != self._condition:
            self._condition = condition
            self._submit(condition)
