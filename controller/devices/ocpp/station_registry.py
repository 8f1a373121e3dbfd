"""The stations of one transformer, for as long as this daemon controls it."""

import asyncio
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress

import structlog
from websockets.exceptions import ConnectionClosed

from controller.adapter import Hub
from controller.config.ocpp import OcppKeys, OcppVersion
from controller.config.transformer import TransformerConfig
from controller.devices.ocpp.command_queue import CommandQueue
from controller.devices.ocpp.connection import OcppConnection
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.handshake import StationSocket
from controller.devices.ocpp.last_resort import LastResort
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.v16 import Connection16
from controller.devices.ocpp.v201 import Connection201
from controller.model.commands import Setpoint
from controller.model.connectors import RemoteCommand
from controller.model.errors import ServiceError
from controller.model.history import OpenStay
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()

_CONNECTIONS: dict[OcppVersion, type[OcppConnection]] = {
    "2.0.1": Connection201,
    "1.6": Connection16,
}
_STAYS_PATIENCE_S = 3.0


class StationRegistry:
    def __init__(
        self, hub: Hub, site: TransformerConfig, drivers: Drivers, store_thread: Executor
    ) -> None:
        self.stations: dict[str, Station] = {}
        """Replaced as a whole, so other threads may read it."""
        self._hub, self._drivers, self._store_thread = hub, drivers, store_thread
        self._clock = hub.clock
        self._command_queues: dict[str, CommandQueue] = {}
        self._connection_tasks: dict[str, asyncio.Task[object] | None] = {}
        self._loading: dict[str, asyncio.Task[None]] = {}
        self._knows_stays = asyncio.Event()
        self.reconfigure(site)

    def reconfigure(self, site: TransformerConfig) -> None:
        """Stations that are still listed stay connected, and keep their transactions."""
        groups: dict[str, list[OcppKeys]] = {}
        for charger in site.charger:
            if charger.kind == "ocpp":
                groups.setdefault(charger.station_id, []).append(charger)
        for name, station in self.stations.items():
            station.reconfigure(groups.get(name, []))
            if name not in groups:
                self._abandon(station)
        stations = {name: self.stations[name] for name in groups if name in self.stations}
        for name in (each for each in groups if each not in self.stations):
            added = Station(self._hub, site, groups[name], self._drivers, self._store_thread)
            stations[name], self._loading[name] = added, asyncio.create_task(self._load(added))
        self.stations = stations
        self._connectors = {
            connector.charger.id: (station, connector)
            for station in stations.values()
            for connector in station.connectors.values()
        }
        self._last_resort = LastResort(site, list(self._connectors))
        self.review()

    @property
    def charger_ids(self) -> list[str]:
        return list(self._connectors)

    @property
    def is_idle(self) -> bool:
        return all(each.is_idle for each in self._command_queues.values())

    async def serve(self, station: Station, socket: StationSocket, version: OcppVersion) -> None:
        """Serves one connection until it ends."""
        # A station that lost its network reconnects long before the old connection times out.
        earlier = self._connection_tasks.get(station.id)
        self._connection_tasks[station.id] = asyncio.current_task()
        try:
            if earlier is not None and earlier.cancel():
                await asyncio.wait([earlier])
            await asyncio.shield(self._loading[station.id])
            await self._exchange_messages(_CONNECTIONS[version](station, socket))
            cause = "it has fallen silent"
        except ConnectionClosed as error:
            cause = ascii(str(error)[:160])
        except Exception:
            cause = "an error in Ampherd"
            station.log.write("exception", "fault", "a connection failed", station=station.id)
        finally:
            socket.transport.close()
        station.log.write("info", "leave", "station disconnected", station=station.id, cause=cause)

    async def command(self, charger_id: str, command: RemoteCommand) -> str:
        station, connector = self._connectors[charger_id]
        if (queue := self._command_queues.get(station.id)) is None:
            raise ServiceError(f"station: {station.offline_reason}")
        return await queue.request(connector, command)

    async def _load(self, station: Station) -> None:
        """Stations are served only once the open stays are known, or one could be billed twice."""
        await station.load()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._knows_stays.wait(), _STAYS_PATIENCE_S)

    async def _exchange_messages(self, connection: OcppConnection) -> None:
        station = connection.station
        command_queue = self._command_queues[station.id] = CommandQueue(connection)
        station.connected(connection.version)
        protocol = f"ocpp{connection.version}"
        station.log.write(
            "info", "join", "station connected", station=station.id, protocol=protocol
        )
        silence = connection.socket.until_silent(command_queue.probe, station.heartbeat_s)
        jobs = list(map(asyncio.create_task, (connection.listen(), command_queue.run(), silence)))
        try:
            done, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
            if errors := [error for job in done if (error := job.exception()) is not None]:
                raise errors[0]
        finally:
            for job in jobs:
                job.cancel()
            del self._command_queues[station.id]
            station.offline_reason = "is offline; check its power and network"
            station.review()

    def review(self) -> None:
        for station in self.stations.values():
            station.review()

    def take_setpoint(self, setpoint: Setpoint, told: Now) -> None:
        if setpoint.charger_id in self._connectors:
            station, connector = self._connectors[setpoint.charger_id]
            connector.take_setpoint(setpoint, told)
            station.has_work.set()

    def take_open_stays(self, stays: Mapping[str, OpenStay]) -> None:
        for name, (_, connector) in self._connectors.items():
            connector.transactions.compare(stays.get(name))
        self._knows_stays.set()

    def stop_overloading_charge(self, status: Status) -> None:
        name = self._last_resort.charger_to_stop(status, self._clock.now().steady_s)
        if name is not None:
            log.error("ending a charge that ignores its limit in an overload", charger=name)
            self._connectors[name][1].must_stop = True

    def abandon(self) -> None:
        """Closes the connections, so that the stations reconnect to the next daemon."""
        for station in self.stations.values():
            self._abandon(station)

    def _abandon(self, station: Station) -> None:
        station.state.is_abandoned = True
        for task in (self._loading.get(station.id), self._connection_tasks.get(station.id)):
            if task is not None:
                task.cancel()
