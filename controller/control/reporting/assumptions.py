"""What a plan assumes where its driver has not said, in words."""

from collections.abc import Callable

from controller.control.stays.stay import Stay


def what_was_assumed(stay: Stay, clock: Callable[[float], str]) -> str | None:
    wish, outcomes = stay.record.wish, stay.guesses.outcomes
    assumed = []
    if wish.need_guessed:
        assumed.append(f"about {wish.need_kwh:.0f} kWh")
    is_set = outcomes is None or outcomes.known.departure_s is not None
    if wish.departure_guessed and (is_set or (outcomes and outcomes.site_stays)):
        source = "the configured" if is_set else "a"
        assumed.append(f"{source} departure at {clock(wish.departure_s)}")
    if outcomes is not None and outcomes.site_stays:
        own = f"{outcomes.own_stays} of them this car's"
        basis = f"{outcomes.site_stays} similar past stays, {own}"
        if not assumed:
            return f"It allows for an earlier departure, going by {basis}."
        return f"It assumes {' and '.join(assumed)}, going by {basis}."
    return f"It assumes {' and '.join(assumed)}, as nothing else is known." if assumed else None
