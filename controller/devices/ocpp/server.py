"""The central system as an edge: a WebSocket server on a thread of its own."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import structlog
from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

from controller.config.address import Address, listening_socket
from controller.config.ocpp import OcppKeys, check_one_transformer_each, station_warnings
from controller.devices.ocpp.commander import Commander
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.last_resort import LastResort
from controller.devices.ocpp.link import QUIET_LOG, Link
from controller.devices.ocpp.login import Doorkeeper, identity_in
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.v16 import Link16
from controller.devices.ocpp.v201 import Link201
from controller.edge import Edge, Hub
from controller.model.commands import Notice, Setpoint
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()

_VERSIONS: dict[str | None, type[Link]] = {"ocpp2.0.1": Link201, "ocpp1.6": Link16}
_LAST_WORDS_S = 3.0


class CentralSystem(Edge):
    def __init__(self, hub: Hub) -> None:
        check_one_transformer_each([site.charger for site in hub.config.transformer])
        self._hub = hub
        self._store_thread = ThreadPoolExecutor(1, "ocpp-store")
        self._stations: dict[str, Station] = {}
        self._connectors: dict[str, dict[str, tuple[Station, Connector]]] = {}
        """By transformer and charger."""
        self._last_resorts: dict[str, LastResort] = {}
        self._commanders: dict[str, Commander] = {}
        self._tasks: dict[str, asyncio.Task[object] | None] = {}
        drivers = Drivers(hub.config)
        for site in hub.config.transformer:
            groups: dict[str, list[OcppKeys]] = {}
            for charger in site.charger:
                if charger.kind == "ocpp":
                    groups.setdefault(charger.station_id, []).append(charger)
            here = self._connectors[site.id] = {}
            for name, chargers in groups.items():
                station = Station(hub, site, chargers, drivers, self._store_thread)
                self._stations[name] = station
                here |= {each.charger.id: (station, each) for each in station.connectors.values()}
            self._last_resorts[site.id] = LastResort(site, list(here))

    def start(self) -> None:
        config = self._hub.config
        listener = listening_socket(Address.parse(config.ocpp.listen), "change ocpp.listen")
        self.address = Address(*listener.getsockname()[:2])
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="ocpp", daemon=True)
        self._thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self._open(listener), self._loop).result()
        has_tls = config.ocpp.cert_file is not None
        log.info("listening for OCPP stations", address=str(self.address), tls=has_tls)
        chargers = [charger for site in config.transformer for charger in site.charger]
        for warning in station_warnings(config.ocpp, chargers, len(config.driver)):
            log.warning(warning)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        connectors = self._connectors[transformer_id]
        if isinstance(notice, Setpoint) and notice.charger_id in connectors:
            told = self._hub.clock.now()
            self._loop.call_soon_threadsafe(_pass_on, *connectors[notice.charger_id], notice, told)
        elif isinstance(notice, Status) and connectors:
            self._loop.call_soon_threadsafe(self._take_status, notice)

    def tick(self, now: Now) -> None:
        self._loop.call_soon_threadsafe(self._review)

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Until every command that is due by the hub's clock has been answered."""
        return asyncio.run_coroutine_threadsafe(self._idle(timeout_s), self._loop).result()

    def stop(self) -> None:
        self.wait_until_idle(_LAST_WORDS_S)
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._store_thread.shutdown(wait=False, cancel_futures=True)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _open(self, listener: socket.socket) -> Server:
        self._review()
        self._recalled = asyncio.gather(*(each.recall() for each in self._stations.values()))
        return await serve(
            self._attend,
            sock=listener,
            ssl=self._hub.config.ocpp.tls_context(),
            process_request=Doorkeeper(self._stations, self._hub.clock),
            subprotocols=[Subprotocol(name) for name in _VERSIONS if name],
            server_header=None,
            compression=None,
            close_timeout=1,
            logger=QUIET_LOG,
        )

    async def _close(self) -> None:
        self._recalled.cancel()
        self._server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._server.wait_closed(), _LAST_WORDS_S)
        await asyncio.gather(*(each.ledger.stored() for each in self._stations.values()))

    async def _attend(self, connection: ServerConnection) -> None:
        station = self._stations[identity_in(connection.request.path if connection.request else "")]
        await asyncio.shield(self._recalled)
        # A station that lost its network dials again long before the old connection times out.
        earlier, self._tasks[station.id] = self._tasks.get(station.id), asyncio.current_task()
        if earlier is not None and earlier.cancel():
            await asyncio.wait([earlier])
        link = _VERSIONS[connection.subprotocol](station, connection)
        commander = self._commanders[station.id] = Commander(link)
        station.connected()
        log.info("station connected", station=station.id, protocol=connection.subprotocol)
        jobs = [asyncio.create_task(link.listen()), asyncio.create_task(commander.run())]
        try:
            for job in (await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED))[0]:
                job.result()
        except ConnectionClosed:
            pass
        except Exception:
            log.exception("a station's connection failed", station=station.id)
        finally:
            for job in jobs:
                job.cancel()
            del self._commanders[station.id]
            connection.transport.close()
            station.absence = "is offline"
            station.review()

    def _review(self) -> None:
        for station in self._stations.values():
            station.review()

    def _take_status(self, status: Status) -> None:
        cars, connectors = (
            {car.id: car for car in status.cars},
            self._connectors[status.transformer],
        )
        for name, (_, connector) in connectors.items():
            connector.stays.compare(cars.get(name))
        now_s = self._hub.clock.now().steady_s
        if (culprit := self._last_resorts[status.transformer].culprit(status, now_s)) is not None:
            log.error("ending a charge that ignores its limit in an overload", charger=culprit)
            connectors[culprit][1].must_stop = True

    async def _idle(self, timeout_s: float) -> bool:
        self._review()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not all(each.is_idle for each in self._commanders.values()):
                    await asyncio.sleep(0.001)
                return True
        return False


def _pass_on(station: Station, connector: Connector, setpoint: Setpoint, told: Now) -> None:
    connector.take_setpoint(setpoint, told)
    station.has_work.set()
