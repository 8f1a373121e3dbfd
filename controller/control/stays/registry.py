"""Which stays exist. Duplicate, late and reordered messages are sorted out here."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.control.billing.metering import open_counter
from controller.control.stays.record import StayRecord
from controller.control.stays.stay import Stay
from controller.control.stays.wishes import Wish, amended, guess
from controller.model.errors import Refused
from controller.model.events import Connected, Requested
from controller.model.fields import MAX_STAY_DAYS
from controller.model.site import Driver
from controller.model.time import DAY_S, Now
from controller.model.wiring import Wiring
from controller.planning.forecast.history import History

REMEMBERED_SESSIONS = 10_000
_SEQUENCES_SINCE_STORED = 3_600_000


class StayRegistry:
    def __init__(
        self, wiring: Wiring, drivers: Sequence[Driver], timezone: ZoneInfo, history: History | None
    ) -> None:
        """Habits are learned from `history`, where there is one."""
        self._history = history
        self.wiring = wiring
        self.timezone = timezone
        self.stays: dict[str, Stay] = {}
        self._drivers = {driver.tag: driver for driver in drivers}
        self._ended: dict[tuple[str, str], None] = {}

    def knows(self, charger_id: str, session: str) -> bool:
        return self.find(charger_id, session) is not None or (charger_id, session) in self._ended

    def find(self, charger_id: str, session: str | None) -> Stay | None:
        """The charger's stay, unless the message is about another session."""
        stay = self.stays.get(charger_id)
        return stay if stay and session in (None, stay.record.session) else None

    def abandoned(self, now: Now) -> list[Stay]:
        """Stays whose disconnect will never come."""
        longest_s = MAX_STAY_DAYS * DAY_S
        return [s for s in self.stays.values() if now.steady_s - s.draw.heard_s > longest_s]

    def remember_ended(self, charger_id: str, session: str) -> None:
        self._ended[charger_id, session] = None
        if len(self._ended) > REMEMBERED_SESSIONS:
            del self._ended[next(iter(self._ended))]

    def new_stay(self, event: Connected, now: Now) -> Stay:
        """Checks a connect and makes its stay, without admitting it yet."""
        site, previous = self.wiring.transformer, self.stays.get(event.charger_id)
        if previous is None and len(self.stays) >= site.max_cars:
            raise Refused(f"session: this transformer already has its {site.max_cars} cars")
        if event.max_kw is None and event.charger_id not in self.wiring.chargers:
            raise Refused("max_kw: is required; add it")
        arrival_s = now.utc_s if event.time_s is None else min(event.time_s, now.utc_s)
        if arrival_s < now.utc_s - MAX_STAY_DAYS * DAY_S:
            raise Refused(
                f"time: is more than {MAX_STAY_DAYS} days ago; is the client's clock set?"
            )
        if previous and event.time_s is not None and event.time_s < previous.record.arrival_s - 1:
            raise Refused("time: this connect is older than the stay that the charger has now")
        record = StayRecord(
            charger_id=event.charger_id,
            session=event.session,
            arrival_s=arrival_s,
            wish=amended(
                self._guess(event.charger_id, event.driver, arrival_s), event, arrival_s, 0
            ),
            max_kw=event.max_kw,
            phases=event.phases,
            driver=event.driver,
            metered_until_s=arrival_s,
            meter=open_counter(event),
        )
        if event.immediate_kwh is None:
            record.wish = replace(record.wish, immediate_kwh=site.rules.immediate_kwh)
        stay = self._stay_from(record, now)
        _check_min_kw(record.wish.min_kw, stay)
        return stay

    def resume(self, record: StayRecord, now: Now) -> None:
        if record.max_kw is None and record.charger_id not in self.wiring.chargers:
            record.max_kw = 1.0  # No longer in the configuration; it still gets its receipt.
        record.sequence += _SEQUENCES_SINCE_STORED
        stay = self.stays[record.charger_id] = self._stay_from(record, now)
        # The last offers were not stored, so each car may hold its highest until it reports.
        stay.draw.resume(
            stay.connection.max_kw, record.fallback_kw, record.surplus_kw, now.steady_s
        )
        record.meter.resume(record.wish.need_kwh)

    def _stay_from(self, record: StayRecord, now: Now) -> Stay:
        stay = Stay(record, self.wiring, now)
        self._recognise_driver(stay)
        return stay

    def amend(self, stay: Stay, event: Requested, now: Now) -> bool:
        """Applies a request. False if a newer one has already been applied."""
        record, wish = stay.record, stay.record.wish
        if event.time_s is not None and event.time_s < record.requested_at_s:
            return False
        if event.driver is not None and wish.departure_guessed and wish.need_guessed:
            guessed = self._guess(stay.id, event.driver, record.arrival_s)
            wish = replace(wish, departure_s=guessed.departure_s, need_kwh=guessed.need_kwh)
        wish = amended(wish, event, now.utc_s, stay.delivered_kwh(now))
        _check_min_kw(wish.min_kw, stay)
        record.wish = wish
        record.requested_at_s = min(event.time_s or record.requested_at_s, now.utc_s)
        record.driver = event.driver or record.driver
        record.max_kw = event.max_kw or record.max_kw
        self._recognise_driver(stay)
        stay.rewire()
        stay.wish_changed(now)
        return True

    def _guess(self, charger_id: str, tag: str | None, arrival_s: float) -> Wish:
        sources = (self._drivers.get(tag or ""), self.wiring.chargers.get(charger_id))
        layers = [source.defaults for source in sources if source is not None]
        wish = guess(arrival_s, [*layers, self.wiring.transformer.defaults], self.timezone)
        # A habit is a better guess than the site's default, but not than one made for this driver.
        if self._history is not None and not any(layers):
            habit = self._history.guess(tag or charger_id, arrival_s)
            if habit is not None:
                return replace(wish, departure_s=habit[0], need_kwh=habit[1])
        return wish

    def _recognise_driver(self, stay: Stay) -> None:
        driver = self._drivers.get(stay.record.driver or "")
        if driver is not None:
            stay.priority = max(stay.priority, driver.priority)
        if self._history is not None:
            earliness_s = self._history.earliness_s(stay.who)
            stay.earliness_s = earliness_s if earliness_s[-1] > 60 else None


def _check_min_kw(min_kw: float, stay: Stay) -> None:
    if min_kw > stay.connection.max_kw:
        raise Refused(f"min_kw: must not be above the highest rate, {stay.connection.max_kw:g} kW")
