"""Tasmota's `ENERGY` sensor. By itself it reports every five minutes, so it is also polled."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field, TypeAdapter

from controller.devices.meters.meter import Meter, Sample, signed
from controller.devices.payloads import OBJECT, DeviceCommand, Reading, checked, decode, moment_s
from controller.model.errors import Refused
from controller.model.time import Now

_Channels = Annotated[
    list[Reading], BeforeValidator(lambda value: value if isinstance(value, list) else [value])
]


class _Energy(BaseModel):
    power_w: _Channels = Field(alias="Power", min_length=1)
    current_a: _Channels = Field(alias="Current", default_factory=list)
    voltage_v: _Channels = Field(alias="Voltage", default_factory=list)


_ENERGY = TypeAdapter(_Energy)


class Tasmota(Meter):
    typical_endings = ("/SENSOR",)
    setup_hint = (
        "`topic` should look like tele/NAME; unless the daemon polls it, it reports only every "
        "TelePeriod, 300 s by default"
    )
    voltage_hint = (
        "Tasmota reports that when its sensor does not answer, or while its relay is off. Check "
        "the sensor, and that `phases` lists only the channels in use"
    )

    def topics(self) -> list[str]:
        answers = self._sibling("stat")
        return [f"{self._base}/SENSOR", *([f"{answers}/STATUS10"] if answers else [])]

    def poll(self) -> list[DeviceCommand]:
        commands = self._sibling("cmnd")
        return [DeviceCommand(f"{commands}/Status", "10")] if commands else []

    def sample(self, topic: str, payload: bytes, now: Now) -> Sample:
        sensors = checked(OBJECT, decode(payload))
        sensors = checked(OBJECT, sensors.get("StatusSNS", sensors), "StatusSNS")
        if "ENERGY" not in sensors:
            raise Refused('ENERGY: is missing; map a smart-meter script with kind = "mqtt"')
        energy = checked(_ENERGY, sensors["ENERGY"], "ENERGY")
        currents_a = energy.current_a
        if len(energy.power_w) == len(currents_a):
            currents_a = list(map(signed, currents_a, energy.power_w))
        time_s = moment_s(sensors["Time"]) if "Time" in sensors else None
        power_kw = sum(energy.power_w[: len(self.config.phases)]) / 1000
        return Sample(power_kw, currents_a, time_s, energy.voltage_v)

    @property
    def _base(self) -> str:
        return self.config.topic.removesuffix("/SENSOR")

    def _sibling(self, prefix: str) -> str | None:
        levels = self._base.split("/")
        if "tele" not in levels:
            return None
        levels[levels.index("tele")] = prefix
        return "/".join(levels)
