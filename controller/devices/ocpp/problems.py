"""What the status says of a connector: each cause, and what to do about it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.limit_check import LEAST_A, TOLERANCE_A
from controller.devices.ocpp.plug import BY_OVERLOAD, BY_REQUEST
from controller.model.connectors import ConnectorState, ConnectorStatus
from controller.model.events import ChargerCondition

if TYPE_CHECKING:
    from controller.devices.ocpp.station import Station

_CLOCK_TOLERANCE_S = 30.0
_WAIT_SHOWN_AFTER_S = 10.0
_STOP_SHOWN_AFTER_S = 120.0
"""A driver who ends a charge needs a moment to unplug."""
_STARTS_WORTH_NAMING = 3
_SMART_CHARGING = "turn on smart charging in its settings, or update its firmware"
_START = "press Start under Stations"


class Problem(NamedTuple):
    text: str
    blocks: bool = False
    """It is why the car draws nothing."""
    uncontrolled: bool = False


def condition_of(station: "Station", connector: Connector) -> ChargerCondition:
    is_online = station.offline_reason is None
    found = [*_of_control(station, connector), *_of_station(station)]
    if is_online:
        found += _of_car(connector, station.clock.now().steady_s)
    return ChargerCondition(
        connector.charger.id,
        is_online,
        uncontrolled=any(each.uncontrolled for each in found),
        problem="; ".join(dict.fromkeys(filter(None, (each.text for each in found)))) or None,
        blocked=any(each.blocks for each in found),
    )


def status_of(station: "Station", connector: Connector, problem: str | None) -> ConnectorStatus:
    form, transaction = station.negotiation.form, connector.transactions.current
    return ConnectorStatus(
        charger=connector.charger.id,
        station=station.id,
        connector=connector.number,
        state=_state(station, connector),
        version=station.version,
        session=transaction.session if transaction and transaction.admitted else None,
        limit_form=None if form is None else str(form),
        limit_verified=station.negotiation.is_proven,
        driver_may_start=station.drivers.takes_anyone or connector.charger.start_by_link,
        problem=problem,
    )


def _state(station: "Station", connector: Connector) -> ConnectorState:
    if station.offline_reason is not None:
        return "offline"
    if connector.fault or station.fault:
        return "faulted"
    if connector.awaits_start:
        return "waiting"
    if connector.transactions.current is not None:
        return "interrupted" if connector.is_interrupted else "started"
    return "unknown" if connector.plug.presence is None else "empty"


def _of_control(station: "Station", connector: Connector) -> Iterator[Problem]:
    """Why a running transaction cannot be limited."""
    reconciler = connector.reconciler
    if not connector.is_running:
        return
    if reconciler.is_ignored:
        verb = "rejects" if reconciler.was_rejected else "does not confirm"
        if reconciler.is_stuck_at_zero:
            effect = "but keeps a limit of 0 A, so its car gets nothing"
            yield Problem(f"{verb} its charging profiles {effect}; {_SMART_CHARGING}", blocks=True)
        else:
            text = f"{verb} its charging profiles, so it is counted at full power"
            yield Problem(f"{text}; {_SMART_CHARGING}", uncontrolled=True)
    elif station.has_default is False and reconciler.held_a is None:
        yield Problem("", uncontrolled=True)  # The missing default is named for the station.
    if connector.check.is_exceeded:
        yield Problem(f"accepts its limits, but its car draws more; {_SMART_CHARGING}")
    if connector.charger.reverts_on_expiry and connector.limit_never_ends:
        text = "takes no limit that expires; remove reverts_on_expiry from its configuration"
        yield Problem(text, uncontrolled=station.offline_reason is not None)


def _of_station(station: "Station") -> Iterator[Problem]:
    if station.offline_reason is not None:
        yield Problem(f"station {station.id} {station.offline_reason}", blocks=True)
        return
    if station.speaks_another_version:
        other = "1.6" if station.version == "2.0.1" else "2.0.1"
        yield Problem(
            f"connected on OCPP {station.version} but sends {other} messages; "
            f'set version = "{other}" in [ocpp.station."{station.id}"]',
            blocks=True,
        )
    if station.has_default is False:
        verb = "ignores" if station.ignores_default else "rejects"
        text = f"{verb} the default profile, so a new car may start at full power"
        yield Problem(f"{text}; {_SMART_CHARGING}")
    if station.state.record.settings_pending:
        yield Problem("needs a reboot to report its power often enough; press Reset under Stations")
    clock = station.own_clock
    if abs(ahead_s := clock.ahead_s) > _CLOCK_TOLERANCE_S and not clock.is_local_time:
        yield Problem(
            f"its clock is {abs(ahead_s):.0f} s {'fast' if ahead_s > 0 else 'slow'}; set it"
        )
    if station.unlisted is not None:
        text = f"connector {station.unlisted} is not in the configuration, and gets no current"
        yield Problem(f"{text}; add it as a [[transformer.charger]]")
    if station.fault is not None:
        yield _fault(station.fault)


def _of_car(connector: Connector, now_s: float) -> Iterator[Problem]:
    """Why a car that is plugged in gets too little."""
    if connector.fault is not None:
        yield _fault(connector.fault)
    elif (refusal := connector.refusal(now_s)) is not None:
        yield Problem(f"refused {refusal}")
    elif connector.awaits_start:
        yield from _of_wait(connector, now_s - connector.plug.waiting_since_s)
    elif connector.is_interrupted and connector.plug.start_attempts >= _STARTS_WORTH_NAMING:
        text = (
            "ended its charge at a pause, and does not start again; unplug the car and plug it in"
        )
        yield Problem(f"{text}, and set never_pause for this charger", blocks=True)
    elif connector.is_running:
        yield from _of_cap(connector)


def _of_wait(connector: Connector, waited_s: float) -> Iterator[Problem]:
    plug, reason = connector.plug, connector.plug.stop_reason
    if waited_s < (_STOP_SHOWN_AFTER_S if reason == BY_REQUEST else _WAIT_SHOWN_AFTER_S):
        return
    if reason == BY_OVERLOAD:
        text = f"was stopped for ignoring its limit in an overload; {_SMART_CHARGING}"
    elif reason is not None:
        how = "on request" if reason == BY_REQUEST else f"by the station ({reason!a})"
        text = f"has a car whose charge was ended {how}; unplug it, or {_START}"
    elif not connector.charger.auto_start:
        text = f"has a car that waits for a start; show a tag, {_START}, or set auto_start"
    elif plug.start_attempts >= _STARTS_WORTH_NAMING:
        text = "has a car, but takes no remote start; show a tag, or allow remote starts on it"
    else:
        return
    yield Problem(text, blocks=True)


def _of_cap(connector: Connector) -> Iterator[Problem]:
    check, cap_a = connector.check, connector.check.scheduled_a
    old_maximum = "a ChargePointMaxProfile from an earlier system"
    clear = "press Clear limits under Stations"
    if check.is_withheld and cap_a is not None and cap_a < LEAST_A:
        scope = "the whole station" if check.is_station_wide else "this connector"
        text = f"limits {scope} to {cap_a:.0f} A whatever it is told, as {old_maximum} does"
        yield Problem(f"{text}; {clear}", blocks=True)
    elif check.is_withheld:
        yield Problem(
            "accepts its limits, but offers its car nothing; turn off its own schedule, lock and "
            f"load balancing, or {clear} in case it has {old_maximum}",
            blocks=True,
        )
    elif cap_a and check.is_station_wide and abs((check.drawn_a or 0) - cap_a) <= TOLERANCE_A:
        yield Problem(
            f"gives at most {cap_a:.0f} A; set its max_current_a to that, or {clear} "
            f"if the cause is {old_maximum}"
        )


def _fault(fault: str) -> Problem:
    return Problem(f"{fault}; check the station, or press Reset under Stations", blocks=True)
