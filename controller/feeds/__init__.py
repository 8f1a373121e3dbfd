"""Prices that change while the daemon runs."""

from controller.edge import Edge, Hub
from controller.feeds.live import LivePrices
from controller.mqtt.connection import Connection
from controller.mqtt.native import Refusals


def edges(hub: Hub, connection: Connection, refusals: Refusals) -> list[Edge]:
    return [LivePrices(hub, connection, refusals)]
