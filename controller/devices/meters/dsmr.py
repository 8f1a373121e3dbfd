"""DSMR-reader's JSON telegram. It passes through a queue, so only its timestamp shows its age."""

from controller.devices.meters.meter import Meter, Sample, signed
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
        currents_a = []
        for line in ("l1", "l2", "l3"):
            whole_a = field(f"phase_power_current_{line}")
            phase_kw = field(f"phase_currently_delivered_{line}")
            if whole_a is None and phase_kw is None:
                break
            net_kw = (phase_kw or 0.0) - (field(f"phase_currently_returned_{line}") or 0.0)
            # The current is cut to whole amperes, and the power leaves out reactive current.
            amperes = max(whole_a or 0.0, abs(net_kw) * 1000 / self.site.voltage)
            currents_a.append(signed(amperes, net_kw))
        power_kw = delivered_kw - (field("electricity_currently_returned") or 0.0)
        return Sample(power_kw, currents_a, moment_s(telegram["timestamp"]))
