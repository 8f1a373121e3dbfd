"""Chargers and meters that do not speak the native topics, and Home Assistant."""

from controller.adapter import Adapter, Hub
from controller.devices.home_assistant.adapter import HomeAssistant
from controller.devices.site import SiteDevices
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection


def adapters(hub: Hub, connection: Connection, refusals: Refusals) -> list[Adapter]:
    found: list[Adapter] = [
        SiteDevices(hub, connection, refusals, site)
        for site in hub.config.transformer
        if any(site.meters()) or any(charger.has_adapter for charger in site.charger)
    ]
    if hub.config.home_assistant.discovery:
        found.append(HomeAssistant(hub, connection))
    return found
