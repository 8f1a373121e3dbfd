"""One connector in either OCPP version: its transaction, status, power and limit."""

import math
from collections.abc import Sequence
from dataclasses import replace

from controller.config.ocpp import OcppKeys
from controller.control.estimation.measurement import DRAWING_KW
from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.interruption import Interruptions, Stop
from controller.devices.ocpp.limit_check import LimitCheck
from controller.devices.ocpp.negotiation import Negotiation
from controller.devices.ocpp.plug import BY_REQUEST, Plug, Presence
from controller.devices.ocpp.power_estimator import Flow, PowerEstimator
from controller.devices.ocpp.profile_limit import ProfileLimit
from controller.devices.ocpp.readings import Reading
from controller.devices.ocpp.station_clock import Moment, StationClock
from controller.devices.ocpp.station_state import StationState, Transaction
from controller.devices.ocpp.transactions import Transactions
from controller.model.commands import Setpoint
from controller.model.events import Requested, Telemetry
from controller.model.site import Transformer
from controller.model.time import Clock, Now

_DRAWING_A = 1.0
_REFUSAL_SHOWN_S = 120.0
_OWN_START_PATIENCE_S = 5.0
_SURELY_RUNNING_S = 15.0
_FLOWS: dict[str | None, Flow] = {
    "Charging": "charging",
    "SuspendedEV": "suspended",
    "SuspendedEVSE": "suspended",
}
_QUEUE_PATIENCE_S = 30.0
"""A status overtakes queued messages, so it is acted on only after this time for them to arrive."""


class Connector:
    def __init__(
        self,
        site: Transformer,
        charger: OcppKeys,
        state: StationState,
        clock: Clock,
        station_clock: StationClock,
        negotiation: Negotiation,
    ) -> None:
        self.site = site
        self.charger = charger
        self.number = charger.connector
        self.transactions = Transactions(charger, state, clock, self._opened)
        self.reconciler = ProfileLimit(site, charger)
        self.power = PowerEstimator(site, charger, clock.now().steady_s)
        self.check = LimitCheck(site, charger.max_current_a, negotiation)
        self.plug = Plug(self.number, state)
        self.fault: str | None = None
        self.awaits_answer = False
        """The station does not know the transaction's id until its start is answered."""
        self.has_tag = False
        """A 2.0.1 transaction, which may begin with the cable, has been given an accepted tag."""
        self.must_stop = False
        self.stop_asked: str | None = None
        """Why we have asked the station to stop this transaction."""
        self.limit_lingers = False
        """The station may hold a limit that would also apply to the next transaction."""
        self.limit_ends_by_itself = True
        self._interruptions = Interruptions(self.plug, self.transactions)
        self._negotiation = negotiation
        self._charging_state: str | None = None
        self._started_s = -math.inf
        self._state = state
        self._clock = clock
        self._station_clock = station_clock
        self._flow: Flow | None = None
        self._empty_stamp_s: float | None = None
        self._rebooted = self._is_replaying = self._names_its_samples = False
        self._changed_s = -math.inf
        self._needs: Requested | None = None
        self._refusal: tuple[str, float] = ("", -math.inf)

    @property
    def is_interrupted(self) -> bool:
        current = self.transactions.current
        return current is not None and current.interrupted_s is not None

    @property
    def is_running(self) -> bool:
        """The station has a transaction here."""
        return self.transactions.current is not None and not self.is_interrupted

    @property
    def awaits_start(self) -> bool:
        """A car is plugged in, and nobody has been authorised to charge it."""
        if (current := self.transactions.current) is None:
            return self.plug.has_car and self._flow != "charging"
        is_authorised = (self.has_tag or current.driver) and self.plug.stop_reason is None
        is_unstarted = self._charging_state == "EVConnected" and not is_authorised
        return self.is_running and (is_unstarted or not current.allowed)

    @property
    def uses_limit(self) -> bool:
        """It has a transaction, or is about to be started again."""
        wanted = self.reconciler.wanted
        return self.is_running or (self.is_interrupted and bool(wanted and wanted.current_a))

    @property
    def limit_never_ends(self) -> bool:
        sent = self.reconciler.sent
        return (
            sent is not None and sent.current_a > sent.fallback_a and not self.limit_ends_by_itself
        )

    @property
    def is_uncertain(self) -> bool:
        """The transaction may be over, or the station is still sending its offline queue."""
        return self._is_replaying or self._seems_over

    @property
    def _seems_over(self) -> bool:
        current, empty_s = self.transactions.current, self._empty_stamp_s
        is_empty = current is not None and empty_s is not None and empty_s >= current.stamp_s
        return is_empty or (self._rebooted and self._flow is None)

    def limit_due(self, now: Now) -> Limit | None:
        if not self.is_running or self.awaits_answer:
            return None
        return self.reconciler.due(now, self.reconciler.repeat_s)

    def limit_to_resume_at(self, now: Now) -> Limit | None:
        wanted = self.reconciler.wanted
        if wanted is None or not wanted.current_a or wanted.until_s <= now.utc_s:
            return None
        is_ready = not (self.awaits_answer or self.fault) and self._interruptions.may_resume(now)
        return wanted if is_ready else None

    def should_start(self, now: Now) -> bool:
        """Once for each plug-in, unless the station starts by itself."""
        plug = self.plug
        has_waited = now.steady_s - plug.waiting_since_s >= _OWN_START_PATIENCE_S
        is_new = plug.presence == "occupied" and plug.stop_reason is None and not self.fault
        is_due = has_waited and self.awaits_start and plug.may_attempt_start(now.steady_s)
        return self.charger.auto_start and is_new and is_due

    def refusal(self, now_s: float) -> str | None:
        """What was lately refused here."""
        return self._refusal[0] if now_s < self._refusal[1] else None

    def reconfigure(self, charger: OcppKeys) -> None:
        before, self.charger = self.charger, charger
        if (charger.voltage, len(charger.phases)) != (before.voltage, len(before.phases)):
            wired = ProfileLimit(self.site, charger)
            self.reconciler.volts, self.reconciler.wired_phases = wired.volts, wired.wired_phases
            self.reconciler.doubt_delivery()
        if charger.max_current_a != before.max_current_a:
            self.power.set_rating(self.site, charger)
            self.check.max_current_a = charger.max_current_a

    def connected(self, now: Now) -> None:
        self._changed_s = now.steady_s
        self.power.lost_track(now.steady_s)
        self._interruptions.connected(now)
        self.check.restart()
        # The last setpoint is outdated; the controller sends a new one for a charger that is back.
        self.reconciler.want(None)
        self.reconciler.doubt_delivery()

    def booted(self, now: Now) -> None:
        self._rebooted, self._changed_s = True, now.steady_s
        self._flow = self._charging_state = None
        self.reconciler.assume_held(0 if self.is_interrupted else None)
        self.reconciler.doubt_delivery()

    def start(
        self,
        transaction_id: str,
        moment: Moment,
        register_kwh: float | None,
        driver: str | None,
        *,
        allowed: bool,
        has_default: bool,
    ) -> Transaction:
        current, now = self.transactions.current, self._clock.now()
        self.awaits_answer, self._started_s = True, now.steady_s
        self._changed_s = now.steady_s  # Its stop may still be queued behind a later status.
        if current is not None and self._interruptions.is_continued_by(moment, driver, now):
            self.transactions.carry_on(current, transaction_id, moment)
            self.reconciler.doubt_delivery()
            self.reconciler.has_answered, self.reconciler.failures = False, 0
            is_known = has_default and moment.is_live
            self.reconciler.assume_held(self.reconciler.held_a if is_known else None)
            self._rebooted, self._empty_stamp_s = False, None
        else:
            self.end_interrupted()
            current = self.transactions.begin(
                transaction_id, moment, register_kwh, driver, allowed=allowed
            )
            is_zero = has_default and moment.is_live and not self.limit_lingers
            self.reconciler.assume_held(0 if is_zero else None)
        if allowed:
            self._refusal = ("", -math.inf)
            self.plug.stopped(None)
        self.note_limit()
        self._heard_of_transaction(moment)
        return current

    def stop(self, moment: Moment, register_kwh: float | None, stop: Stop) -> None:
        current, now_s = self.transactions.current, self._clock.now().steady_s
        if current is None or self.is_interrupted:
            return
        self._flow = self._charging_state = None
        self._changed_s, self._is_replaying = now_s, False
        may_go_on = current.allowed and self.stop_asked is None
        if may_go_on and self._interruptions.is_interruption(stop, now_s):
            self.transactions.interrupt(moment, register_kwh)
            self.reconciler.assume_held(0)
            self.reconciler.doubt_delivery()
            self._tell(0.0, Reading(None, register_kwh), moment.at_s)
            return
        self.transactions.end(moment, register_kwh, presumed=False)
        self._needs = None
        is_by_person = stop.is_by_person and stop.reason != "EVDisconnected"
        self.plug.stopped(self.stop_asked or (BY_REQUEST if is_by_person else stop.reason))

    def end_interrupted(self) -> None:
        if self.is_interrupted:
            self._interruptions.end(self._clock.now(), self.stop_asked)
            self._needs = None

    def take_presence(self, presence: Presence | None, stamp_s: float | None) -> None:
        """`presence` is None for a status that does not tell, such as a fault."""
        now, is_empty = self._clock.now(), presence in ("empty", "finishing")
        if presence is not None:
            self.plug.take_presence(presence)
        if is_empty != (self._empty_stamp_s is not None):
            self._changed_s = now.steady_s
        moment = self._station_clock.place(stamp_s, now.utc_s)
        self._empty_stamp_s = moment.stamp_s if is_empty else None
        if is_empty:
            self._flow = None

    def take_state(self, state: str) -> None:
        """A 1.6 status, or a 2.0.1 charging state."""
        self._charging_state = state
        if (flow := _FLOWS.get(state)) != self._flow:
            self._flow, self._changed_s = flow, self._clock.now().steady_s
            self.power.changed(self._changed_s)

    def note_limit(self) -> None:
        held_a, sent = self.reconciler.held_a, self.reconciler.sent
        is_paused = held_a == 0 or (sent is not None and sent.current_a == 0)
        self._interruptions.note_limit(self._clock.now().steady_s, is_paused=is_paused)

    def take_readings(
        self, transaction_id: str | None, readings: Sequence[Reading], moment: Moment
    ) -> None:
        """`moment` is that of the latest reading. All count for the transaction that is open."""
        now = self._clock.now()
        draws = bool(readings) and _draws(readings[-1])
        if self.is_interrupted and not (draws and self._charging_state == "Charging"):
            return  # A last reading may follow the stop, and still show the old power.
        if moment.is_live and draws:
            self._empty_stamp_s, self._flow = None, self._flow or "charging"
        if self.transactions.current is None and transaction_id is not None:
            self._adopt_quoted(transaction_id, moment)
        if (current := self.transactions.current) is None:
            return
        if self.is_interrupted and moment.is_live and moment.at_s > (current.interrupted_s or 0):
            # It charges again, and its start is lost or still on its way.
            self.transactions.carry_on(current, transaction_id or current.id, moment)
            self.reconciler.assume_held(None)
        if transaction_id is None and self._names_its_samples:
            # A clock-aligned sample may come from another register, such as the station's own.
            readings = [replace(each, register_kwh=None) for each in readings]
        elif transaction_id is not None:
            self._names_its_samples |= any(each.register_kwh is not None for each in readings)
        self._heard_of_transaction(moment)
        self._rebooted &= not (moment.is_live and transaction_id == current.id)
        for reading in readings:
            at_s = self._station_clock.place(reading.stamp_s, now.utc_s).at_s
            self.transactions.take_sample(
                reading.register_kwh, at_s, draws=moment.is_live and draws
            )
        if readings and moment.is_live and not self._seems_over:
            latest = readings[-1]
            if draws and self.reconciler.accepted(now) is not None:
                self._interruptions.note_draw()
            power_kw = self.power.measure(latest, moment.at_s, self.reconciler, now.steady_s)
            if power_kw is not None:
                self.check.take_reading(power_kw, latest.current_a, self.reconciler, now)
                self._tell(power_kw, latest, moment.at_s)

    def take_needs(self, needs: Requested) -> None:
        """The car's own wishes. The energy that it asks for counts from now."""
        self._needs = needs
        self.reconciler.doubt_delivery()

    def refuse(self, what: str) -> None:
        self._refusal = (what, self._clock.now().steady_s + _REFUSAL_SHOWN_S)

    def take_setpoint(self, setpoint: Setpoint, told: Now) -> None:
        current = self.transactions.current
        if current is not None and current.allowed and setpoint.session == current.session:
            self.reconciler.want_setpoint(setpoint, told)

    def message_received(self, now: Now) -> None:
        """Any message shows that the station is alive, and that its accepted limit still holds."""
        self.awaits_answer = False
        if self.power.should_guess(now.steady_s) and not (self._seems_over or self.is_interrupted):
            self._is_replaying = False
            self._tell(self.power.guess_kw(self._flow, self.reconciler), Reading(None), None)

    def review(self, now: Now) -> None:
        """Ends or begins a transaction that only the status shows. Call it while connected."""
        current, ended = self.transactions.current, self.transactions.record.ended
        if self.is_interrupted:
            self._review_interruption(now)
        elif now.steady_s - self._changed_s >= _QUEUE_PATIENCE_S:
            if current is not None and self._seems_over:
                self.transactions.end(None, None, presumed=True)
            elif current is None and self._flow is not None:
                if ended and ended[-1].presumed_over:
                    self.transactions.reopen(ended[-1])
                elif self._flow == "charging" or not ended:
                    self.transactions.begin(None, self._station_clock.place(None, now.utc_s))
        self.plug.review(now.steady_s, is_waiting=self.awaits_start)
        self.note_limit()
        if self.is_running:
            self._review_limit(now)
        current = self.transactions.current
        if current is not None and not current.allowed and self.reconciler.held_a != 0:
            self.reconciler.want_pause(now)
        if current is not None and current.allowed and (needs := self._needs) is not None:
            self._needs, demand = None, needs.demand
            if demand.energy_kwh is not None:
                total_kwh = demand.energy_kwh + current.register.energy_kwh
                demand = demand.model_copy(update={"energy_kwh": total_kwh})
            self._state.submit(replace(needs, session=current.session, demand=demand))

    def _review_interruption(self, now: Now) -> None:
        if self._interruptions.is_same_car(now) is False:
            self.end_interrupted()
            return
        self._interruptions.watch(now)
        if (wanted := self.reconciler.wanted) is None or not wanted.current_a:
            self.plug.forget_attempts()
            self.reconciler.assume_held(0)
        if self.power.should_ask(now.steady_s):
            # Without a transaction the station sends no readings, and offers no current.
            self.power.asked(now.steady_s)
            self._tell(0.0, Reading(None), None)

    def _review_limit(self, now: Now) -> None:
        if now.steady_s - self._started_s >= _SURELY_RUNNING_S and not self.awaits_start:
            self.plug.forget_attempts()
        is_testable = not (self.is_uncertain or self.awaits_start or self.fault)
        limit = self.reconciler.accepted(now) if is_testable else None
        self.check.review(limit, self._charging_state, now.steady_s)
        is_present_form = self._state.record.placed.get(self.number) == self._negotiation.form
        if limit is not None and is_present_form and self.check.dismisses_form():
            self.reconciler.doubt_delivery()

    def _opened(self) -> None:
        self.reconciler = ProfileLimit(self.site, self.charger)
        self.power = PowerEstimator(self.site, self.charger, self._clock.now().steady_s)
        self.check = LimitCheck(self.site, self.charger.max_current_a, self._negotiation)
        self._rebooted = self._is_replaying = self._names_its_samples = self.must_stop = False
        self.stop_asked, self.has_tag = None, False

    def _heard_of_transaction(self, moment: Moment) -> None:
        self._is_replaying = not moment.is_live
        if self._is_replaying:
            self._changed_s = self.power.told_s = self._clock.now().steady_s

    def _adopt_quoted(self, transaction_id: str, moment: Moment) -> None:
        """Stations go on quoting a transaction that has ended, so an id alone proves nothing."""
        known = self.transactions.named(transaction_id)
        if known is None and (self._empty_stamp_s is None or not moment.is_live):
            self.transactions.begin(transaction_id, moment)
        elif known is not None and known.presumed_over and self._flow is not None:
            self.transactions.reopen(known)

    def _tell(self, power_kw: float, reading: Reading, at_s: float | None) -> None:
        held_a = self.reconciler.held_a
        self.power.told_s = self._clock.now().steady_s
        self.transactions.report(
            Telemetry(
                self.charger.id,
                power_kw,
                energy_kwh=reading.register_kwh,
                soc=reading.soc,
                current_a=reading.current_a,
                limit_a=self.charger.max_current_a if held_a is None else held_a,
                time_s=at_s,
            )
        )


def _draws(reading: Reading) -> bool:
    return (reading.power_kw or 0) > DRAWING_KW or max(reading.current_a or [0]) > _DRAWING_A
