"""The OCPP central system."""

from controller.edge import Edge, Hub


def edges(hub: Hub) -> list[Edge]:
    if all(charger.kind != "ocpp" for site in hub.config.transformer for charger in site.charger):
        return []
    from controller.devices.ocpp.server import CentralSystem

    return [CentralSystem(hub)]
