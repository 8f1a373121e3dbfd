"""Booking a charger's messages to a stay's energy counter and bill."""

from typing import NamedTuple

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.energy_counter import STANDBY_KW, EnergyMeter, Interval
from controller.model.events import Connected, Disconnected, Telemetry
from controller.model.time import HOUR_S

# A car may take 15 % plus 2 A more than it is offered, on three phases at 253 V.
_OVERDRAW = 1.15 * 253 / 230
_OVERDRAW_KW = 2 * 3 * 0.253
_SLOWEST_REPORT_S = 960.0
"""A longer gap is a silence, in which the charger may have ignored or lost its limit."""
_SLOWEST_CHARGE_KW = 6 * 0.23
_MOST_SPANS = 4

_Spans = tuple[tuple[float, float], ...]


class Drawn(NamedTuple):
    """What power reports and offers say of the time since the stay was last metered."""

    seconds: float
    likely_kwh: float
    """The last reported power, held until the next report and capped by the offers in force."""
    offered_kwh: float
    """The integral of the car's ceiling: the most that it drew if it obeyed."""
    rated_kw: float
    """The most that the charger can deliver, whatever it is told."""


def open_counter(event: Connected) -> EnergyMeter:
    return EnergyMeter(counter_proven=event.time_s is not None)


def book_energy(
    counter: EnergyMeter,
    bill: Bill,
    event: Telemetry | Disconnected,
    drawn: Drawn,
    need_kwh: float,
    book: PriceBook,
    utc_s: float,
) -> None:
    """Brings the counter and the bill up to `utc_s`. A disconnect closes the counter."""
    final = isinstance(event, Disconnected)
    power_kw = 0.0 if isinstance(event, Disconnected) else max(event.power_kw, 0.0)
    before_kw, booked_kwh = counter.power_kw, counter.booked_kwh
    interval = _interval(drawn, before_kw, power_kw, is_first=not counter.origins)
    if isinstance(event, Telemetry) and event.may_have_restarted:
        interval = interval._replace(may_have_restarted=True)
    counts_on = counter.unit_confirmed and (event.energy_kwh or 0.0) > counter.counter_kwh
    if counts_on and drawn.seconds > _SLOWEST_REPORT_S:
        # The car may have paused in the silence, or the clock was set across a restart.
        interval = interval._replace(least_kwh=0.0)
    counter.add_interval(interval, power_kw)
    if event.energy_kwh is not None:
        # In mid-stay, a counter that has proved nothing must not be able to end the charge.
        head_start_kwh = need_kwh * (1.1 if final else 0.9)
        counter.add_value(event.energy_kwh, event.counter_starts_kwh, interval, head_start_kwh)
    if final:
        counter.close(has_final_value=event.energy_kwh is not None)

    start_s, more_kwh = utc_s - drawn.seconds, counter.energy_kwh - bill.energy_kwh
    earlier = counter.offered_spans_s
    if earlier and more_kwh > _OVERDRAW * max(before_kw, power_kw) * drawn.seconds / HOUR_S:
        # The power does not explain this step, so the counter may have been gathering it.
        spans = _latest(_joined(earlier, start_s, utc_s, drawn), more_kwh, drawn.seconds)
    else:
        spans = (_drawing_span(start_s, utc_s, more_kwh, before_kw, power_kw),)
    bill.bring_to(counter.energy_kwh, spans, book)
    has_stepped = counter.booked_kwh != booked_kwh
    counter.offered_spans_s = () if has_stepped else _joined(earlier, start_s, utc_s, drawn)


def _interval(drawn: Drawn, before_kw: float, after_kw: float, *, is_first: bool) -> Interval:
    hours, reported_kw = drawn.seconds / HOUR_S, max(before_kw, after_kw)
    most_kw = max(drawn.rated_kw, reported_kw) * _OVERDRAW + _OVERDRAW_KW
    least_kwh = min(min(before_kw, after_kw) * hours, drawn.likely_kwh)
    if is_first or drawn.seconds > _SLOWEST_REPORT_S:
        likely_kwh = min(drawn.likely_kwh, drawn.offered_kwh)
        least_kwh, allowed_kwh = min(least_kwh, likely_kwh), most_kw * hours
    else:
        likely_kwh = min(drawn.likely_kwh, max(drawn.offered_kwh, least_kwh))
        allowed_kwh = max(drawn.offered_kwh, reported_kw * hours) * _OVERDRAW + _OVERDRAW_KW * hours
    return Interval(drawn.seconds, least_kwh, likely_kwh, allowed_kwh, most_kw)


def _drawing_span(
    start_s: float, end_s: float, energy_kwh: float, before_kw: float, after_kw: float
) -> tuple[float, float]:
    """A car that charged at only one end of a gap drew its energy next to that end."""
    if energy_kwh > 0 and after_kw <= STANDBY_KW < before_kw:
        return start_s, min(start_s + energy_kwh / before_kw * HOUR_S, end_s)
    if energy_kwh > 0 and before_kw <= STANDBY_KW < after_kw:
        return max(end_s - energy_kwh / after_kw * HOUR_S, start_s), end_s
    return start_s, end_s


def _joined(spans: _Spans, start_s: float, end_s: float, drawn: Drawn) -> _Spans:
    """Adds the latest interval, if the car was free to charge in it."""
    if drawn.offered_kwh * HOUR_S <= STANDBY_KW * drawn.seconds:
        return spans
    if spans and spans[-1][0] <= start_s <= spans[-1][1] + 1:
        return (*spans[:-1], (spans[-1][0], end_s))
    return (*spans, (start_s, end_s))[-_MOST_SPANS:]


def _latest(spans: _Spans, energy_kwh: float, least_s: float) -> _Spans:
    """As much of the end of the spans as the slowest charge needs for the energy."""
    left_s = max(energy_kwh / _SLOWEST_CHARGE_KW * HOUR_S, least_s)
    found = []
    for start_s, end_s in reversed(spans):
        if left_s > 0:
            found.append((max(start_s, end_s - left_s), end_s))
        left_s -= end_s - start_s
    return tuple(reversed(found))
