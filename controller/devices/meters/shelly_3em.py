"""The first Shelly 3EM, over HTTP. It has none of the Pro 3EM's RPC."""

from typing import Any

from pydantic import BaseModel, TypeAdapter

from controller.devices.meters.http_link import HttpLink
from controller.devices.meters.meter import Sample, signed
from controller.devices.meters.polled import PolledMeter, Requests
from controller.devices.payloads import OBJECT, Reading, checked, decode
from controller.model.errors import Refused


class _Channel(BaseModel):
    power: Reading
    current: Reading
    voltage: Reading
    is_valid: bool = True


_CHANNELS = TypeAdapter(list[_Channel])
_LIST = TypeAdapter(list[Any])


class Shelly3Em(PolledMeter[HttpLink]):
    def new_link(self) -> HttpLink:
        return HttpLink(self.config.link)

    def read(self, link: HttpLink) -> Requests:
        yield from ()  # One request is enough.
        username, password, login = self.config.username, self.config.password, None
        if username is not None and password is not None:
            login = (username, password.get_secret_value())
        status, body = link.get("/status", login)
        if status == 401:
            raise Refused("it refuses the login; set the meter's username and password")
        if status != 200:
            raise Refused(f'it answers HTTP {status}; check `address`. A Pro 3EM is kind "shelly"')
        listed = checked(_LIST, checked(OBJECT, decode(body), "answer").get("emeters"), "emeters")
        channels = checked(_CHANNELS, listed[: len(self.config.phases)], "emeters")
        if len(channels) < len(self.config.phases):
            raise Refused(f"emeters: it has {len(channels)} channels; set the meter's `phases`")
        for number, channel in enumerate(channels, 1):
            if not channel.is_valid:
                raise Refused(f"emeters: it marks channel {number} as not valid; restart it")
        return Sample(
            sum(each.power for each in channels) / 1000,
            [signed(each.current, each.power) for each in channels],
            voltage_v=[each.voltage for each in channels],
        )
