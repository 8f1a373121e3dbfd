"""Prices that change while the daemon runs."""

from controller.adapter import Adapter, Hub
from controller.feeds.live import LivePrices
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection


def adapters(hub: Hub, connection: Connection, refusals: Refusals) -> list[Adapter]:
    return [LivePrices(hub, connection, refusals)]
