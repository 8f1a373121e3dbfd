"""The OCPP central system."""

from controller.adapter import Adapter, Hub
from controller.config import Config


def adapters(hub: Hub, upcoming: Config | None = None) -> list[Adapter]:
    """`upcoming` is what a reload is about to apply. Its stations are served once it has."""
    config = upcoming or hub.config
    if all(charger.kind != "ocpp" for site in config.transformer for charger in site.charger):
        return []
    from controller.devices.ocpp.server import CentralSystem

    return [CentralSystem(hub, config.ocpp)]
