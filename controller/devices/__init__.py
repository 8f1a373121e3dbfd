"""Chargers and meters that do not speak the native topics."""

from controller.edge import Edge, Hub
from controller.mqtt.connection import Connection
from controller.mqtt.native import Refusals


def edges(hub: Hub, connection: Connection, refusals: Refusals) -> list[Edge]:
    return []
