"""HomeWizard P1 Meter and the first Shelly 3EM, after their documents and users' reports."""

import base64
import json
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from controller.config.address import Address
from simulators.emulators.meters import Meter, SmartMeter


class HttpMeter(Meter):
    def get(self, path: str, authorization: str | None) -> tuple[int, str]:
        """The status and the body."""
        raise NotImplementedError


class HomeWizardP1(SmartMeter, HttpMeter):
    """Quirks: amperes are whole and signed, and it repeats the last telegram's values for ever."""

    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self.api_is_enabled = True
        self.hears_smart_meter = True
        self.telegram_period_s = 1.0
        """10 before DSMR 5."""
        self._telegram = ""
        self._data: dict[str, Any] = {}

    def report(self) -> None:
        if not (self.hears_smart_meter and self.is_due("telegram", self.telegram_period_s)):
            return
        phases = self.phases()
        data = {"active_power_w": round(sum(watts for _, _, watts in phases))}
        for line, (volts, amperes, watts) in enumerate(phases, 1):
            data[f"active_power_l{line}_w"] = round(watts)
            data[f"active_voltage_l{line}_v"] = round(volts)
            data[f"active_current_l{line}_a"] = int(amperes) * (-1 if watts < 0 else 1)
        moment = datetime.fromtimestamp(self.now_s + 3600, UTC)
        self._data = data
        self._telegram = f"/ISK5\\2M550T-1011\r\n\r\n0-0:1.0.0({moment:%y%m%d%H%M%S}W)\r\n!\r\n"

    def get(self, path: str, authorization: str | None) -> tuple[int, str]:
        if not self.api_is_enabled:
            return 403, json.dumps({"error": {"id": 202, "description": "API not enabled"}})
        if path == "/api/v1/telegram":
            return 200, self._telegram
        if path == "/api/v1/data":
            return 200, json.dumps({"wifi_strength": 60 + int(self.now_s) % 7, **self._data})
        return 404, ""


class Shelly3Em(HttpMeter):
    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self.login: str | None = None
        """As `name:password`."""
        self.is_valid = True

    def get(self, path: str, authorization: str | None) -> tuple[int, str]:
        encoded = base64.b64encode((self.login or "").encode()).decode()
        if self.login and authorization != f"Basic {encoded}":
            return 401, "401 Unauthorized"
        if path != "/status":
            return 404, "Not Found"
        emeters = [
            {
                "power": round(each.watts, 2),
                "current": round(abs(each.amperes), 2),
                "voltage": each.volts,
                "is_valid": self.is_valid,
            }
            for each in self.channels()
        ]
        total_w = sum(each["power"] for each in emeters)
        return 200, json.dumps({"emeters": emeters, "total_power": total_w})


class HttpServer:
    """A meter without power drops each connection."""

    def __init__(self, address: Address, meter: HttpMeter) -> None:
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                if not meter.powered:
                    return
                status, text = meter.get(self.path, self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Length", str(len(text.encode())))
                self.end_headers()
                self.wfile.write(text.encode())

            def log_message(self, *_: Any) -> None:
                pass

        self._server = ThreadingHTTPServer(address, Handler)
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
