"""Shelly Pro 3EM, Tasmota and DSMR-reader, after their documents."""

import json
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any

from simulators.emulators.device import VOLTS, Device, Publication


class Meter(Device):
    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        """`measure` gives the amperes through each channel, negative for export."""
        super().__init__(topic, now_s)
        self.measure = measure


class Shelly(Meter):
    """Quirks: a steady load is never reported unasked, and notifications hold only the changes."""

    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self._notified: dict[str, float] = {}

    @property
    def subscriptions(self) -> list[str]:
        return [f"{self.topic}/rpc"]

    @property
    def will(self) -> Publication:
        return Publication(f"{self.topic}/online", "false", retain=True)

    def connect(self) -> None:
        self._notified = {}
        self.publish("online", "true", retain=True)
        super().connect()

    def receive(self, topic: str, payload: str) -> None:
        request = json.loads(payload)
        answer = {"id": request["id"], "src": self.topic, "dst": request["src"]}
        if (request["method"], request.get("params")) == ("EM.GetStatus", {"id": 0}):
            answer["result"] = {"id": 0, "n_current": None, **self._status()}
        else:
            answer["error"] = {"code": 404, "message": "No handler"}
        self.outbox.append(Publication(f"{request['src']}/rpc", json.dumps(answer)))

    def report(self) -> None:
        changes = {
            name: value
            for name, value in self._status().items()
            if name not in self._notified or abs(value - self._notified[name]) > 0.05 * abs(value)
        }
        self._notified |= changes
        if changes:
            self._notify({"em:0": {"id": 0, **changes}})
        if self.is_due("energy", 60):
            self._notify({"emdata:0": {"id": 0, "total_act": 1.0}})

    def _notify(self, components: dict[str, Any]) -> None:
        params = {"ts": self.now_s, **components}
        self.publish("events/rpc", {"src": self.topic, "method": "NotifyStatus", "params": params})

    def _status(self) -> dict[str, float]:
        status = {"total_act_power": round(sum(self.measure()) * VOLTS, 1)}
        for channel, amperes in zip("abc", self.measure(), strict=True):
            status[f"{channel}_current"] = round(abs(amperes), 3)
            status[f"{channel}_voltage"] = VOLTS
            status[f"{channel}_act_power"] = round(amperes * VOLTS, 1)
        return status


class Tasmota(Meter):
    """Quirks: five minutes between reports, local time with no offset, arrays for many channels."""

    @property
    def subscriptions(self) -> list[str]:
        return [f"{self.topic.replace('tele/', 'cmnd/')}/#"]

    @property
    def will(self) -> Publication:
        return Publication(f"{self.topic}/LWT", "Offline", retain=True)

    def connect(self) -> None:
        self.publish("LWT", "Online", retain=True)
        super().connect()

    def receive(self, topic: str, payload: str) -> None:
        if topic.lower().endswith("/status") and payload == "10":
            answer = json.dumps({"StatusSNS": self._sensors()})
            self.outbox.append(
                Publication(f"{self.topic.replace('tele/', 'stat/')}/STATUS10", answer)
            )

    def report(self) -> None:
        if self.is_due("telemetry", 300):
            self.publish("SENSOR", self._sensors())

    def _sensors(self) -> dict[str, Any]:
        def channels(values: list[float]) -> Any:
            return values if len(values) > 1 else values[0]

        energy = {
            "Power": channels([round(amperes * VOLTS) for amperes in self.measure()]),
            "Current": channels([round(abs(amperes), 3) for amperes in self.measure()]),
            "Voltage": VOLTS,
        }
        local = datetime.fromtimestamp(self.now_s + 3600, UTC)
        return {"Time": f"{local:%Y-%m-%dT%H:%M:%S}", "ENERGY": energy}


class DsmrReader(Meter):
    """Quirks: all is retained, decimals are text, amperes are whole, and its queue can lag."""

    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self.lag_s = 0.0
        self._queue: deque[tuple[float, str]] = deque()

    def report(self) -> None:
        if self.is_due("telegram", 1):
            self._queue.append((self.now_s, json.dumps(self._telegram())))
        while self._queue and self._queue[0][0] + self.lag_s <= self.now_s:
            self.outbox.append(Publication(self.topic, self._queue.popleft()[1], retain=True))

    def _telegram(self) -> dict[str, Any]:
        def kilowatts(amperes: float) -> str:
            return f"{max(amperes, 0) * VOLTS / 1000:.3f}"

        currents_a = self.measure()
        telegram: dict[str, Any] = {
            "timestamp": f"{datetime.fromtimestamp(self.now_s, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "electricity_currently_delivered": kilowatts(sum(currents_a)),
            "electricity_currently_returned": kilowatts(-sum(currents_a)),
        }
        for line, amperes in zip((1, 2, 3), [*currents_a, None, None], strict=False):
            values = (
                [None] * 3
                if amperes is None
                else [kilowatts(amperes), kilowatts(-amperes), int(abs(amperes))]
            )
            names = ("currently_delivered", "currently_returned", "power_current")
            telegram |= {f"phase_{n}_l{line}": v for n, v in zip(names, values, strict=True)}
        return telegram
