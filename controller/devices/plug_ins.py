"""Naming a charger's stays, and telling whether a car is still the one that we last saw."""

import secrets
from collections import deque

from controller.devices.chargers.brand import Report
from controller.model import events
from controller.model.fields import MAX_NAME_LENGTH
from controller.model.status import CarStatus
from controller.model.time import Now, to_datetime

_STARTING_S = 20.0
"""A charger that has run for less may not have seen its car yet."""
_PLUG_TIME_SLACK_S = 120.0


class PlugInTracker:
    def __init__(self, charger_id: str, shows_restarts: bool) -> None:
        self.name: str | None = None
        self._id = charger_id
        self._shows_restarts = shows_restarts
        self._ended: deque[str] = deque(maxlen=8)
        self._arrival_s = 0.0
        self._driver: str | None = None
        self._counter_kwh = 0.0
        self.counter_starts_kwh: tuple[float, ...] = ()
        """What the charger's counter read just before this stay, if we saw that."""
        self.is_in_doubt = True
        """Cars may have come and gone unseen since the last update."""
        self._restored = False
        self._restarted = False
        self._unplugged = False

    def restore(self, car: CarStatus | None) -> None:
        """Takes over the stay, if any, that the controller has from before we were told."""
        self.name = car.session if car else None
        self._restored = self.is_in_doubt = True
        self.counter_starts_kwh, self._driver = (), None
        if car is not None:
            self._arrival_s, self._counter_kwh = car.arrival.timestamp(), car.delivered_kwh

    def follow(self, session: str, now: Now) -> bool:
        """The controller's word on the stay, which a native `connect` may have replaced."""
        if session != self.name and session not in self._ended:
            self.forget(self.name)
            self.name, self._arrival_s = session, now.utc_s
        return session == self.name

    def forget(self, session: str | None) -> None:
        """The controller has ended or refused the stay. A car still there gets a new one."""
        if session is not None and session == self.name:
            self._ended.append(session)
            self.name, self.counter_starts_kwh = None, (self._counter_kwh,)

    def lost_sight(self) -> None:
        self.is_in_doubt = True

    def saw_restart(self) -> None:
        self._restarted = True

    def saw_unplugging(self) -> None:
        self._unplugged = True

    @property
    def may_have_restarted(self) -> bool:
        return (self._restarted or self.is_in_doubt) and not self._restored

    def update(self, plugged: bool | None, report: Report, now: Now) -> list[events.CarEvent]:
        """Takes a current report, and returns the comings and goings that it shows."""
        if report.uptime_s is not None and report.uptime_s < _STARTING_S:
            self._unplugged, plugged = False, plugged or None
        if plugged is None:
            return []
        counter_kwh = None if report.energy_kwh is None else max(report.energy_kwh, 0.0)
        driver = report.driver and report.driver[:MAX_NAME_LENGTH]
        news: list[events.CarEvent] = []
        swapped = self.is_in_doubt and plugged and self._is_another_car(report, driver, now)
        if self.name is not None and (not plugged or self._unplugged or swapped):
            # Some chargers keep the count after the car has left, and others clear it.
            kept = not plugged and counter_kwh is not None and counter_kwh > self._counter_kwh
            final_kwh = counter_kwh if kept else None
            news.append(
                events.Disconnected(self._id, self.name, final_kwh, None, self.counter_starts_kwh)
            )
            self.forget(self.name)
        if counter_kwh is not None:
            self._counter_kwh = counter_kwh
        if not plugged:
            self.counter_starts_kwh = (self._counter_kwh,)
        elif self.name is None and self.is_in_doubt:
            self.counter_starts_kwh = ()

        if plugged and self.name is None:
            self.name = f"{to_datetime(now.utc_s):%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
            self._arrival_s, self._driver = now.utc_s, driver
            news.append(events.Connected(self._id, self.name, driver=driver))
        elif plugged and driver and driver != self._driver:
            self._driver = driver
            news.append(events.Requested(self._id, self.name, driver=driver))
        self.is_in_doubt = self._restored = self._restarted = self._unplugged = False
        return news

    def _is_another_car(self, report: Report, driver: str | None, now: Now) -> bool:
        if driver and self._driver and driver != self._driver:
            return True
        stay_s, uptime_s = now.utc_s - self._arrival_s, report.uptime_s
        # A car that was there when the charger started seems to have come just then.
        there_s = min(stay_s, uptime_s or stay_s) - _PLUG_TIME_SLACK_S
        if report.plugged_for_s is not None and report.plugged_for_s < there_s:
            return True
        restarted = self._restarted or (uptime_s is not None and uptime_s < stay_s)
        if restarted or not (self._shows_restarts or self._restored) or report.energy_kwh is None:
            return False
        return report.energy_kwh < self._counter_kwh - max(0.5, 0.1 * self._counter_kwh)
