"""The current that one car may draw in an exercise, while the wiring itself is in doubt.

The charger may be on any phase, and any clamp may be reversed. So every phase must have the room,
and export counts as load.
"""

from typing import NamedTuple

from controller.config.transformer import ChargerConfig
from controller.devices.exercise.recording import MeterReading, Recording
from controller.model.site import Circuit, Primary, Transformer
from controller.model.wiring import Wiring


class Room(NamedTuple):
    current_a: float
    limit: str
    """The transformer or circuit that allows the least."""


def room_for(
    charger: ChargerConfig, recording: Recording, base_load_kw: float, now_s: float
) -> Room:
    """`base_load_kw` counts only without a main meter. The meters above must not be silent."""
    site, report = recording.site, recording.latest(charger.id)
    own_a = report.current_a if report else 0.0
    kw_per_a = Wiring(site).connection(charger.id, None, None).kw_per_a
    a_per_kw = 1000 / site.phase_voltage
    if (main := recording.fresh_reading(None, now_s)) is not None:
        other_kw = _load_kw(main, site.phase_voltage) - (report.power_kw if report else 0.0)
        other_a = other_kw * a_per_kw * site.base_phase_share
        if main.current_a is not None:
            other_a = max(map(abs, main.current_a)) - own_a
    else:
        cars_a = _other_cars_a(charger, None, recording)
        other_kw = (
            base_load_kw + sum(amperes * len(each.phases) for each, amperes in cars_a) / a_per_kw
        )
        other_a = base_load_kw * a_per_kw * site.base_phase_share + sum(a for _, a in cars_a)
    rooms = [Room((site.capacity_kw - max(other_kw, 0.0)) / kw_per_a, site.id)]
    if site.max_current_a is not None:
        rooms.append(
            Room(_most_a(site.max_current_a, site.primary, site) - max(other_a, 0.0), site.id)
        )
    if site.max_imbalance_a is not None:
        rooms.append(Room(site.max_imbalance_a, f"{site.id}'s limit between phases"))
    for circuit in site.circuits_above(charger.circuit):
        reading = recording.fresh_reading(circuit.id, now_s)
        if reading is not None and reading.current_a is not None:
            other_a = max(map(abs, reading.current_a)) - own_a
        else:
            cars_a = _other_cars_a(charger, circuit, recording)
            other_a = circuit.base_current_a + sum(amperes for _, amperes in cars_a)
        most_a = _most_a(circuit.max_current_a, circuit.primary, site)
        rooms.append(Room(most_a - max(other_a, 0.0), circuit.id))
    return min(rooms)


def _most_a(rating_a: float, primary: Primary | None, site: Transformer) -> float:
    """A line of the primary may carry the currents of two phases."""
    if primary is None:
        return rating_a
    return min(rating_a, primary.max_current_a * primary.voltage / site.phase_voltage / 2)


def _load_kw(reading: MeterReading, volts: float) -> float:
    by_currents_kw = sum(map(abs, reading.current_a or ())) * volts / 1000
    return max(abs(reading.power_kw or 0.0), by_currents_kw)


def _other_cars_a(
    tested: ChargerConfig, circuit: Circuit | None, recording: Recording
) -> list[tuple[ChargerConfig, float]]:
    """The most that each other charger below a limit without a meter may draw."""
    site, found = recording.site, []
    for each in site.charger:
        if each is tested or circuit not in (None, *site.circuits_above(each.circuit)):
            continue
        report, most_a = recording.latest(each.id), float(each.max_current_a)
        if each.kind == "native":
            # Its setpoint has expired, since no daemon runs.
            most_a = min(most_a, site.blind_limit_kw * 1000 / site.phase_voltage)
        elif recording.is_online(each.id) and not recording.conditions[each.id].uncontrolled:
            most_a = report.current_a if report else 0.0
        found.append((each, most_a))
    return found
