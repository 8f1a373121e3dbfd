"""One connector in either OCPP version: its transaction, status, power and limit."""

import math
from collections.abc import Sequence
from dataclasses import replace

from controller.config.ocpp import OcppKeys
from controller.control.estimation.measurement import DRAWING_KW
from controller.devices.ocpp.power_estimator import Flow, PowerEstimator
from controller.devices.ocpp.profile_limit import ProfileLimit
from controller.devices.ocpp.readings import Reading
from controller.devices.ocpp.station_clock import Moment, StationClock
from controller.devices.ocpp.station_state import StationState
from controller.devices.ocpp.transactions import Transactions
from controller.model.commands import Setpoint
from controller.model.events import ChargerCondition, Requested, Telemetry
from controller.model.site import Transformer
from controller.model.time import Clock, Now

_DRAWING_A = 1.0
_REFUSAL_SHOWN_S = 120.0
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
    ) -> None:
        self.site = site
        self.charger = charger
        self.number = charger.connector
        self.transactions = Transactions(charger, state, clock, self._opened)
        self.reconciler = ProfileLimit(site, charger)
        self.power = PowerEstimator(site, charger, clock.now().steady_s)
        self.fault: str | None = None
        self.awaits_answer = False
        """The station does not know the transaction's id until its start is answered."""
        self.must_stop = False
        self._state = state
        self._clock = clock
        self._station_clock = station_clock
        self._flow: Flow | None = None
        self._empty_stamp_s: float | None = None
        self._rebooted = self._is_replaying = self._names_its_samples = False
        self._changed_s = -math.inf
        self._needs: Requested | None = None
        self._refusal: tuple[str, float] = ("", -math.inf)
        self._condition: ChargerCondition | None = None

    @property
    def is_uncertain(self) -> bool:
        """The transaction may be over, or the station is still sending its offline queue."""
        return self._is_replaying or self._seems_over

    @property
    def _seems_over(self) -> bool:
        current, empty_s = self.transactions.current, self._empty_stamp_s
        is_empty = current is not None and empty_s is not None and empty_s >= current.stamp_s
        return is_empty or (self._rebooted and self._flow is None)

    def connected(self, now: Now) -> None:
        self._changed_s = now.steady_s
        self.power.lost_track(now.steady_s)
        # The last setpoint is outdated; the controller sends a new one for a charger that is back.
        self.reconciler.want(None)
        self.reconciler.doubt_delivery()

    def booted(self, now: Now) -> None:
        self._rebooted, self._flow, self._changed_s = True, None, now.steady_s
        self.reconciler.assume_held(None)
        self.reconciler.doubt_delivery()

    def started(self, moment: Moment, *, has_default: bool) -> None:
        self.awaits_answer = True
        self.reconciler.assume_held(0 if has_default and moment.is_live else None)
        self._heard_of_transaction(moment)

    def stop(self, moment: Moment, register_kwh: float | None) -> None:
        self.transactions.end(moment, register_kwh, presumed=False)
        self._flow = self._needs = None
        self._changed_s = self._clock.now().steady_s

    def take_presence(self, is_empty: bool, stamp_s: float | None) -> None:
        now = self._clock.now()
        if is_empty != (self._empty_stamp_s is not None):
            self._changed_s = now.steady_s
        moment = self._station_clock.place(stamp_s, now.utc_s)
        self._empty_stamp_s = moment.stamp_s if is_empty else None
        if is_empty:
            self._flow = None

    def take_flow(self, flow: Flow | None) -> None:
        if flow != self._flow:
            self._flow, self._changed_s = flow, self._clock.now().steady_s
            self.power.changed(self._changed_s)

    def take_readings(
        self, transaction_id: str | None, readings: Sequence[Reading], moment: Moment
    ) -> None:
        """`moment` is that of the latest reading. All count for the transaction that is open."""
        now = self._clock.now()
        draws = bool(readings) and _draws(readings[-1])
        if moment.is_live and draws:
            self._empty_stamp_s, self._flow = None, self._flow or "charging"
        if self.transactions.current is None and transaction_id is not None:
            self._adopt_quoted(transaction_id, moment)
        if (current := self.transactions.current) is None:
            return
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
            power_kw = self.power.measure(latest, moment.at_s, self.reconciler, now.steady_s)
            if power_kw is not None:
                self._tell(power_kw, latest, moment.at_s)

    def take_needs(self, needs: Requested) -> None:
        """The car's own wishes. The energy that it asks for counts from now."""
        self._needs = needs
        self.reconciler.doubt_delivery()

    def refuse(self, what: str) -> None:
        problem = f"refused {what}; add it as a [[driver]] to allow it"
        self._refusal = (problem, self._clock.now().steady_s + _REFUSAL_SHOWN_S)

    def take_setpoint(self, setpoint: Setpoint, told: Now) -> None:
        current = self.transactions.current
        if current is not None and current.allowed and setpoint.session == current.session:
            self.reconciler.want_setpoint(setpoint, told)

    def message_received(self, now: Now) -> None:
        """Any message shows that the station is alive, and that its accepted limit still holds."""
        self.awaits_answer = False
        if self.power.should_guess(now.steady_s) and not self._seems_over:
            self._is_replaying = False
            self._tell(self.power.guess_kw(self._flow, self.reconciler), Reading(None), None)

    def review(self, now: Now) -> None:
        """Ends or begins a transaction that only the status shows. Call it while connected."""
        current, ended = self.transactions.current, self.transactions.record.ended
        if now.steady_s - self._changed_s >= _QUEUE_PATIENCE_S:
            if current is not None and self._seems_over:
                self.transactions.end(None, None, presumed=True)
            elif current is None and self._flow is not None:
                if ended and ended[-1].presumed_over:
                    self.transactions.reopen(ended[-1])
                elif self._flow == "charging" or not ended:
                    self.transactions.begin(None, self._station_clock.place(None, now.utc_s))
        current = self.transactions.current
        if current is not None and not current.allowed and self.reconciler.held_a != 0:
            self.reconciler.want_pause(now)
        if current is not None and current.allowed and (needs := self._needs) is not None:
            self._needs, demand = None, needs.demand
            if demand.energy_kwh is not None:
                total_kwh = demand.energy_kwh + current.register.energy_kwh
                demand = demand.model_copy(update={"energy_kwh": total_kwh})
            self._state.submit(replace(needs, session=current.session, demand=demand))

    def tell_condition(
        self, online: bool, lacks_default: bool, station_problem: str | None
    ) -> None:
        is_open = self.transactions.current is not None
        refused = is_open and self.reconciler.is_ignored
        problems = [
            "rejects its charging profiles, so it is counted at full power" if refused else None,
            station_problem,
            self.fault,
            self._refusal[0] if self._clock.now().steady_s < self._refusal[1] else None,
        ]
        condition = ChargerCondition(
            self.charger.id,
            online,
            uncontrolled=refused or (is_open and lacks_default and self.reconciler.held_a is None),
            problem="; ".join(filter(None, problems)) or None,
        )
        if condition != self._condition:
            self._condition = condition
            self._state.submit(condition)

    def _opened(self) -> None:
        self.reconciler = ProfileLimit(self.site, self.charger)
        self.power = PowerEstimator(self.site, self.charger, self._clock.now().steady_s)
        self._rebooted = self._is_replaying = self._names_its_samples = self.must_stop = False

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
