"""The room under each limit: its maximum less the base load. `estimate` changes nothing."""

import math
from dataclasses import dataclass, field

from controller.control.estimation.falls import base_if_cars_fell
from controller.control.estimation.load_history import LoadHistory, Meter
from controller.control.estimation.readings import highest_base
from controller.model.site import Transformer
from controller.model.status import MeterState
from controller.model.wiring import POWER_LIMIT, Limit

_LAST_BASE_COUNTS_S = 900.0
_NOISE_MARGIN = 1.5


@dataclass(slots=True)
class Room:
    """Each list is by limit, in that limit's unit."""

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
    is_overloaded: bool = False
    below_peak_kw: float = math.inf
    """What the cars may draw without raising the month's peak charge."""


def estimate(
    history: LoadHistory, expected_kw: tuple[float, float], grid_limit_kw: float, now_s: float
) -> Room:
    """`expected_kw` is the configured base load, and how much that rises within a minute."""
    site, main = history.site, history.meters[None]
    is_main_sound = meter_trouble(main, site, now_s) is None
    state: MeterState = "ok" if is_main_sound else "silent" if site.metered else "none"
    room = Room(state, list(history.usual_base), grid_limit_kw)
    a_per_kw = 1000 / site.voltage * site.base_phase_share
    main_kw = (0.0, 0.0)
    for circuit_id, meter in history.meters.items():
        is_sound = is_main_sound if meter is main else meter_trouble(meter, site, now_s) is None
        is_doubted = is_sound and meter.check.is_in_doubt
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
            if has_meter and not is_sound:
                room.base.append(None)
                room.to_keep.append(blind)
                room.to_raise.append(blind)
                continue
            # Cars come down before an expected rise, not after it.
            rise = expected_kw[1] * per_kw
            probe = math.inf
            if is_doubted and measured is not None:
                probe = meter.check.channels[index].standstill.probe_room
            room.base.append(likely)
            room.to_keep.append(min(_left(maximum, likely + rise), probe))
            room.to_raise.append(0.0 if is_doubted else _left(maximum, worst + rise))
    return room


def meter_trouble(meter: Meter, site: Transformer, now_s: float) -> tuple[str, float] | None:
    """What is wrong with the meter, and since when. The text is empty if it is silent."""
    oldest_s = now_s - site.meter_timeout_s
    if not meter.readings or meter.readings[-1].latest_s < oldest_s:
        return "", meter.readings[-1].latest_s if meter.readings else -math.inf
    for reading in meter.latest.values():
        if reading.latest_s < oldest_s:
            return "its readings no longer have currents", reading.latest_s
    fault = meter.check.fault
    return None if fault is None else (fault, meter.check.fault_since_s)


def _measured_base(
    history: LoadHistory, meter: Meter, index: int, now_s: float
) -> tuple[float, float]:
    """The likely base load, and the highest that the latest reading allows."""
    reading, check = meter.latest[index], meter.check
    likely, channel = history.base(meter, index), check.channels[index]
    timeout_s = history.site.meter_timeout_s
    believed = channel.least_base(timeout_s, now_s)
    worst = max(highest_base(meter.readings, reading, index), likely, believed)
    if falls := meter.falls.get(index):
        worst = max(worst, base_if_cars_fell(falls, reading, index))
    if index == POWER_LIMIT and not channel.is_dead:
        # A dead current sensor takes its phase out of the power too.
        for phase in meter.limits[1:]:
            if phase in check.channels and check.channels[phase].is_dead:
                lost_a = check.channels[phase].least_base(timeout_s, now_s)
                lost_a += reading.cars.floor[phase]
                worst += max(lost_a, 0.0) * history.site.voltage / 1000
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
