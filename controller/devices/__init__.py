"""Chargers and meters that do not speak the native topics, and Home Assistant."""

from collections.abc import Iterable

from controller.adapter import Adapter, Hub
from controller.devices.home_assistant.adapter import HomeAssistant
from controller.devices.site import SiteDevices
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection


def adapters(hub: Hub, connection: Connection, refusals: Refusals) -> list[Adapter]:
    found = missing_adapters(hub, connection, refusals, [])
    if hub.config.home_assistant.discovery:
        found.append(HomeAssistant(hub, connection))
    return found


def missing_adapters(
    hub: Hub, connection: Connection, refusals: Refusals, present: Iterable[Adapter]
) -> list[Adapter]:
    """For each transformer that has devices and no adapter yet, as after a reload."""
    served = {each.transformer_id for each in present if isinstance(each, SiteDevices)}
    return [
        SiteDevices(hub, connection, refusals, site)
        for site in hub.config.transformer
        if site.id not in served
        and (any(site.meters()) or any(charger.has_adapter for charger in site.charger))
    ]
