"""Shelly Pro 3EM in its three-phase profile. It reports changes only, so it is also polled."""

import math

from pydantic_core import to_json

from controller.config.meter import MeterConfig
from controller.devices.meters.meter import Meter, Sample, signed
from controller.devices.payloads import NUMBER, OBJECT, DeviceCommand, checked, decode, moment_s
from controller.model.errors import Refused
from controller.model.site import Transformer
from controller.model.time import Now


class Shelly(Meter):
    typical_endings = ("/status/em:0", "/events/rpc")
    setup_hint = "enable MQTT on it, with RPC over MQTT and RPC status notifications"

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        super().__init__(config, site, circuit_id)
        self._caller = f"{config.topic}/ampherd"
        self._channels = "abc"[: len(config.phases)]
        self._names = [f"{c}_{what}" for c in self._channels for what in ("current", "act_power")]
        self._known: dict[str, float] = {}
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
        if "params" in status:
            changes = checked(OBJECT, status["params"], "params")
            if "em1:0" in changes:
                raise Refused("em1:0: the profile is monophase; set it to triphase")
            if "em:0" not in changes:
                return None
            status = changes["em:0"]
            time_s = None if changes.get("ts") is None else moment_s(changes["ts"])
        status = checked(OBJECT, status, "em:0")
        status = checked(OBJECT, status.get("result", status), "result")
        changed = [name for name in self._names if name in status]
        if not changed:
            return None

        # Notifications leave out what has not changed, which only holds if none was missed.
        known, self._known = self._known, {}
        if now.steady_s - self._heard_s > self.site.meter_timeout_s:
            known.clear()
        self._known = known | {name: checked(NUMBER, status[name], name) for name in changed}
        self._heard_s = now.steady_s
        if len(self._known) < len(self._names):
            return None
        powers_w = [self._known[f"{channel}_act_power"] for channel in self._channels]
        currents_a = [self._known[f"{channel}_current"] for channel in self._channels]
        return Sample(sum(powers_w) / 1000, list(map(signed, currents_a, powers_w)), time_s)
