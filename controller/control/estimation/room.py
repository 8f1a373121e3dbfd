"""The room under each limit: its maximum less the base load. `estimate` changes nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.control.estimation.falls import base_if_cars_fell
from controller.control.estimation.load_history import LoadHistory, Meter
from controller.control.estimation.readings import highest_base
from controller.model.phasors import ByPhase
from controller.model.site import Transformer
from controller.model.status import MeterState
from controller.model.wiring import PHASE_PAIRS, POWER_LIMIT, Limit, Wiring

_LAST_BASE_COUNTS_S = 900.0
_NOISE_MARGIN = 1.5
_MOST_HIDDEN_PER_A = 2.0
"""Enough for a base load at 70° from the cars."""


@dataclass(slots=True)
class Room:
    """Loads are by limit and rooms by constraint, each in its own unit."""

    meter: MeterState
    usual_base: list[float]
    grid_limit_kw: float
    base: list[float | None] = field(default_factory=list)
    """None while the limit's meter is silent or not believed."""
    measured: list[float | None] = field(default_factory=list)
    to_keep: list[float] = field(default_factory=list)
    """Cars are lowered until their offers fit this."""
    to_raise: list[float] = field(default_factory=list)
    """Cars are raised only while all ceilings fit this. It assumes the worst of a reading."""
    for_fallbacks: list[float] = field(default_factory=list)
    imbalance_a: list[float] = field(default_factory=list)
    """By `PHASE_PAIRS`: how much more the cars may draw on the first phase than on the second."""
    is_overloaded: bool = False
    below_peak_kw: float = math.inf
    """What the cars may draw without raising the month's peak charge."""


def estimate(
    history: LoadHistory, expected_kw: tuple[float, float], grid_limit_kw: float, now_s: float
) -> Room:
    """`expected_kw` is the configured base load, and how much that rises within a minute."""
    site, main = history.site, history.meters[None]
    main_trouble = meter_trouble(main, site, now_s)
    state: MeterState = "ok" if main_trouble is None else "silent" if site.metered else "none"
    room = Room(state, list(history.usual_base), grid_limit_kw)
    a_per_kw = 1000 / site.phase_voltage * site.base_phase_share
    main_kw = (0.0, 0.0)
    for circuit_id, meter in history.meters.items():
        trouble = main_trouble if meter is main else meter_trouble(meter, site, now_s)
        is_sound = trouble is None
        is_doubted = is_sound and meter.check.is_in_doubt
        is_heard = is_sound or trouble == meter.check.trouble
        for index in meter.limits:
            limit, reading = history.wiring.limits[index], meter.latest.get(index)
            maximum = limit.maximum if limit.phase else min(limit.maximum, grid_limit_kw)
            per_kw = 0.0 if circuit_id else a_per_kw if limit.phase else 1.0
            has_meter = limit.circuit.has_meter if limit.circuit else site.metered
            if reading is not None and (is_sound or has_meter):
                likely, worst = _measured_base(history, meter, index, now_s)
            elif limit.circuit is not None:
                likely = worst = 0.0 if has_meter else limit.circuit.base_current_a
            elif limit.phase:
                likely, worst = main_kw[0] * per_kw, main_kw[1] * per_kw
            else:
                likely = worst = 0.0 if has_meter else expected_kw[0]
            main_kw = (likely, worst) if index == POWER_LIMIT else main_kw
            measured = reading.values[index][1] if reading is not None and is_sound else None
            room.measured.append(measured)
            room.is_overloaded |= measured is not None and measured > maximum

            # The installer vouches for the blind limit, but not under a grid operator's limit.
            heard_s = meter.readings[-1].latest_s if meter.readings else now_s
            is_recent = now_s - heard_s < _LAST_BASE_COUNTS_S or maximum < limit.maximum
            blind = min(_blind_limit(site, limit), _left(maximum, likely if is_recent else 0.0))
            room.for_fallbacks.append(blind)
            # The test of a value that stands still goes on while the meter is not believed.
            probe = math.inf
            if is_heard and index in meter.check.channels:
                probe = meter.check.channels[index].standstill.probe_room
            if has_meter and not is_sound:
                room.base.append(None)
                room.to_keep.append(min(blind, probe))
                room.to_raise.append(min(blind, probe))
                continue
            # Cars come down before an expected rise, not after it.
            rise = expected_kw[1] * per_kw
            room.base.append(likely)
            room.to_keep.append(min(_left(maximum, likely + rise), probe))
            room.to_raise.append(0.0 if is_doubted else _left(maximum, worst + rise))
    if len(history.wiring.constraints) > len(room.base):
        _add_constraints(room, history)
    return room


def _add_constraints(room: Room, history: LoadHistory) -> None:
    """Those beyond the limits' own: further facets, primary sides and the imbalance."""
    wiring = history.wiring
    by_limit = np.array([room.to_keep, room.to_raise, room.for_fallbacks]).T
    room.to_keep, room.to_raise, room.for_fallbacks = wiring.constraint_room(by_limit).T.tolist()
    for index, constraint in enumerate(wiring.constraints):
        limit, facet = constraint.limit, constraint.facet
        if facet is None or limit is None or room.measured[limit] is None:
            continue
        circuit_id = constraint.circuit.id if constraint.circuit else None
        reading = history.meters[circuit_id].latest[limit]
        base = constraint.maximum - by_limit[limit, 1]
        hidden = _hidden_by_angle(reading.cars.phasor("floor", limit), facet, base)
        room.to_raise[index] = max(room.to_raise[index] - hidden, 0.0)
        if limit in reading.cars_in_overload:
            hidden = _hidden_by_angle(reading.cars.phasor("high", limit), facet, base)
            room.to_keep[index] = max(room.to_keep[index] - hidden, 0.0)
    if wiring.imbalance:
        room.imbalance_a = imbalance_room_a(wiring, room, room.base)


def _hidden_by_angle(cars: complex, facet: ByPhase, base: float) -> float:
    """The reading less the cars is all of the base load only if both have the same angle.

    So on each facet the whole reading counts, unless the base load is too small to turn it.
    """
    return float(min(max(abs(cars) - (sum(facet) * cars).real, 0.0), _MOST_HIDDEN_PER_A * base))


def imbalance_room_a(wiring: Wiring, room: Room, base: Sequence[float | None]) -> list[float]:
    """By `PHASE_PAIRS`. A measured base load counts against the cars, and never for them."""
    site, base_a = wiring.transformer, [0.0] * 3
    if site.max_current_a is not None and None not in room.measured[1:4]:
        base_a = [each or 0.0 for each in base[1:4]]
    most_a = site.max_imbalance_a or math.inf
    return [most_a - max(base_a[high] - base_a[low], 0.0) for high, low in PHASE_PAIRS]


def meter_trouble(meter: Meter, site: Transformer, now_s: float) -> tuple[str, float] | None:
    """What is wrong with the meter, and since when. The text is empty if it is silent."""
    oldest_s = now_s - site.meter_timeout_s
    if not meter.readings or meter.readings[-1].latest_s < oldest_s:
        return "", meter.readings[-1].latest_s if meter.readings else -math.inf
    for reading in meter.latest.values():
        if reading.latest_s < oldest_s:
            return "its readings no longer have currents", reading.latest_s
    return meter.check.trouble


def _measured_base(
    history: LoadHistory, meter: Meter, index: int, now_s: float
) -> tuple[float, float]:
    """The likely base load, and the highest that the latest reading allows."""
    reading, check = meter.latest[index], meter.check
    likely, channel = history.base(meter, index), check.channels[index]
    timeout_s = history.site.meter_timeout_s
    believed = channel.least_base(timeout_s, now_s)
    worst = max(highest_base(meter.readings, reading, index), likely, believed)
    worst = max(worst, channel.base_if_cars_err)
    if falls := meter.falls.get(index):
        worst = max(worst, base_if_cars_fell(falls, reading, index))
    if index == POWER_LIMIT and not channel.is_dead:
        # A dead current sensor takes its phase out of the power too.
        for phase in meter.limits[1:]:
            if phase in check.channels and check.channels[phase].is_dead:
                lost_a = check.channels[phase].least_base(timeout_s, now_s)
                lost_a += reading.cars.floor[phase]
                worst += max(lost_a, 0.0) * history.site.phase_voltage / 1000
    # With this margin, noise alone does not take an offer up and down.
    worst += _NOISE_MARGIN * channel.jitter.size * channel.jitter.is_usual
    return max(likely, believed) if check.fault else likely, worst


def _left(maximum: float, base: float) -> float:
    """Export earns no extra room: a cloud takes it away faster than cars can follow."""
    return max(maximum - max(base, 0.0), 0.0)


def _blind_limit(site: Transformer, limit: Limit) -> float:
    if limit.circuit is None:
        return limit.maximum if limit.phase else site.blind_limit_kw
    return limit.circuit.blind_current_a if limit.circuit.has_meter else limit.maximum
