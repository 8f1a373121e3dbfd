"""Which stays exist. Duplicate, late and reordered messages are sorted out here."""

from collections.abc import Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

from controller.control.billing.metering import open_counter
from controller.control.stays.record import StayRecord
from controller.control.stays.stay import Stay
from controller.control.stays.wishes import Wish, amended, carried_over, guess
from controller.model.errors import Refused
from controller.model.events import ChargerCondition, Connected, Requested
from controller.model.fields import MAX_STAY_DAYS
from controller.model.site import Driver
from controller.model.time import DAY_S, Now
from controller.model.wiring import Wiring
from controller.planning.forecast.history import History

REMEMBERED_SESSIONS = 10_000
_REPLUG_S = 90.0


class StayRegistry:
    def __init__(
        self, wiring: Wiring, drivers: Sequence[Driver], timezone: ZoneInfo, history: History | None
    ) -> None:
        """Habits are learned from `history`, where there is one."""
        self.wiring = wiring
        self.timezone = timezone
        self.stays: dict[str, Stay] = {}
        self.conditions: dict[str, ChargerCondition] = {}
        self._history = history
        self._drivers = {driver.tag: driver for driver in drivers}
        self._ended: dict[tuple[str, str], None] = {}
        self._just_left: dict[str, StayRecord] = {}
        """By charger, oldest first."""

    def knows(self, charger_id: str, session: str) -> bool:
        return self.find(charger_id, session) is not None or (charger_id, session) in self._ended

    def find(self, charger_id: str, session: str | None) -> Stay | None:
        """The charger's stay, unless the message is about another session."""
        stay = self.stays.get(charger_id)
        return stay if stay and session in (None, stay.record.session) else None

    def abandoned(self, now: Now) -> list[Stay]:
        """Stays whose disconnect will never come. A restart does not put that off."""
        longest_s = MAX_STAY_DAYS * DAY_S
        return [
            stay
            for stay in self.stays.values()
            if stay.timeline.is_silent(now.steady_s) and stay.unheard_for_s(now) > longest_s
        ]

    def remember_ended(self, charger_id: str, session: str) -> None:
        self._ended[charger_id, session] = None
        if len(self._ended) > REMEMBERED_SESSIONS:
            del self._ended[next(iter(self._ended))]

    def new_stay(self, event: Connected, now: Now) -> Stay:
        """Checks a connect and makes its stay, without admitting it yet."""
        site, previous = self.wiring.transformer, self.stays.get(event.charger_id)
        is_listed = event.charger_id in self.wiring.chargers
        if previous is None and len(self.stays) >= site.max_cars:
            raise Refused(f"session: this transformer already has its {site.max_cars} cars")
        if event.max_kw is None and not is_listed:
            raise Refused("max_kw: is required; add it")
        arrival_s = now.utc_s if event.time_s is None else min(event.time_s, now.utc_s)
        if arrival_s < now.utc_s - MAX_STAY_DAYS * DAY_S:
            raise Refused(
                f"time: is more than {MAX_STAY_DAYS} days ago; is the client's clock set?"
            )
        if previous and event.time_s is not None and event.time_s < previous.record.arrival_s - 1:
            raise Refused("time: this connect is older than the stay that the charger has now")
        wish = self._guess(event.charger_id, event.driver, arrival_s)
        last = self._replugged(event, arrival_s)
        if last is not None:
            wish = carried_over(wish, last.wish, last.bill.energy_kwh, last.bill.cost, arrival_s)
        record = StayRecord(
            charger_id=event.charger_id,
            session=event.session,
            arrival_s=arrival_s,
            wish=amended(wish, event, arrival_s, 0),
            max_kw=event.max_kw,
            phases=event.phases,
            driver=event.driver,
            metered_until_s=arrival_s,
            meter=open_counter(event),
            listed=is_listed,
            wishes_of=last.driver if last is not None else None,
        )
        stay = self._stay_from(record, now)
        _check_min_kw(record.wish.min_kw, stay)
        return stay

    def _replugged(self, event: Connected, arrival_s: float) -> StayRecord | None:
        """The stay whose wishes still hold, because the plug was only pulled for a moment."""
        last, demand = self._just_left.get(event.charger_id), event.demand
        states_demand = demand.energy_kwh is not None or demand.target_soc is not None
        if last is None or (states_demand and event.departure_s is not None):
            return None
        if not last.wish.need_guessed and last.bill.energy_kwh > last.wish.need_kwh - 0.1:
            return None  # If it is another car after all, it must not be left with nothing.
        is_same_driver = event.driver is None or last.driver in (None, event.driver)
        return last if is_same_driver and arrival_s - last.metered_until_s <= _REPLUG_S else None

    def admit(self, stay: Stay, now: Now) -> None:
        if stay.id in self.conditions:
            stay.set_condition(self.conditions[stay.id], now)
        self.stays[stay.id] = stay

    def remove(self, stay: Stay, now: Now) -> None:
        del self.stays[stay.id]
        self.remember_ended(stay.id, stay.record.session)
        left = self._just_left
        left.pop(stay.id, None)
        left[stay.id] = stay.record
        while left and abs(now.utc_s - next(iter(left.values())).metered_until_s) > _REPLUG_S:
            del left[next(iter(left))]

    def resume(self, record: StayRecord, now: Now) -> Stay:
        if record.max_kw is None and record.charger_id not in self.wiring.chargers:
            # It is no longer in the configuration, and still gets its receipt.
            record = replace(record, max_kw=max(record.highest_seen_kw, 1.0), listed=True)
        stay = self.stays[record.charger_id] = self._stay_from(record, now)
        stay.resume(now)
        return stay

    def set_condition(self, condition: ChargerCondition, now: Now) -> Stay | None:
        self.conditions[condition.charger_id] = condition
        if (stay := self.stays.get(condition.charger_id)) is not None:
            stay.set_condition(condition, now)
        return stay

    def _stay_from(self, record: StayRecord, now: Now) -> Stay:
        stay = Stay(record, self.wiring, now)
        self._recognise_driver(stay)
        return stay

    def amend(self, stay: Stay, event: Requested, now: Now) -> bool:
        """Applies a request. False if a newer one has already been applied."""
        record, wish = stay.record, stay.record.wish
        if event.time_s is not None and event.time_s < record.requested_at_s:
            return False
        if event.driver is not None:
            guessed = self._guess(stay.id, event.driver, record.arrival_s)
            if record.driver is None and record.wishes_of not in (None, event.driver):
                wish = guessed  # The wishes that were carried over are someone else's.
            elif wish.departure_guessed and wish.need_guessed:
                wish = replace(wish, departure_s=guessed.departure_s, need_kwh=guessed.need_kwh)
        wish = amended(wish, event, now.utc_s, stay.delivered_kwh(now))
        _check_min_kw(wish.min_kw, stay)
        stay.take_request(event, wish, now)
        self._recognise_driver(stay)
        return True

    def _guess(self, charger_id: str, tag: str | None, arrival_s: float) -> Wish:
        site = self.wiring.transformer
        sources = (self._drivers.get(tag or ""), self.wiring.chargers.get(charger_id))
        layers = [source.defaults for source in sources if source is not None]
        wish = guess(arrival_s, [*layers, site.defaults], self.timezone)
        wish = replace(wish, immediate_kwh=site.rules.immediate_kwh)
        # A habit is a better guess than the site's default, but not than one made for this driver.
        if self._history is not None and not any(layers):
            habit = self._history.guess(tag or charger_id, arrival_s)
            if habit is not None:
                return replace(wish, departure_s=habit[0], need_kwh=habit[1])
        return wish

    def _recognise_driver(self, stay: Stay) -> None:
        driver = self._drivers.get(stay.record.driver or "")
        earliness_s = self._history.earliness_s(stay.who) if self._history is not None else None
        stay.recognise_driver(
            priority=driver.priority if driver else 0,
            phases=(driver and driver.car_phases)
            or (stay.charger and stay.charger.car_phases)
            or None,
            earliness_s=earliness_s if earliness_s is not None and earliness_s[-1] > 60 else None,
        )


def _check_min_kw(min_kw: float, stay: Stay) -> None:
    if min_kw > stay.connection.max_kw:
        raise Refused(f"min_kw: must not be above the highest rate, {stay.connection.max_kw:g} kW")
