"""Carrying what is known of cars and meters over to a changed configuration."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from controller.control.estimation.load_history import LoadHistory, Meter
from controller.control.estimation.room import meter_trouble
from controller.control.stays.stay import Stay
from controller.model.commands import Reason, Setpoint
from controller.model.time import Now
from controller.model.wiring import Wiring


@dataclass(frozen=True)
class DeviceChanges:
    """What the wiring does not show."""

    replaced_meters: Collection[str | None] = ()
    """By circuit. Nothing that was learned of the old meter holds for the new one."""
    dropped_chargers: Collection[str] = ()
    """Those that cannot be reached any more. A native client still can."""


def stays_to_close(
    stays: Iterable[Stay], wiring: Wiring, changes: DeviceChanges, now: Now
) -> list[Stay]:
    return [
        stay
        for stay in stays
        if stay.charger is not None
        and stay.id not in wiring.chargers
        and (stay.id in changes.dropped_chargers or stay.timeline.is_silent(now.steady_s))
    ]


def last_setpoint(stay: Stay, now: Now) -> Setpoint:
    """Stops a car whose charger is leaving the configuration."""
    sequence = max(stay.offers.sequence + 1, int(now.utc_s * 1000))
    valid_for_s = stay.site.setpoint_valid_s
    return Setpoint(
        stay.id, stay.record.session, 0, valid_for_s, 0, Reason.SHUTDOWN, sequence, 0, 0
    )


def carry_over(
    loads: LoadHistory,
    stays: Collection[Stay],
    wiring: Wiring,
    changes: DeviceChanges,
    grid_limit_kw: float,
    now: Now,
    *,
    may_export: bool,
) -> LoadHistory:
    """Moves the stays to `wiring`. Returns their load history, which is `loads` where it can be.

    A reading holds the cars' part under each limit, so it is of no use once the limits or the cars
    under them are others. A new history then starts from each meter's last reading.
    """
    loads.meters[None].check.may_export |= may_export
    if wiring.transformer == loads.site and not changes.replaced_meters:
        return loads
    loads.update(now.steady_s)
    before = loads.wiring
    sound = {
        name: meter
        for name, meter in loads.meters.items()
        if meter_trouble(meter, loads.site, now.steady_s) is None
    }
    terminals = [(stay.connection.terminals, stay.connection.directions) for stay in stays]
    for stay in stays:
        stay.move_to(wiring, now)
    has_moved_cars = terminals != [(s.connection.terminals, s.connection.directions) for s in stays]
    if has_moved_cars or changes.replaced_meters or _layout(before) != _layout(wiring):
        history = LoadHistory(wiring, may_export=may_export)
        for name in history.meters.keys() & loads.meters.keys() - set(changes.replaced_meters):
            _keep_checks(loads, history, name)
        for stay in stays:
            history.car_changed(stay.timeline)
        history.update(now.steady_s)
    else:
        history, loads.wiring, loads.site = loads, wiring, wiring.transformer

    for name, meter in history.meters.items():
        if (source := loads.meters.get(name)) is None or not source.readings:
            continue
        resized = [
            n for n in meter.check.channels if before.limits[n].maximum != wiring.limits[n].maximum
        ]
        if name in sound and not meter.check.is_in_doubt:
            # A channel's thresholds follow from its limit. The reading below makes it anew.
            for index in source.readings[-1].values.keys() & resized:
                del meter.check.channels[index]
        is_judged = name in sound or meter.check is source.check
        if is_judged and (resized or history is not loads):
            _repeat_last_reading(source, history, meter, grid_limit_kw, now)
    for stay in stays:
        history.car_changed(stay.timeline)
    return history


def _layout(wiring: Wiring) -> tuple[object, ...]:
    """All that a load history derives from the configuration, apart from each limit's maximum."""
    site = wiring.transformer
    names = [(limit.name, limit.circuit is None) for limit in wiring.limits]
    return names, site.meter_timeout_s, site.meter_lag_s


def _keep_checks(old: LoadHistory, new: LoadHistory, name: str | None) -> None:
    """So that a meter that was late, or not believed, still is."""
    before, after = old.meters[name], new.meters[name]
    after.gives_signs = before.gives_signs
    if old.site.meter_timeout_s == new.site.meter_timeout_s:
        after.clock = before.clock
        has_its_limits = before.limits == after.limits[: len(before.limits)]
        if has_its_limits and old.site.meter_lag_s == new.site.meter_lag_s:
            after.check = before.check


def _repeat_last_reading(
    source: Meter, history: LoadHistory, meter: Meter, grid_limit_kw: float, now: Now
) -> None:
    """At its own time, so that it grows no younger."""
    if (event := source.last_event) is not None:
        age_s = now.steady_s - source.readings[-1].latest_s
        then = Now(now.utc_s - age_s, now.steady_s - age_s)
        history.take_reading(replace(event, time_s=None), grid_limit_kw, then)
        meter.last_event = event
