"""The problems that a status names, each with its cause and what to do."""

import math
from collections.abc import Iterable, Iterator
from zoneinfo import ZoneInfo

from controller.control.estimation.load_history import LoadHistory
from controller.control.estimation.room import Room, meter_trouble
from controller.control.reporting.shortfall import NEGLIGIBLE_KWH
from controller.control.scheduling.replanner import Replanner
from controller.control.stays.stay import Stay
from controller.model.commands import Reason
from controller.model.events import ChargerCondition
from controller.model.status import Alert
from controller.model.time import Now, to_datetime, to_iso

_OVERLOAD_SHARE = 1.01
_SHORT_RUNS_WORTH_NAMING = 4


def of_meters(loads: LoadHistory, room: Room, timezone: ZoneInfo, now: Now) -> Iterator[Alert]:
    site, limits = loads.site, loads.wiring.limits
    for circuit_id, meter in loads.meters.items():
        name = "The main meter" if circuit_id is None else f"The meter of circuit {circuit_id}"
        first, trouble = meter.limits[0], meter_trouble(meter, site, now.steady_s)
        if trouble is not None and room.base[first] is None:
            cause, since_s = trouble
            since = ""
            if since_s > -math.inf:
                moment = to_datetime(now.utc_s - (now.steady_s - since_s)).astimezone(timezone)
                since = f" since {moment:%H:%M}"
            effect = "charging is stopped"
            if most := room.to_keep[first]:
                effect = f"the cars are held within {most:.3g} {limits[first].unit}"
            if cause:
                text = f"{name} has not been believed{since}, because {cause}, so {effect}."
                text += " Check the meter and its current sensors."
                yield Alert("meter-wrong", text, circuit_id=circuit_id)
            else:
                text = f"{name} has been silent{since}, so {effect}."
                text += " Check its power and network."
                yield Alert("meter-silent", text, circuit_id=circuit_id)
        elif meter.check.is_late:
            yield Alert(
                "meter-late",
                f"{name} is at least {meter.check.lag_s:.0f} s late, so overloads last longer. "
                "Speed it up, or raise meter_lag_s.",
                circuit_id=circuit_id,
            )
    for limit, measured in zip(limits, room.measured, strict=True):
        if measured is not None and measured > limit.maximum * _OVERLOAD_SHARE:
            text = f"{limit.name} carries {measured:.1f} of {limit.maximum:g} {limit.unit}."
            yield Alert("overload", text, circuit_id=limit.circuit.id if limit.circuit else None)


def of_planning(replanner: Replanner) -> Iterator[Alert]:
    for commitment in replanner.builder.market.at_risk[:1]:
        text = f"The firm offer from {to_iso(commitment.start_s)} cannot be honoured."
        yield Alert("regulation", text)
    if replanner.failure:
        yield Alert("planner", f"Planning fails ({replanner.failure}); cars charge by urgency.")


def of_chargers(conditions: Iterable[ChargerCondition]) -> Iterator[Alert]:
    for each in conditions:
        if each.problem:
            yield Alert("charger", f"{each.charger_id}: {each.problem}", each.charger_id)


def charger_removed(stay: Stay) -> Alert:
    return Alert(
        "charger-removed",
        f"{stay.id} is no longer in the configuration, so its stay {stay.record.session} was "
        f"closed and billed at {stay.record.bill.energy_kwh:.2f} kWh.",
        stay.id,
    )


def of_car(stay: Stay, shortfall_kwh: float, now: Now) -> list[Alert]:
    timeline, offers, found = stay.timeline, stay.offers, []
    is_stated = not stay.record.wish.need_guessed
    if is_stated and shortfall_kwh > NEGLIGIBLE_KWH:
        found.append(("short", f"will be {shortfall_kwh:.1f} kWh short"))
    if timeline.is_silent(now.steady_s):
        found.append(("charger-silent", "is silent, and is budgeted at what it may be drawing"))
    has_excess = timeline.excess.kw + timeline.excess.amperes and timeline.overdraws()
    if has_excess or timeline.ignores_a_cut():
        found.append(("overdraw", "draws more than it is offered, and is budgeted as measured"))
    is_backing_off = offers.short_runs >= _SHORT_RUNS_WORTH_NAMING and stay.reason is Reason.RESTING
    is_asleep = stay.acceptance.asleep_since_s is not None and stay.acceptance.surely_ignores
    if is_asleep and stay.remaining_kwh(now) and not stay.charger_is_blocked:
        if is_stated or stay.record.meter.energy_kwh < 10 * NEGLIGIBLE_KWH:
            found.append(
                ("not-drawing", "is offered power but draws none; it may be asleep or full")
            )
    elif is_backing_off and timeline.overdraws():
        text = "had to be stopped soon after each start, and waits ever longer; check the charger"
        found.append(("unsteady", text))
    if stay.reader.counted_kw is not None:
        text = "reports no power while its energy counter runs; check the charger's meter"
        found.append(("power-reading", text))
    if not offers.kw and not stay.phases_known and _waits_for_other_phase(stay):
        found.append(
            (
                "phases-unknown",
                f"waits for room on {stay.limited_by}, which its car may not use; for a one-phase "
                "car, set car_phases = 1 on its driver or charger",
            )
        )
    return [Alert(kind, f"{stay.id} {text}.", stay.id) for kind, text in found]


def _waits_for_other_phase(stay: Stay) -> bool:
    limits, terminals = stay.wiring.limits, stay.connection.terminals
    return stay.reason is Reason.LIMIT and any(
        terminal > 1 and limits[index].name == stay.limited_by for index, terminal in terminals
    )
