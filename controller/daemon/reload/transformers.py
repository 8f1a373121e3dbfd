"""What a reload means for one transformer's aggregator."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from controller.config.transformer import ChargerConfig, CircuitConfig, TransformerConfig
from controller.control.aggregator import Aggregator, Setup
from controller.control.reconfiguration import DeviceChanges
from controller.model.errors import InputError


def device_changes(before: TransformerConfig, after: TransformerConfig) -> DeviceChanges:
    old, new = dict(before.meters()), dict(after.meters())
    listed = {each.id for each in after.charger}
    return DeviceChanges(
        replaced_meters={name for name in {*old, *new} if old.get(name) != new.get(name)},
        dropped_chargers={
            each.id for each in before.charger if each.kind != "native" and each.id not in listed
        },
    )


def refuse_renamed(
    before: TransformerConfig, sites: Iterable[TransformerConfig], occupied: Collection[str]
) -> None:
    """Under another name its car would begin a second stay, with the first one's energy counter."""
    names = {
        _device(each): (site.id, each.id)
        for site in sites
        for each in site.charger
        if each.kind != "native"
    }
    for charger in before.charger:
        now_named = names.get(_device(charger), (before.id, charger.id))
        if charger.id in occupied and now_named != (before.id, charger.id):
            raise InputError(
                f"charger {charger.id!r} has a car, which would be billed twice if it became "
                f"{now_named[1]!r} of {now_named[0]!r}; reload when the car has left"
            )


def _device(charger: ChargerConfig) -> tuple[object, ...]:
    if charger.kind == "ocpp":
        return charger.station_id, charger.connector
    return charger.kind, charger.topic, charger.map and repr(charger.map.charge)


def awaited_meters(before: TransformerConfig, after: TransformerConfig) -> set[str | None]:
    """By circuit: the limits that get a meter for the first time."""
    return _metered(after) - _metered(before)


def _metered(site: TransformerConfig) -> set[str | None]:
    circuits: set[str | None] = {each.id for each in site.circuit if each.has_meter}
    return circuits | ({None} if site.metered else set())


def until_meters_report(before: Setup, after: Setup, awaited: Collection[str | None]) -> Setup:
    """A new meter would count as silent and stop the cars, so its limit is kept as it was."""
    if not awaited:
        return after
    base_a = {each.id: each.base_current_a for each in before.transformer.circuit}
    circuits = [
        CircuitConfig(
            **dict(each)
            | {"metered": False, "meter": None}
            | {"base_current_a": max(each.base_current_a, base_a.get(each.id, 0.0))}
        )
        if each.id in awaited
        else each
        for each in after.transformer.circuit
    ]
    site = after.transformer.model_copy(update={"circuit": circuits})
    if None not in awaited:
        return replace(after, transformer=site)
    site = site.model_copy(update={"metered": False})
    return replace(after, transformer=site, base_load_kw=before.base_load_kw)


def have_reported(aggregator: Aggregator, meters: Collection[str | None]) -> bool:
    return all(aggregator.loads.meters[name].readings for name in meters)
