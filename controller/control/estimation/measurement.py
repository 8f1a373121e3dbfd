"""What one report says of a car's power, of the current on each terminal, and of its phases."""

from typing import NamedTuple

from controller.model.connection import ConnectionLimits

Draw = tuple[float, ...]
"""The power in kW, then the amperes on each of the charger's three terminals."""
NO_DRAW: Draw = (0.0, 0.0, 0.0, 0.0)

DRAWING_KW = 0.1
STANDBY_KW = 0.35
"""A car's own electronics may take this much whatever it is offered."""
STALEST_POWER_S = 60.0
"""A charger may repeat an old power for this long."""
UNHEARD_STOP_S = STALEST_POWER_S + 70.0
"""A car that has stopped may say that it draws for this long: stale power, and seldom reported."""
HIGHEST_VOLTAGE = 1.1
LOWEST_VOLTAGE = 0.9
_TAKES_ITS_OFFER = 0.98
_PHASE_IN_USE_A = 1.0
_ENOUGH_TO_TELL_PHASES_A = 4.0
_FEWER_PHASES_FOR_S = 120.0
"""Many cars start on one phase, and add the others within this time."""


# Written out, because these two run for every report of every car.
def highest(one: Draw, other: Draw) -> Draw:
    (p, a, b, c), (q, x, y, z) = one, other
    return p if p > q else q, a if a > x else x, b if b > y else y, c if c > z else z


def lowest(one: Draw, other: Draw) -> Draw:
    (p, a, b, c), (q, x, y, z) = one, other
    return p if p < q else q, a if a < x else x, b if b < y else y, c if c < z else z


class Measurement(NamedTuple):
    power_kw: float
    current_a: float
    """The least that the busiest terminal carries."""
    low: Draw
    high: Draw
    has_currents: bool = False


def measure(
    power_kw: float,
    current_a: tuple[float, ...] | None,
    offers_a: tuple[float, float],
    connection: ConnectionLimits,
    voltage_ratio: float,
    *,
    is_balanced: bool,
) -> Measurement:
    """Without a current for each terminal, the power only bounds them.

    `offers_a` are the latest offer, and the highest that may be in force.
    """
    latest_a, offered_a = offers_a
    wires, each_a = connection.live_wires, power_kw * connection.a_per_kw
    if not connection.kw_per_a:
        # The wiring of an unlisted client is unknown, unless it uses all three phases.
        low_a = each_a / voltage_ratio * (wires == 3 and is_balanced)
        return Measurement(power_kw, each_a, (power_kw, *[low_a] * 3), (power_kw, *[each_a] * 3))
    most_a = max(current_a) if current_a else 0.0
    if current_a and most_a >= each_a / 2:
        if wires == 1 or len(current_a) > 1:
            by_terminal = (most_a, most_a, 0.0) if wires == 1 else (*current_a, 0.0)[:3]
            draw = (power_kw, *(max(each, 0.0) for each in by_terminal))
            return Measurement(power_kw, most_a, draw, draw, has_currents=True)
        least_a = most_a
    else:
        least_a = each_a / HIGHEST_VOLTAGE
        most_a = min(wires * each_a / LOWEST_VOLTAGE, max(offered_a, least_a))
    first_a = min(each_a / voltage_ratio, most_a, max(latest_a, least_a))
    if first_a < _TAKES_ITS_OFFER * latest_a:
        first_a = least_a  # Nothing tells how much of its power is due to a high voltage.
    first_a *= power_kw > STANDBY_KW
    others_a = first_a if is_balanced else max(wires * first_a - (wires - 1) * most_a, 0.0)
    low = (power_kw, first_a, others_a, others_a)
    return Measurement(power_kw, least_a, low, (power_kw, most_a, most_a, most_a))


class PhaseObserver:
    """How many phases a car on a three-phase charger uses."""

    def __init__(self) -> None:
        self._seen = (0, 0.0)
        """The count that the reports have shown without a break, and since when."""

    def observe(
        self,
        power_kw: float,
        current_a: tuple[float, ...] | None,
        offered_a: float,
        volts: float,
        started_s: float,
        now_s: float,
    ) -> tuple[int, bool]:
        """The phases that this report shows, and whether the car will surely use no more."""
        total_a, count = power_kw * 1000 / volts, 0
        if current_a and max(current_a) >= _ENOUGH_TO_TELL_PHASES_A:
            if len(current_a) > 1:
                count = max(n for n, amps in enumerate(current_a, 1) if amps > _PHASE_IN_USE_A)
            else:
                count = min(round(total_a / current_a[0]), 3)
        elif offered_a and total_a > 2.5 * offered_a:
            count = 3
        if count != self._seen[0] or self._seen[1] < started_s:
            self._seen = (count, now_s)
        return count, count == 3 or (count > 0 and now_s - self._seen[1] >= _FEWER_PHASES_FOR_S)
