"""After a restart, cars keep their last setpoints for the moment that it takes to hear them."""

from collections.abc import Collection

from controller.control.estimation.room import Room
from controller.control.stays.stay import Stay
from controller.model.site import Transformer

_LONGEST_WAIT_FOR_BROKER_S = 3600.0


class Restart:
    """Acting at once, knowing nothing, would pause every car. An overload ends the wait."""

    def __init__(self, site: Transformer, stays: Collection[Stay], now_s: float) -> None:
        self.is_waiting = bool(stays)
        self._site = site
        self._since_s = now_s
        self._unheard = {stay.id: stay for stay in stays}
        self._delisted = {s.id: s for s in stays if s.record.listed and s.charger is None}
        self._closes_s = now_s + _LONGEST_WAIT_FOR_BROKER_S

    def heard(self, charger_id: str, *, has_reported: bool) -> None:
        self._delisted.pop(charger_id, None)
        if has_reported:
            self._unheard.pop(charger_id, None)

    def is_orphan(self, charger_id: str) -> bool:
        return charger_id in self._delisted

    def review(self, room: Room, now_s: float, *, give_up: bool) -> None:
        unheard, patience_s = self._unheard.values(), self._site.meter_timeout_s / 2
        if room.meter == "ok" and not any(stay.offers.expires for stay in unheard):
            # Hardware that holds its limit loses nothing by waiting, and may report seldom.
            patience_s = max(patience_s, 0.6 * self._site.charger_timeout_s)
        is_informed = not unheard and all(base is not None for base in room.base)
        if give_up or is_informed or room.is_overloaded or now_s - self._since_s >= patience_s:
            self.is_waiting, self._unheard = False, {}

    def take_orphans(self, room: Room, now_s: float) -> list[Stay]:
        """Stays whose charger has left the configuration, and has not spoken since.

        A reading shows that the broker is there, so a queued or late disconnect can come first.
        """
        if room.meter != "silent":
            self._closes_s = min(self._closes_s, now_s + self._site.meter_timeout_s)
        if now_s < self._closes_s or not self._delisted:
            return []
        orphans, self._delisted = list(self._delisted.values()), {}
        return orphans
