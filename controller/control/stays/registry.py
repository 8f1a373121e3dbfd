"""Which stays exist. Duplicate, late and reordered messages are sorted out here."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from controller.control.billing.metering import open_counter
from controller.control.stays.guesses import known_of
from controller.control.stays.record import StayRecord
from controller.control.stays.stay import Stay
from controller.control.stays.wishes import (
    Wish,
    amended,
    carried_over,
    guess,
    rescheduled,
    scheduled,
)
from controller.model.drivers import NO_DRIVERS, Account, Directory, tag_key
from controller.model.errors import Refused
from controller.model.events import ChargerCondition, Connected, Requested
from controller.model.fields import MAX_STAY_DAYS
from controller.model.site import Defaults, Driver
from controller.model.time import DAY_S, Now
from controller.model.wiring import Wiring
from controller.planning.forecast.habits import possible_outcomes, usual_kw
from controller.planning.forecast.history import History

REMEMBERED_SESSIONS = 10_000
_REPLUG_S = 90.0
_CLOCK_STEP_S = 5.0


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
        self.directory = NO_DRIVERS
        self._drivers: dict[str, Driver] = {}
        self.reconfigure(wiring, drivers)
        self._ended: dict[tuple[str, str], None] = {}
        self._just_left: dict[str, StayRecord] = {}
        """By charger, oldest first."""
        self._clock_offset_s: float | None = None

    def reconfigure(self, wiring: Wiring, drivers: Sequence[Driver]) -> list[Stay]:
        """Returns the stays whose charger or `[[driver]]` has changed. They keep their wishes."""
        chargers, self.wiring = self.wiring.chargers, wiring
        before, self._drivers = self._drivers, {tag_key(it.tag): it for it in reversed(drivers)}
        changed = []
        for stay in self.stays.values():
            key = tag_key(stay.record.driver or "")
            was = (chargers.get(stay.id), before.get(key))
            if was != (wiring.chargers.get(stay.id), self._drivers.get(key)):
                self._recognise_driver(stay)
                changed.append(stay)
        return changed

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
        tag = self._spelling(event.driver)
        account = self.directory.of_stay(tag, site.id, event.charger_id)
        wish = self._usual(event.charger_id, tag, account, arrival_s)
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
            driver=tag,
            driver_id=account.id if account else None,
            metered_until_s=arrival_s,
            meter=open_counter(event),
            listed=is_listed,
            wishes_of=last.driver if last is not None else None,
            changed_by_bay_code=last is not None and last.changed_by_bay_code,
        )
        stay = self._stay_from(record, now)
        _check_min_kw(record.wish.min_kw, stay)
        _assign(stay, account, record.wish)
        return stay

    def _replugged(self, event: Connected, arrival_s: float) -> StayRecord | None:
        """The stay whose wishes still hold, because the plug was only pulled for a moment."""
        last, demand = self._just_left.get(event.charger_id), event.demand
        states_demand = demand.energy_kwh is not None or demand.target_soc is not None
        if last is None or (states_demand and event.departure_s is not None):
            return None
        if not last.wish.need_guessed and last.bill.energy_kwh > last.wish.need_kwh - 0.1:
            return None  # If it is another car after all, it must not be left with nothing.
        is_same_driver = not _differ(last.driver, event.driver)
        account = self.directory.of_stay(event.driver, self.wiring.transformer.id, last.charger_id)
        is_another = account is not None and account.id != last.driver_id
        if account is not None and is_another and (last.driver_id or account.link_secret):
            return None  # Nobody else may set the wishes of a driver who has their own link.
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
        record = record.resumed_at(now.utc_s)
        if record.max_kw is None and record.charger_id not in self.wiring.chargers:
            # It is no longer in the configuration, and still gets its receipt.
            record = replace(record, max_kw=max(record.highest_seen_kw, 1.0), listed=True)
        stay = self.stays[record.charger_id] = self._stay_from(record, now)
        stay.resume(now)
        return stay

    def follow_clock(self, now: Now) -> list[Stay]:
        """Returns the stays to store again, if the system clock has just been set.

        A record dated by the old clock would give the next process a wrong outage.
        """
        before_s, self._clock_offset_s = self._clock_offset_s, now.utc_s - now.steady_s
        step_s = 0.0 if before_s is None else self._clock_offset_s - before_s
        if abs(step_s) <= _CLOCK_STEP_S:
            return []
        for stay in self.stays.values():
            stay.follow_clock(step_s, now)
        return list(self.stays.values())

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
        record, wish = stay.record, stay.record.wish_before_block or stay.record.wish
        account = self.directory.get(record.driver_id)
        if event.by_bay_code and account is not None and account.link_secret:
            raise Refused("link: this stay can be changed only through its driver's own link")
        if event.time_s is not None and event.time_s < record.requested_at_s:
            return False
        if (tag := self._spelling(event.driver)) is not None:
            event = replace(event, driver=tag)
            if record.driver is None or _differ(record.driver, tag):
                account = self.directory.with_tag(tag)
            wish = self._for_driver(stay, wish, tag, account)
        elif record.wish_before_block is not None:
            raise Refused("driver: is blocked, so the car gets nothing; ask the operator")
        wish = amended(wish, event, now.utc_s, stay.delivered_kwh(now))
        _check_min_kw(wish.min_kw, stay)
        stay.take_request(event, wish, now)
        _assign(stay, account, wish)
        self._recognise_driver(stay)
        return True

    def _for_driver(self, stay: Stay, wish: Wish, tag: str, account: Account | None) -> Wish:
        """The wish of a stay whose tag is shown after plug-in."""
        record = stay.record
        usual = self._usual(stay.id, tag, account, record.arrival_s)
        if record.driver is None and _differ(record.wishes_of, tag):
            return usual  # The wishes that were carried over are someone else's.
        is_new = account is not None and account.id != record.driver_id
        if account is not None and is_new and account.link_secret and record.changed_by_bay_code:
            return usual
        wish = rescheduled(wish, usual, stay.site.rules.immediate_kwh)
        if wish.departure_guessed and wish.need_guessed:
            return replace(wish, departure_s=usual.departure_s, need_kwh=usual.need_kwh)
        return wish

    def take_directory(self, directory: Directory, now: Now) -> list[Stay]:
        """Returns the stays that a change to their driver has changed."""
        before, self.directory, changed = self.directory, directory, []
        for stay in self.stays.values():
            record = stay.record
            # A stay keeps its driver even if their tag or bay is given to another meanwhile.
            account = directory.get(record.driver_id) or directory.of_stay(
                record.driver, stay.site.id, stay.id
            )
            was = (record.driver_id, record.wish, stay.priority, record.phases)
            if account == before.get(record.driver_id) and (account or not record.driver_id):
                continue
            usual = self._usual(stay.id, record.driver, account, record.arrival_s)
            wish = record.wish_before_block or record.wish
            _assign(stay, account, rescheduled(wish, usual, stay.site.rules.immediate_kwh))
            self._recognise_driver(stay)
            if was != (record.driver_id, record.wish, stay.priority, record.phases):
                stay.outdate_plan(now)
                changed.append(stay)
        return changed

    def _spelling(self, tag: str | None) -> str | None:
        """A known tag as the operator wrote it, whatever case the charger reports it in."""
        if tag is None:
            return None
        listed = self._drivers.get(tag_key(tag))
        return self.directory.spelling(tag) or (listed.tag if listed else tag)

    def _usual(
        self, charger_id: str, tag: str | None, account: Account | None, arrival_s: float
    ) -> Wish:
        """The wish of a car that states nothing."""
        site = self.wiring.transformer
        wish = guess(
            arrival_s, [*self._own_defaults(charger_id, tag), site.defaults], self.timezone
        )
        wish = replace(wish, immediate_kwh=site.rules.immediate_kwh)
        if account is None:
            return wish
        since_s = max(arrival_s, account.scheduled_s)
        return scheduled(wish, account.schedule, since_s, self.timezone)

    def _own_defaults(self, charger_id: str, tag: str | None) -> list[Defaults | None]:
        sources = (self._drivers.get(tag_key(tag or "")), self.wiring.chargers.get(charger_id))
        return [source.defaults for source in sources if source is not None]

    def _recognise_driver(self, stay: Stay) -> None:
        listed = self._drivers.get(tag_key(stay.record.driver or ""))
        known = [each for each in (self.directory.get(stay.record.driver_id), listed) if each]
        phases = (each.car_phases for each in (*known, stay.charger) if each and each.car_phases)
        stay.recognise_driver(max((each.priority for each in known), default=0), next(phases, None))
        record, history = stay.record, self._history
        weekday = datetime.fromtimestamp(record.wish.departure_s, self.timezone).weekday()
        own, site = self._own_defaults(stay.id, record.driver), self.wiring.transformer.defaults
        given = known_of(record.wish, record.arrival_s, own, site, weekday)
        rate_kw = usual_kw(history, stay.who) if history is not None else 0.0
        stay.guesses.take_habits(possible_outcomes(history, stay.who, given), rate_kw)


def _assign(stay: Stay, account: Account | None, wish: Wish) -> None:
    stay.assign(account.id if account else None, wish, is_blocked=bool(account and account.blocked))


def _differ(tag: str | None, other: str | None) -> bool:
    """Both are known, and they are not the same."""
    return tag is not None and other is not None and tag_key(tag) != tag_key(other)


def _check_min_kw(min_kw: float, stay: Stay) -> None:
    if min_kw > stay.connection.max_kw:
        raise Refused(f"min_kw: must not be above the highest rate, {stay.connection.max_kw:g} kW")
