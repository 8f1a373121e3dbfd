"""DSMR-reader's JSON telegram. It passes through a queue, so only its timestamp shows its age."""

from controller.devices.meters.meter import Meter, Sample
from controller.devices.meters.p1 import P1Phase, p1_sample
from controller.devices.payloads import NUMBER, OBJECT, checked, decode, moment_s
from controller.model.errors import Refused
from controller.model.time import Now


class Dsmr(Meter):
    setup_hint = "enable the JSON telegram in DSMR-reader; its topic is dsmr/json by default"

    def topics(self) -> list[str]:
        return [self.config.topic]

    def sample(self, topic: str, payload: bytes, now: Now) -> Sample:
        telegram = checked(OBJECT, decode(payload))

        def field(name: str) -> float | None:
            return None if telegram.get(name) is None else checked(NUMBER, telegram[name], name)

        delivered_kw = field("electricity_currently_delivered")
        if delivered_kw is None or "timestamp" not in telegram:
            name = "electricity_currently_delivered" if delivered_kw is None else "timestamp"
            raise Refused(f"{name}: is missing; keep it in the mapping of the JSON telegram")
        phases = []
        for line in ("l1", "l2", "l3"):
            phase_kw = field(f"phase_currently_delivered_{line}")
            if phase_kw is not None:
                phase_kw -= field(f"phase_currently_returned_{line}") or 0.0
            current_a = field(f"phase_power_current_{line}")
            phases.append(P1Phase(phase_kw, current_a, field(f"phase_voltage_{line}")))
        power_kw = delivered_kw - (field("electricity_currently_returned") or 0.0)
        return p1_sample(power_kw, phases, self.site.phase_voltage, moment_s(telegram["timestamp"]))
