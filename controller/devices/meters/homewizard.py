"""HomeWizard P1 Meter, over its local API v1."""

from controller.config.meter import MeterConfig
from controller.devices.meters.http_link import Answer, HttpLink
from controller.devices.meters.p1 import P1Phase, p1_sample
from controller.devices.meters.polled import PolledMeter, Requests
from controller.devices.payloads import NUMBER, OBJECT, checked, decode
from controller.model.errors import Refused
from controller.model.site import Transformer


class HomeWizard(PolledMeter[HttpLink]):
    setup_hint = (
        "it answers, but passes on no new telegram; check its cable to the smart meter's P1 port"
    )

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        super().__init__(config, site, circuit_id)
        self._telegram: bytes | None = None
        """What the poll before found, unless it failed."""

    def new_link(self) -> HttpLink:
        return HttpLink(self.config.link)

    def read(self, link: HttpLink) -> Requests:
        # It repeats its last values after the smart meter has stopped sending, and they carry no
        # time. The raw telegram does, so the values count only when that has just changed.
        before, self._telegram = self._telegram, None
        telegram = link.get("/api/v1/telegram")
        if telegram.status != 404:  # HomeWizard's kWh meters measure by themselves, and have none.
            self._telegram = _body(telegram)
            if before in (None, self._telegram):
                return None
        yield
        data = checked(OBJECT, decode(_body(link.get("/api/v1/data"))), "answer")

        def field(name: str) -> float | None:
            return None if data.get(name) is None else checked(NUMBER, data[name], name)

        def kilowatts(name: str) -> float | None:
            return None if (watts := field(name)) is None else watts / 1000

        power_kw = kilowatts("active_power_w")
        if power_kw is None:
            raise Refused("active_power_w: is missing; check its cable to the smart meter")
        phases = [
            P1Phase(
                kilowatts(f"active_power_{line}_w"),
                field(f"active_current_{line}_a"),
                field(f"active_voltage_{line}_v"),
            )
            for line in ("l1", "l2", "l3")
        ]
        return p1_sample(power_kw, phases, self.site.phase_voltage)


def _body(answer: Answer) -> bytes:
    if answer.status == 403:
        raise Refused("its local API is off; enable it in the HomeWizard app")
    if answer.status != 200:
        raise Refused(f"it answers HTTP {answer.status}; check `address` and `kind`")
    return answer.body
