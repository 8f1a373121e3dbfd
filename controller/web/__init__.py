"""Pages, the HTTP API and metrics."""

from collections.abc import Sequence

from controller.adapter import Adapter, Hub, Stations
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection
from controller.web.adapter import WebAdapter


def adapters(
    hub: Hub, connection: Connection, refusals: Refusals, others: Sequence[Adapter] = ()
) -> list[Adapter]:
    """The pages command the stations of whichever of `others` has any."""
    stations = next((each for each in others if isinstance(each, Stations)), None)
    return [WebAdapter(hub, connection, refusals, stations)]
