"""The adapter that runs the web server, and passes it the notices that it shows."""

import structlog

from controller.adapter import Adapter, Stations, Timing
from controller.config.address import Address, listening_socket
from controller.model.commands import Notice, Setpoint
from controller.model.status import Status
from controller.mqtt.native.adapter import Refusals
from controller.mqtt.transport.connection import Connection
from controller.web.metrics import Metrics
from controller.web.pacing import Pace
from controller.web.records import WebHub
from controller.web.status_cache import StatusCache

log = structlog.get_logger()


class WebAdapter(Adapter):
    url: str
    """Of the operator's page, once started."""

    def __init__(
        self,
        hub: WebHub,
        connection: Connection,
        refusals: Refusals,
        stations: Stations | None = None,
    ) -> None:
        self._hub = hub
        self._status_cache = StatusCache(hub, connection, stations)
        self._metrics = Metrics(self._status_cache, refusals)
        self._pace = Pace()

    def start(self) -> None:
        # FastAPI takes long to import, and only a running daemon needs it.
        from controller.web.app import build_app
        from controller.web.server import WebServer

        host, _ = address = Address.parse(self._hub.config.web.listen)
        app = build_app(self._hub, self._status_cache, self._metrics, self._pace)
        listener = listening_socket(
            address, "stop what uses it, or choose another in web.listen (the demo's --listen)"
        )
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"http://{Address(host, listener.getsockname()[1])}/"
        self._server = WebServer(app, listener, self._pace)
        self._server.start()
        log.info("serving the operator's page", url=self.url)

    def show_stations(self, stations: Stations | None) -> None:
        self._status_cache.stations = stations

    def tell(self, transformer_id: str, notice: Notice | Status) -> None:
        if isinstance(notice, Setpoint):
            self._pace.setpoint_told()
        else:
            self._status_cache.take(transformer_id, notice)

    def timed(self, transformer_id: str, what: Timing, seconds: float) -> None:
        (self._metrics.reaction if what == "reaction" else self._metrics.solve).observe(seconds)

    def stop(self) -> None:
        self._server.stop()
