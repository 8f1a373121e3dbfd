"""Plug-ins as an MQTT charger's reports show them, including cars that were swapped unseen."""

import secrets
from collections.abc import Callable

from controller.devices.chargers.brand import Report
from controller.devices.plug_ins import PlugIn, PlugIns, PlugInTracker, Register
from controller.model.events import CarEvent
from controller.model.fields import MAX_NAME_LENGTH
from controller.model.history import OpenStay
from controller.model.time import Now, to_datetime

_STARTING_S = 20.0
"""A charger that has run for less than this may not have detected its car yet."""
_PLUG_TIME_SLACK_S = 120.0


class PlugDetector(PlugInTracker[PlugIn]):
    def __init__(
        self, charger_id: str, shows_restarts: bool, submit: Callable[[CarEvent], None]
    ) -> None:
        super().__init__(charger_id)
        self.has_gap = True
        """Cars may have come and gone unseen since the last update."""
        self._record = PlugIns[PlugIn]()
        self._shows_restarts = shows_restarts
        self._send = submit
        self._counter_kwh: float | None = None
        self._taken_over = self._restarted = self._unplugged = False

    @property
    def record(self) -> PlugIns[PlugIn]:
        return self._record

    @property
    def may_have_restarted(self) -> bool:
        return (self._restarted or self.has_gap) and not self._taken_over

    def take_over(self, stay: OpenStay | None) -> None:
        """Starts from the controller's open stay, when this daemon gains control."""
        self._record.current, self._counter_kwh = None, None
        self._taken_over = self.has_gap = True
        self.compare(stay)

    def follow(self, session: str, now: Now) -> bool:
        """Whether a setpoint is for the current stay, which a native `connect` may replace."""
        if session != self.session and self._ended(session) is None:
            self._drop()
            self._adopt(OpenStay(session, now.utc_s, 0.0, None))
        return session == self.session

    def forget(self, session: str) -> None:
        """The controller has ended or refused the stay. A car still there gets a new one."""
        if session == self.session:
            self._drop()

    def note_gap(self) -> None:
        self.has_gap = True

    def note_restart(self) -> None:
        self._restarted = True

    def note_unplugging(self) -> None:
        self._unplugged = True

    def update(self, plugged: bool | None, report: Report, now: Now) -> bool:
        """Takes a current report. True if it shows an arrival, a departure or a new driver."""
        if report.uptime_s is not None and report.uptime_s < _STARTING_S:
            self._unplugged, plugged = False, plugged or None
        if plugged is None:
            return False
        counter_kwh = report.energy_kwh
        driver = report.driver and report.driver[:MAX_NAME_LENGTH]
        before, has_new_driver = self.current, False
        if before is not None and (
            not plugged
            or self._unplugged
            or (self.has_gap and self._is_another_car(before, report, driver, now))
        ):
            # Some chargers keep the count after the car has left, and others clear it.
            has_risen = not plugged and (counter_kwh or 0) > self._last_count_kwh(before)
            self._end(counter_kwh if has_risen else None, None)

        if plugged and self.current is None:
            name = f"{to_datetime(now.utc_s):%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
            register = Register.starting_at(None if self.has_gap else self._counter_kwh, now.utc_s)
            plug_in = PlugIn(session=name, start_s=now.utc_s, register=register, driver=driver)
            self._begin(plug_in)
            self._connect(plug_in)
        elif self.current is not None and driver and driver != self.current.driver:
            has_new_driver = True
            self._name_driver(self.current, driver)
        if counter_kwh is not None:
            self._counter_kwh = counter_kwh
            if self.current is not None:
                self.current.register.take(counter_kwh, now.utc_s)
        self.has_gap = self._taken_over = self._restarted = self._unplugged = False
        return has_new_driver or self.current is not before

    def _is_another_car(self, known: PlugIn, report: Report, driver: str | None, now: Now) -> bool:
        if driver and known.driver and driver != known.driver:
            return True
        stay_s, uptime_s = now.utc_s - known.start_s, report.uptime_s
        # For a car that was there when the charger started, the plug-in time is that start.
        there_s = min(stay_s, uptime_s or stay_s) - _PLUG_TIME_SLACK_S
        if report.plugged_for_s is not None and report.plugged_for_s < there_s:
            return True
        restarted = self._restarted or (uptime_s is not None and uptime_s < stay_s)
        if restarted or not (self._shows_restarts or self._taken_over) or report.energy_kwh is None:
            return False
        count_kwh = self._last_count_kwh(known)
        return report.energy_kwh < count_kwh - max(0.5, 0.1 * count_kwh)

    @staticmethod
    def _last_count_kwh(plug_in: PlugIn) -> float:
        """Until the counter has been read again, the stay's energy stands in for it."""
        register = plug_in.register
        return register.energy_kwh if register.value_kwh is None else register.value_kwh

    def _submit(self, event: CarEvent) -> None:
        self._send(event)

    def _adopt(self, stay: OpenStay) -> None:
        # The stay's driver may come from a request, so it is not compared with the charger's tag.
        register = Register.starting_at(self._counter_kwh, stay.arrival_s)
        register.energy_kwh = stay.energy_kwh
        self._begin(
            PlugIn(session=stay.session, start_s=stay.arrival_s, register=register, admitted=True)
        )

    def _replace_lost(self, plug_in: PlugIn) -> None:
        """The next report begins a new stay if the car is still there."""
        self._end(None, None)
