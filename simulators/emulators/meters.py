"""Shelly Pro 3EM, Tasmota and DSMR-reader, after their documents and source."""

import json
import math
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from simulators.emulators.device import VOLTS, Device, Publication


class Channel(NamedTuple):
    volts: float
    amperes: float
    """Negative for export."""

    @property
    def watts(self) -> float:
        return self.volts * self.amperes


class Meter(Device):
    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        """`measure` gives the amperes through each channel, negative for export."""
        super().__init__(topic, now_s)
        self.measure = measure
        self.volts = VOLTS
        self.dead_channels: set[int] = set()
        """Counted from 0. They have lost their voltage, or the sensor behind them."""

    def channels(self) -> list[Channel]:
        return [
            Channel(0.0, 0.0) if number in self.dead_channels else Channel(self.volts, amperes)
            for number, amperes in enumerate(self.measure())
        ]


class Shelly(Meter):
    """Quirks: a steady load is never reported unasked, and notifications hold only the changes."""

    def __init__(self, topic: str, now_s: float, measure: Callable[[], Sequence[float]]) -> None:
        super().__init__(topic, now_s, measure)
        self.errors: list[str] = []
        self.clamp_a = 120.0
        self._notified: dict[str, Any] = {}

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
        # A key that has gone is notified as null.
        status = dict.fromkeys(self._notified) | self._status()
        changes = {
            name: value
            for name, value in status.items()
            if name not in self._notified or _has_changed(self._notified[name], value)
        }
        self._notified |= changes
        if changes:
            self._notify({"em:0": {"id": 0, **changes}})
        if self.is_due("energy", 60):
            self._notify({"emdata:0": {"id": 0, "total_act": 1.0}})

    def _notify(self, components: dict[str, Any]) -> None:
        params = {"ts": self.now_s, **components}
        self.publish("events/rpc", {"src": self.topic, "method": "NotifyStatus", "params": params})

    def _status(self) -> dict[str, Any]:
        status: dict[str, Any] = {"errors": list(self.errors)} if self.errors else {}
        for name, (volts, amperes) in zip("abc", self.channels(), strict=True):
            if abs(amperes) > self.clamp_a:
                amperes = math.copysign(self.clamp_a, amperes)
                status[f"{name}_errors"] = ["out_of_range:current"]
            status[f"{name}_current"] = round(abs(amperes), 3)
            status[f"{name}_voltage"] = volts
            status[f"{name}_act_power"] = round(amperes * volts, 1)
        status["total_act_power"] = round(sum(status[f"{name}_act_power"] for name in "abc"), 1)
        return status


def _has_changed(before: Any, value: Any) -> bool:
    if isinstance(before, float) and isinstance(value, float):
        return abs(value - before) > 0.05 * abs(value)
    return bool(before != value)


class Tasmota(Meter):
    """Quirks: five minutes between reports, local time with no offset, arrays for many channels.

    It goes on reporting a channel whose sensor has stopped answering, with every value at 0.
    """

    has_common_voltage = False
    """Devices with one voltage input report one value, that of the first channel."""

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
        def listed(values: list[float]) -> Any:
            return values if len(values) > 1 else values[0]

        channels = self.channels()
        with_voltage = channels[:1] if self.has_common_voltage else channels
        energy = {
            "Power": listed([round(each.watts) for each in channels]),
            "Current": listed([round(abs(each.amperes), 3) for each in channels]),
            "Voltage": listed([round(each.volts) for each in with_voltage]),
        }
        local = datetime.fromtimestamp(self.now_s + 3600, UTC)
        return {"Time": f"{local:%Y-%m-%dT%H:%M:%S}", "ENERGY": energy}


class SmartMeter(Meter):
    """A utility's meter with a P1 port."""

    has_neutral = True
    """On 3 × 230 V, L2 has a current, but reads 0 V and 0 W. The other two share its power."""

    def phases(self) -> list[tuple[float, float, float]]:
        """The volts, unsigned amperes and watts of each phase, as its telegram gives them."""
        channels = self.channels()
        phases = [(each.volts, abs(each.amperes), each.watts) for each in channels]
        if self.has_neutral:
            return phases
        half_w = sum(each.watts for each in channels) / math.sqrt(3) / 2
        return [(*phases[0][:2], half_w), (0.0, phases[1][1], 0.0), (*phases[2][:2], half_w)]


class DsmrReader(SmartMeter):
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
        def kilowatts(watts: float) -> str:
            return f"{max(watts, 0) / 1000:.3f}"

        phases = self.phases()
        total_w = sum(watts for _, _, watts in phases)
        telegram: dict[str, Any] = {
            "timestamp": f"{datetime.fromtimestamp(self.now_s, UTC):%Y-%m-%dT%H:%M:%SZ}",
            "electricity_currently_delivered": kilowatts(total_w),
            "electricity_currently_returned": kilowatts(-total_w),
        }
        names = ("currently_delivered", "currently_returned", "power_current", "voltage")
        telegram |= {f"phase_{name}_l{line}": None for name in names for line in (1, 2, 3)}
        for line, (volts, amperes, watts) in enumerate(phases, 1):
            values = [kilowatts(watts), kilowatts(-watts), int(amperes), f"{volts:.1f}"]
            telegram |= {f"phase_{n}_l{line}": v for n, v in zip(names, values, strict=True)}
        return telegram
