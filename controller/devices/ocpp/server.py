"""The central system as an adapter: a WebSocket server on a thread of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any, cast

import structlog
from websockets.asyncio.server import Server, ServerConnection, serve

from controller.adapter import Adapter, Hub
from controller.config import Config
from controller.config.address import Address, listening_socket
from controller.config.ocpp import OcppConfig, station_warnings
from controller.devices.ocpp.drivers import Drivers
from controller.devices.ocpp.handshake import StationSocket, report_tls_failures
from controller.devices.ocpp.login import Authenticator, version_of
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.station_registry import StationRegistry
from controller.model.commands import Notice, Setpoint
from controller.model.connectors import ConnectorStatus, RemoteCommand
from controller.model.errors import ServiceError
from controller.model.history import OpenStay
from controller.model.status import Status
from controller.model.time import Now

log = structlog.get_logger()

_SHUTDOWN_PATIENCE_S = 3.0

# The library would log whole messages, tags included, and a traceback for each stray request.
_QUIET_LOG = logging.Logger("ocpp")
_QUIET_LOG.disabled = True


class CentralSystem(Adapter):
    def __init__(self, hub: Hub, listener: OcppConfig | None = None) -> None:
        """`listener` gives the address and the certificate, in place of the hub's."""
        self._listener = listener or hub.config.ocpp
        self._hub = hub
        self._drivers = Drivers(hub)
        self._store_thread = ThreadPoolExecutor(1, "ocpp-store")
        self._site_ids = _site_ids(hub.config)
        self._served_ids = set(self._site_ids.values())
        self._registries: dict[str, StationRegistry] = {}
        """By transformer. Changed only on the server's thread."""

    def start(self) -> None:
        config = self._hub.config
        listener = listening_socket(Address.parse(self._listener.listen), "change ocpp.listen")
        address = Address(*listener.getsockname()[:2])
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="ocpp", daemon=True)
        self._thread.start()
        self._server = asyncio.run_coroutine_threadsafe(self._open(listener), self._loop).result()
        has_tls = self._listener.cert_file is not None
        log.info("listening for OCPP stations", address=str(address), tls=has_tls)
        chargers = [charger for site in config.transformer for charger in site.charger]
        drivers = len(config.driver) + len(self._hub.archive.drivers.directory.accounts)
        for warning in station_warnings(config.ocpp, chargers, drivers):
            log.warning(warning)

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if transformer_id not in self._served_ids:
            return
        soon = self._loop.call_soon_threadsafe
        if isinstance(notice, Setpoint):
            soon(self._pass_setpoint, transformer_id, notice, self._hub.clock.now())
        elif isinstance(notice, Status):
            soon(self._pass_status, transformer_id, notice, self._hub.open_stays(transformer_id))

    def tick(self, now: Now) -> None:
        self._loop.call_soon_threadsafe(self._review)

    def ownership_changed(self, transformer_id: str, owned: bool) -> None:
        self._loop.call_soon_threadsafe(self._own, transformer_id, owned)

    def reconfigure(self) -> None:
        asyncio.run_coroutine_threadsafe(self._reconfigure(), self._loop)

    async def _reconfigure(self) -> None:
        sites = self._hub.config.transformer
        listed = {(site.id, each.id) for site in sites for each in site.charger}
        served = {(name, each) for name, it in self._registries.items() for each in it.charger_ids}
        if served - listed:
            # The cars of removed chargers have just been told to stop.
            await self._idle(_SHUTDOWN_PATIENCE_S)
        try:
            self._follow_config()
        except Exception:
            log.exception("the stations could not be reconfigured")

    def _follow_config(self) -> None:
        # In place, since the authenticator holds it.
        self._site_ids.clear()
        self._site_ids.update(_site_ids(self._hub.config))
        self._served_ids = set(self._site_ids.values())
        for site in self._hub.config.transformer:
            if site.id in self._registries:
                self._registries[site.id].reconfigure(site)
            else:
                self._own(site.id, self._hub.owns(site.id))

    def station(self, identity: str) -> Station | None:
        """None unless it is configured and under this daemon's control."""
        registry = self._registries.get(self._site_ids.get(identity, ""))
        station = registry.stations.get(identity) if registry else None
        return station if station and station.state.is_ours else None

    def connectors(self, transformer_id: str) -> list[ConnectorStatus]:
        registry = self._registries.get(transformer_id)
        stations = registry.stations.values() if registry else ()
        return [connector for station in stations for connector in station.snapshot]

    def command(self, transformer_id: str, charger_id: str, command: RemoteCommand) -> Future[str]:
        async def pass_on() -> str:
            registry = self._registries.get(transformer_id)
            if registry is None or not self._hub.owns(transformer_id):
                raise ServiceError("station: is controlled by another daemon; use its page")
            return await registry.command(charger_id, command)

        return asyncio.run_coroutine_threadsafe(pass_on(), self._loop)

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Waits until every command that is due by the hub's clock has been answered."""
        return asyncio.run_coroutine_threadsafe(self._idle(timeout_s), self._loop).result()

    def stop(self) -> None:
        self.wait_until_idle(_SHUTDOWN_PATIENCE_S)
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._store_thread.shutdown(wait=False, cancel_futures=True)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _open(self, listener: socket.socket) -> Server:
        for site in self._hub.config.transformer:
            self._own(site.id, self._hub.owns(site.id))
        authenticator = Authenticator(self._hub, self._site_ids, self.station)
        if (tls := self._listener.tls_context()) is not None:
            report_tls_failures(tls, authenticator.handshake_failed)
        return await serve(
            self._serve,
            sock=listener,
            ssl=tls,
            create_connection=cast(
                Any, partial(StationSocket, failed=authenticator.handshake_failed)
            ),
            process_request=authenticator,
            select_subprotocol=authenticator.choose_subprotocol,
            ping_interval=None,
            server_header=None,
            compression=None,
            close_timeout=1,
            logger=_QUIET_LOG,
        )

    async def _close(self) -> None:
        self._server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._server.wait_closed(), _SHUTDOWN_PATIENCE_S)
        stations = [
            each for registry in self._registries.values() for each in registry.stations.values()
        ]
        await asyncio.gather(*(each.state.stored() for each in stations))
        for registry in self._registries.values():
            registry.abandon()

    def _own(self, transformer_id: str, owned: bool) -> None:
        if (earlier := self._registries.pop(transformer_id, None)) is not None:
            earlier.abandon()
        if owned and transformer_id in self._served_ids:
            site = self._hub.config.transformer_named(transformer_id)
            self._registries[transformer_id] = StationRegistry(
                self._hub, site, self._drivers, self._store_thread
            )

    async def _serve(self, connection: ServerConnection) -> None:
        opened = cast(StationSocket, connection)
        if (station := self.station(opened.station_id or "")) is not None:
            pinned = self._hub.config.ocpp.station_keys(station.id).version
            version = version_of(opened.subprotocol or "") or pinned or "1.6"
            await self._registries[station.site.id].serve(station, opened, version)

    def _pass_setpoint(self, transformer_id: str, setpoint: Setpoint, told: Now) -> None:
        if (registry := self._registries.get(transformer_id)) is not None:
            registry.take_setpoint(setpoint, told)

    def _pass_status(
        self, transformer_id: str, status: Status, stays: Mapping[str, OpenStay] | None
    ) -> None:
        if (registry := self._registries.get(transformer_id)) is not None and stays is not None:
            registry.take_open_stays(stays)
            registry.stop_overloading_charge(status)

    def _review(self) -> None:
        for registry in self._registries.values():
            registry.review()

    async def _idle(self, timeout_s: float) -> bool:
        self._review()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not all(registry.is_idle for registry in self._registries.values()):
                    await asyncio.sleep(0.001)
                return True
        return False


def _site_ids(config: Config) -> dict[str, str]:
    """Each station's transformer."""
    return {
        charger.station_id: site.id
        for site in config.transformer
        for charger in site.charger
        if charger.kind == "ocpp"
    }
