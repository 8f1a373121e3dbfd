"""Chargers and meters that do not speak the native topics, and Home Assistant."""

from controller.devices.home_assistant import HomeAssistant
from controller.devices.site import SiteDevices
from controller.edge import Edge, Hub
from controller.mqtt.connection import Connection
from controller.mqtt.native import Refusals


def edges(hub: Hub, connection: Connection, refusals: Refusals) -> list[Edge]:
    found: list[Edge] = [
        SiteDevices(hub, connection, refusals, site)
        for site in hub.config.transformer
        if any(site.meters()) or any(charger.has_adapter for charger in site.charger)
    ]
    if hub.config.home_assistant.discovery:
        found.append(HomeAssistant(hub, connection))
    return found
