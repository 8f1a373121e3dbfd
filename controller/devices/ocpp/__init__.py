"""The OCPP central system."""

from controller.edge import Edge, Hub


def edges(hub: Hub) -> list[Edge]:
    return []
