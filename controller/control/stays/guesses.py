"""A wish that is partly a guess: what is known of it, and how the rest follows the stay."""

import math
from dataclasses import replace
from typing import NamedTuple

from controller.control.stays.wishes import Wish, configured
from controller.model.site import Defaults
from controller.model.time import DAY_S, HOUR_S
from controller.planning.forecast.habits import Known, Outcomes
from controller.planning.forecast.outlook import Outlook, outlook

_MUCH_FASTER = 1.25
_GUESS_LASTS_S = 1200.0
"""A guessed demand is never used up before the next plan has guessed again."""


class Progress(NamedTuple):
    delivered_kwh: float
    likely_kw: float
    seems_full: bool
    has_its_need: bool


class Guesses:
    """What the site's past stays say of one stay."""

    def __init__(self) -> None:
        self.outcomes: Outcomes | None = None
        """How the stay may turn out; None if its wish can be taken as it stands."""
        self.outlook: Outlook | None = None
        self.usual_kw = 0.0

    def take_habits(self, outcomes: Outcomes | None, usual_kw: float) -> None:
        self.outcomes, self.usual_kw = outcomes, usual_kw
        self.outlook = self.outlook if outcomes else None

    def review(self, wish: Wish, progress: Progress, accepted_risk: float, utc_s: float) -> Wish:
        """Guesses anew, and returns the wish with those guesses. What was stated or set stays."""
        outcomes = self.outcomes
        if outcomes is None or (outcomes.known.departure_s or math.inf) <= utc_s:
            self.outlook = None
            return wish
        self.outlook = outlook(
            outcomes, progress.delivered_kwh, progress.likely_kw, accepted_risk, utc_s
        )
        return _revised(wish, outcomes, self.outlook, progress)

    def are_outdated(self, wish: Wish, progress: Progress, utc_s: float) -> bool:
        if self.outlook is None:
            return False
        if wish.need_guessed and progress.seems_full != progress.has_its_need:
            return True
        is_overdue = wish.departure_s <= utc_s
        return is_overdue or progress.likely_kw > _MUCH_FASTER * self.outlook.rate_kw


def known_of(
    wish: Wish, arrival_s: float, own: list[Defaults | None], site: Defaults | None, weekday: int
) -> Known:
    """`own` are the defaults of the driver and the charger. `weekday` is that of the departure."""
    own_clock, own_kwh = configured(own, weekday)
    clock, energy_kwh = configured([*own, site], weekday)
    return Known(
        arrival_s,
        departure_s=wish.departure_s if clock is not None or not wish.departure_guessed else None,
        departure_is_own=own_clock is not None or not wish.departure_guessed,
        stated_kwh=None if wish.need_guessed else wish.need_kwh,
        configured_kwh=energy_kwh,
        energy_is_own=own_kwh is not None,
    )


def _revised(wish: Wish, outcomes: Outcomes, outlook: Outlook, progress: Progress) -> Wish:
    delivered_kwh = progress.delivered_kwh
    if wish.need_guessed:
        left_kwh = max(outlook.likely_kwh, outlook.rate_kw * _GUESS_LASTS_S / HOUR_S)
        need_kwh = max(delivered_kwh + left_kwh, wish.immediate_kwh)
        wish = replace(wish, need_kwh=delivered_kwh if progress.seems_full else need_kwh)
    if wish.departure_guessed and outcomes.known.departure_s is None:
        charging_s = max(wish.need_kwh - delivered_kwh, 0.0) / outlook.rate_kw * HOUR_S
        ready_s = outlook.made_s + charging_s + HOUR_S
        likely_s = min(outlook.likely_departure_s, ready_s + DAY_S)
        departure_s = round(max(likely_s, ready_s + outlook.safe_wait_s) / HOUR_S) * HOUR_S
        if outcomes.site_stays or departure_s > wish.departure_s:
            wish = replace(wish, departure_s=departure_s)
    return wish
