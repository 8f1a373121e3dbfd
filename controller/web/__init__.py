"""Pages, the HTTP API and metrics."""

from collections.abc import Sequence

from controller.adapter import Adapter, Stations
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection
from controller.web.adapter import WebAdapter
from controller.web.records import WebHub


def adapters(
    hub: WebHub, connection: Connection, refusals: Refusals, others: Sequence[Adapter] = ()
) -> list[Adapter]:
    """The pages command the stations of whichever of `others` has any."""
    return [WebAdapter(hub, connection, refusals, _stations_of(others))]


def show_stations(pages: Sequence[Adapter], others: Sequence[Adapter]) -> None:
    """For a site that got its first station through a reload."""
    for each in pages:
        if isinstance(each, WebAdapter):
            each.show_stations(_stations_of(others))


def _stations_of(adapters: Sequence[Adapter]) -> Stations | None:
    return next((each for each in adapters if isinstance(each, Stations)), None)
