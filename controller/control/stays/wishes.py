"""What a driver wants from a stay: as stated, as changed later, or as guessed."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from controller.model.demand import Demand, grid_kwh
from controller.model.drivers import WeeklySchedule
from controller.model.errors import Refused
from controller.model.events import Connected, Requested
from controller.model.fields import MAX_STAY_DAYS
from controller.model.site import WEEKDAYS, DayDefaults, Defaults
from controller.model.time import DAY_S, to_iso

_LAST_RESORT_CLOCK, _LAST_RESORT_KWH = time(7), 20.0


@dataclass(frozen=True, slots=True)
class Wish:
    departure_s: float
    need_kwh: float
    """From the grid, since plug-in."""
    departure_guessed: bool = False
    need_guessed: bool = False
    min_kw: float = 0.0
    cost_cap: float | None = None
    charge_now: bool = False
    immediate_kwh: float = 0.0
    soc: float | None = None
    soc_at_kwh: float = 0.0
    """The energy that had been drawn when `soc` was true."""
    target_soc: float | None = None
    battery_kwh: float | None = None
    efficiency: float = 1.0
    departure_scheduled: bool = False
    """It comes from the driver's weekly schedule and follows it, as do the next two."""
    need_scheduled: bool = False
    immediate_scheduled: bool = False

    def soc_after(self, delivered_kwh: float) -> float | None:
        if self.soc is None or self.battery_kwh is None:
            return self.soc
        gained = (delivered_kwh - self.soc_at_kwh) * self.efficiency / self.battery_kwh
        return min(1.0, self.soc + gained)

    def with_soc(self, soc: float, delivered_kwh: float) -> "Wish":
        """The car's own state of charge replaces our reckoning, and the need follows it."""
        wish = replace(self, soc=soc, soc_at_kwh=delivered_kwh)
        if self.target_soc is None or self.battery_kwh is None:
            return wish
        left_kwh = grid_kwh(soc, self.target_soc, self.battery_kwh, self.efficiency)
        return replace(wish, need_kwh=delivered_kwh + left_kwh)


def configured(layers: list[Defaults | None], weekday: int) -> tuple[time | None, float | None]:
    """The default departure on that day, and its energy. Earlier layers win, key by key."""
    candidates: list[DayDefaults] = []
    for layer in filter(None, layers):
        candidates += [layer.weekday.get(WEEKDAYS[weekday], layer), layer]
    clocks = (each.departure for each in candidates if each.departure is not None)
    energies_kwh = (each.energy_kwh for each in candidates if each.energy_kwh is not None)
    return next(clocks, None), next(energies_kwh, None)


def guess(arrival_s: float, layers: list[Defaults | None], timezone: ZoneInfo) -> Wish:
    """The next default departure and its energy."""
    day = datetime.fromtimestamp(arrival_s, timezone).date()
    while True:
        clock, energy_kwh = configured(layers, day.weekday())
        clock = _LAST_RESORT_CLOCK if clock is None else clock
        energy_kwh = _LAST_RESORT_KWH if energy_kwh is None else energy_kwh
        departure_s = datetime.combine(day, clock, timezone).timestamp()
        if departure_s > arrival_s:
            return Wish(departure_s, energy_kwh, departure_guessed=True, need_guessed=True)
        day += timedelta(days=1)


def scheduled(guessed: Wish, schedule: WeeklySchedule, since_s: float, timezone: ZoneInfo) -> Wish:
    """The guess, with everything that the schedule says of a car that is there from `since_s`."""
    wish, today = guessed, datetime.fromtimestamp(since_s, timezone).date()
    for day in (today + timedelta(days=days) for days in range(8)):
        clock = schedule.departures.get(WEEKDAYS[day.weekday()])
        if clock is not None and (at_s := _earlier_s(day, clock, timezone)) > since_s:
            wish = replace(wish, departure_s=at_s, departure_guessed=False)
            wish = replace(wish, departure_scheduled=True)
            break
    if schedule.energy_kwh is not None:
        wish = replace(wish, need_kwh=schedule.energy_kwh, need_guessed=False, need_scheduled=True)
    if schedule.minimum_kwh > wish.immediate_kwh:
        wish = replace(wish, immediate_kwh=schedule.minimum_kwh, immediate_scheduled=True)
        wish = replace(wish, need_kwh=max(wish.need_kwh, schedule.minimum_kwh))
    return wish


def _earlier_s(day: date, clock: time, timezone: ZoneInfo) -> float:
    """Of the two meanings of a time at a clock change, the earlier has the car ready for both."""
    return min(datetime.combine(day, clock.replace(fold=n), timezone).timestamp() for n in (0, 1))


def rescheduled(wish: Wish, usual: Wish, site_immediate_kwh: float) -> Wish:
    """Follows a new schedule, or another driver's. What was stated for this stay is kept."""
    if wish.departure_scheduled or (wish.departure_guessed and usual.departure_scheduled):
        wish = replace(
            wish,
            departure_s=usual.departure_s,
            departure_guessed=usual.departure_guessed,
            departure_scheduled=usual.departure_scheduled,
        )
    if wish.need_scheduled or (wish.need_guessed and usual.need_scheduled):
        wish = replace(
            wish,
            need_kwh=usual.need_kwh,
            need_guessed=usual.need_guessed,
            need_scheduled=usual.need_scheduled,
        )
    is_unstated = wish.immediate_kwh == site_immediate_kwh
    if wish.immediate_scheduled or (is_unstated and usual.immediate_scheduled):
        wish = replace(
            wish, immediate_kwh=usual.immediate_kwh, immediate_scheduled=usual.immediate_scheduled
        )
        if wish.need_guessed:
            wish = replace(wish, need_kwh=max(wish.need_kwh, wish.immediate_kwh))
    return wish


def nothing_until(departure_s: float) -> Wish:
    """For the car of a blocked driver."""
    return Wish(departure_s, 0.0)


def carried_over(guessed: Wish, last: Wish, drawn_kwh: float, cost: float, now_s: float) -> Wish:
    """What is left of the last stay's wish, for a car whose plug was pulled and put back."""
    wish = replace(
        guessed,
        min_kw=last.min_kw,
        cost_cap=None if last.cost_cap is None else last.cost_cap - cost,
        charge_now=last.charge_now,
        immediate_kwh=max(last.immediate_kwh - drawn_kwh, 0.0),
        immediate_scheduled=False,
    )
    if not last.departure_guessed and last.departure_s > now_s:
        wish = replace(wish, departure_s=last.departure_s, departure_guessed=False)
        wish = replace(wish, departure_scheduled=last.departure_scheduled)
    if last.need_guessed:
        return wish
    return replace(
        wish,
        need_kwh=max(last.need_kwh - drawn_kwh, 0.0),
        need_guessed=False,
        need_scheduled=False,
        soc=last.soc_after(drawn_kwh),
        target_soc=last.target_soc,
        battery_kwh=last.battery_kwh,
        efficiency=last.efficiency,
    )


def amended(
    wish: Wish, event: Connected | Requested, earliest_s: float, delivered_kwh: float
) -> Wish:
    """The wish with everything that the event states; `Refused` if that is impossible."""
    if event.departure_s is not None:
        if event.departure_s <= earliest_s:
            raise Refused(f"departure: {to_iso(event.departure_s)} has already passed")
        if event.departure_s > earliest_s + MAX_STAY_DAYS * DAY_S:
            raise Refused(f"departure: is more than {MAX_STAY_DAYS} days away")
        wish = replace(wish, departure_s=event.departure_s, departure_guessed=False)
        wish = replace(wish, departure_scheduled=False)
    if event.immediate_kwh is not None:
        wish = replace(wish, immediate_kwh=event.immediate_kwh, immediate_scheduled=False)
    if isinstance(event, Requested) and event.charge_now is not None:
        wish = replace(wish, charge_now=event.charge_now)
    return _with_demand(wish, event.demand, delivered_kwh)


def _with_demand(wish: Wish, demand: Demand, delivered_kwh: float) -> Wish:
    if demand.energy_kwh is not None and demand.target_soc is not None:
        raise Refused("energy_kwh: give either it or target_soc, not both")
    soc = wish.soc_after(delivered_kwh) if demand.soc is None else demand.soc
    wish = replace(wish, **demand.model_dump(exclude_none=True, exclude={"energy_kwh"}))
    if demand.energy_kwh is not None or demand.target_soc is not None:
        wish = replace(wish, need_scheduled=False)
    if demand.energy_kwh is not None:
        wish = replace(wish, need_kwh=demand.energy_kwh, need_guessed=False, target_soc=None)
    elif demand.target_soc is not None:
        if soc is None or wish.battery_kwh is None:
            missing = "soc" if soc is None else "battery_kwh"
            raise Refused(f"{missing}: is required with target_soc; add it")
        wish = replace(wish, need_guessed=False)
    return wish if soc is None else wish.with_soc(soc, delivered_kwh)
