"""A wish that is partly a guess: what is known of it, and how the rest follows the stay."""

from dataclasses import replace

from controller.control.stays.wishes import Wish, configured
from controller.model.site import Defaults
from controller.model.time import DAY_S, HOUR_S
from controller.planning.forecast.habits import Known, Outcomes
from controller.planning.forecast.outlook import Outlook

_GUESS_LASTS_S = 1200.0
"""A guessed demand is never used up before the next plan has guessed again."""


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


def revised(
    wish: Wish, outcomes: Outcomes, outlook: Outlook, delivered_kwh: float, *, seems_full: bool
) -> Wish:
    """The wish with its guesses made anew. What was stated or set stays."""
    if wish.need_guessed:
        left_kwh = max(outlook.likely_kwh, outlook.rate_kw * _GUESS_LASTS_S / HOUR_S)
        need_kwh = max(delivered_kwh + left_kwh, wish.immediate_kwh)
        wish = replace(wish, need_kwh=delivered_kwh if seems_full else need_kwh)
    if wish.departure_guessed and outcomes.known.departure_s is None:
        charging_s = max(wish.need_kwh - delivered_kwh, 0.0) / outlook.rate_kw * HOUR_S
        ready_s = outlook.made_s + charging_s + HOUR_S
        likely_s = min(outlook.likely_departure_s, ready_s + DAY_S)
        departure_s = round(max(likely_s, ready_s + outlook.safe_wait_s) / HOUR_S) * HOUR_S
        if outcomes.site_stays or departure_s > wish.departure_s:
            wish = replace(wish, departure_s=departure_s)
    return wish
