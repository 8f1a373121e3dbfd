"""Pages, the HTTP API and metrics."""

from controller.adapter import Adapter, Hub
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection
from controller.web.adapter import WebAdapter


def adapters(hub: Hub, connection: Connection, refusals: Refusals) -> list[Adapter]:
    return [WebAdapter(hub, connection, refusals)]
