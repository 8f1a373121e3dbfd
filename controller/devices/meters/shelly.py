"""Shelly Pro 3EM in its three-phase profile. It reports changes only, so it is also polled."""

import math
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.config.meter import MeterConfig
from controller.devices.meters.meter import LOWEST_LIVE_V, Meter, Sample, signed
from controller.devices.payloads import NUMBER, OBJECT, DeviceCommand, checked, decode, moment_s
from controller.model.errors import Refused
from controller.model.site import Transformer
from controller.model.time import Now

_BY_CHANNEL = ("current", "act_power", "voltage", "errors")
_FAILURES = {
    "power_meter_failure": "restart it, and replace it if that stays",
    "ct_type_not_set": "choose the type of its clamps in its settings",
}
_SATURATED = "out_of_range:current"
_TEXTS = TypeAdapter(list[str])


class Shelly(Meter):
    typical_endings = ("/status/em:0", "/events/rpc")
    setup_hint = "enable MQTT on it, with RPC over MQTT and RPC status notifications"

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        super().__init__(config, site, circuit_id)
        self._caller = f"{config.topic}/ampherd"
        self._channels = "abc"[: len(config.phases)]
        self._names = ["errors", *(f"{c}_{what}" for c in self._channels for what in _BY_CHANNEL)]
        self._known: dict[str, Any] = {}
        # On a one-phase site, two of its channels never have a voltage.
        in_use = {phase for each in site.charger for phase in each.phases} or set(config.phases)
        by_channel = zip(self._channels, config.phases, strict=True)
        self._unwired = {channel for channel, phase in by_channel if phase not in in_use}
        circuits = site.circuits_above(circuit_id)
        self._limit_a = circuits[0].max_current_a if circuits else site.max_current_a or math.inf
        self._heard_s = -math.inf

    def topics(self) -> list[str]:
        return [*(self.config.topic + end for end in self.typical_endings), f"{self._caller}/rpc"]

    def poll(self) -> list[DeviceCommand]:
        request = {"id": 1, "src": self._caller, "method": "EM.GetStatus", "params": {"id": 0}}
        return [DeviceCommand(f"{self.config.topic}/rpc", to_json(request).decode())]

    def sample(self, topic: str, payload: bytes, now: Now) -> Sample | None:
        status, time_s = checked(OBJECT, decode(payload)), None
        if "error" in status:
            raise Refused("error: it cannot answer EM.GetStatus; set its profile to triphase")
        if is_notification := "params" in status:
            changes = checked(OBJECT, status["params"], "params")
            if "em1:0" in changes:
                raise Refused("em1:0: the profile is monophase; set it to triphase")
            if "em:0" not in changes:
                return None
            status = changes["em:0"]
            time_s = None if changes.get("ts") is None else moment_s(changes["ts"])
        status = checked(OBJECT, status, "em:0")
        status = checked(OBJECT, status.get("result", status), "result")
        changed = {name: status[name] for name in self._names if name in status}
        if not changed:
            return None

        # Notifications leave out what has not changed, which only holds if none was missed.
        if not is_notification or now.steady_s - self._heard_s > self.site.meter_timeout_s:
            self._known = {}
        self._known |= changed
        self._heard_s = now.steady_s
        for error in self._errors("errors"):
            if error in _FAILURES:
                raise Refused(f"errors: it reports {error}; {_FAILURES[error]}")
        powers_w, currents_a = self._numbers("act_power"), self._numbers("current")
        if len(powers_w) + len(currents_a) < 2 * len(self._channels):
            return None
        for channel, amperes in zip(self._channels, currents_a, strict=True):
            # A clamp at the end of its range hides the rest, but may still prove an overload.
            if _SATURATED in self._errors(f"{channel}_errors") and amperes <= self._limit_a:
                raise Refused(f"{channel}_errors: it reports {_SATURATED}; fit larger clamps")
        currents_a = list(map(signed, currents_a, powers_w))
        voltages_v = [self._voltage_v(channel) for channel in self._channels]
        return Sample(sum(powers_w) / 1000, currents_a, time_s, voltages_v)

    def _voltage_v(self, channel: str) -> float | None:
        volts = self._number(f"{channel}_voltage")
        if (volts or 0.0) >= LOWEST_LIVE_V:
            self._unwired.discard(channel)
        return None if channel in self._unwired else volts

    def _number(self, name: str) -> float | None:
        """None if it has not been heard. A null, which it sends for no value, is refused."""
        return checked(NUMBER, self._known[name], name) if name in self._known else None

    def _numbers(self, quantity: str) -> list[float]:
        found = (self._number(f"{channel}_{quantity}") for channel in self._channels)
        return [each for each in found if each is not None]

    def _errors(self, name: str) -> list[str]:
        return checked(_TEXTS, self._known.get(name) or [], name)
