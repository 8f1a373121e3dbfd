"""The stations of one transformer, for as long as this daemon controls it."""

import asyncio
from concurrent.futures import Executor
from contextlib import suppress

import structlog
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from controller.adapter import Hub
from controller.config.ocpp import OcppKeys
from controller.config.transformer import TransformerConfig
from controller.devices.ocpp.command_queue import CommandQueue
from controller.devices.ocpp.connection import OcppConnection
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.last_resort import LastResort
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.v16 import Connection16
from controller.devices.ocpp.v201 import Connection201
from controller.model.commands import Setpoint
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()

VERSIONS: dict[str, type[OcppConnection]] = {"ocpp2.0.1": Connection201, "ocpp1.6": Connection16}
"""By WebSocket subprotocol, the preferred one first."""
_STATUS_PATIENCE_S = 3.0


class StationRegistry:
    def __init__(
        self, hub: Hub, site: TransformerConfig, drivers: Drivers, store_thread: Executor
    ) -> None:
        groups: dict[str, list[OcppKeys]] = {}
        for charger in site.charger:
            if charger.kind == "ocpp":
                groups.setdefault(charger.station_id, []).append(charger)
        self.stations = {
            name: Station(hub, site, chargers, drivers, store_thread)
            for name, chargers in groups.items()
        }
        self._clock = hub.clock
        self._connectors = {
            connector.charger.id: (station, connector)
            for station in self.stations.values()
            for connector in station.connectors.values()
        }
        self._last_resort = LastResort(site, list(self._connectors))
        self._command_queues: dict[str, CommandQueue] = {}
        self._attendants: dict[str, asyncio.Task[object] | None] = {}
        self._has_status = asyncio.Event()
        self._recalled = asyncio.create_task(self._recall())
        self.review()

    @property
    def is_idle(self) -> bool:
        return all(each.is_idle for each in self._command_queues.values())

    async def attend(self, station: Station, connection: ServerConnection) -> None:
        """Serves one connection until it ends."""
        # A station that lost its network dials again long before the old connection times out.
        earlier = self._attendants.get(station.id)
        self._attendants[station.id] = asyncio.current_task()
        try:
            if earlier is not None and earlier.cancel():
                await asyncio.wait([earlier])
            await asyncio.shield(self._recalled)
            await self._converse(VERSIONS[connection.subprotocol or ""](station, connection))
        except ConnectionClosed:
            pass
        except Exception:
            log.exception("a station's connection failed", station=station.id)
        finally:
            connection.transport.close()

    async def _recall(self) -> None:
        """Stations are heard only once the open stays are known, or one could be billed twice."""
        await asyncio.gather(*(each.recall() for each in self.stations.values()))
        with suppress(TimeoutError):
            await asyncio.wait_for(self._has_status.wait(), _STATUS_PATIENCE_S)

    async def _converse(self, link: OcppConnection) -> None:
        station = link.station
        command_queue = self._command_queues[station.id] = CommandQueue(link)
        station.connected()
        log.info("station connected", station=station.id, protocol=link.socket.subprotocol)
        jobs = [asyncio.create_task(link.listen()), asyncio.create_task(command_queue.run())]
        try:
            for job in (await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED))[0]:
                job.result()
        finally:
            for job in jobs:
                job.cancel()
            del self._command_queues[station.id]
            station.absence = "is offline"
            station.review()

    def review(self) -> None:
        for station in self.stations.values():
            station.review()

    def take_setpoint(self, setpoint: Setpoint, told: Now) -> None:
        if setpoint.charger_id in self._connectors:
            station, connector = self._connectors[setpoint.charger_id]
            connector.take_setpoint(setpoint, told)
            station.has_work.set()

    def take_status(self, status: Status) -> None:
        cars = {car.id: car for car in status.cars}
        for name, (_, connector) in self._connectors.items():
            connector.stays.compare(cars.get(name))
        self._has_status.set()
        if (culprit := self._last_resort.culprit(status, self._clock.now().steady_s)) is not None:
            log.error("ending a charge that ignores its limit in an overload", charger=culprit)
            self._connectors[culprit][1].must_stop = True

    def abandon(self) -> None:
        """Hangs up, so that the stations dial whoever controls them next."""
        self._recalled.cancel()
        for station in self.stations.values():
            station.state.is_abandoned = True
        for attendant in filter(None, self._attendants.values()):
            attendant.cancel()
