"""Pages, the HTTP API and metrics."""

from controller.edge import Edge, Hub
from controller.mqtt.connection import Connection
from controller.mqtt.native import Refusals
from controller.web.edge import WebEdge


def edges(hub: Hub, connection: Connection, refusals: Refusals) -> list[Edge]:
    return [WebEdge(hub, connection, refusals)]
