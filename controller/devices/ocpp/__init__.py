"""The OCPP central system."""

from controller.adapter import Adapter, Hub


def adapters(hub: Hub) -> list[Adapter]:
    if all(charger.kind != "ocpp" for site in hub.config.transformer for charger in site.charger):
        return []
    from controller.devices.ocpp.server import CentralSystem

    return [CentralSystem(hub)]
