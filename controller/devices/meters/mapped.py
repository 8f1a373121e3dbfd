"""Any other MQTT meter, as the `map` table of its configuration describes it."""

from collections.abc import Iterable

from controller.config.mapping import Quantity
from controller.config.meter import MeterConfig
from controller.devices import payloads
from controller.devices.meters.meter import Meter, Sample
from controller.devices.payloads import below
from controller.model.site import Transformer
from controller.model.time import Now


class Mapped(Meter):
    setup_hint = "check the topics in `map`; each must be published within meter_timeout_s"

    def __init__(self, config: MeterConfig, site: Transformer, circuit_id: str | None) -> None:
        super().__init__(config, site, circuit_id)
        assert config.map is not None
        self._map = config.map
        currents = [term for terms in self._map.current_a for term in terms]
        self._quantities = [*self._map.power_kw, *currents, *self._map.voltage_v]
        self._latest: dict[Quantity, tuple[float, Now]] = {}
        self._time_s: float | None = None

    def topics(self) -> list[str]:
        sources = filter(None, [*self._quantities, self._map.time])
        return list(dict.fromkeys(below(self.config.topic, source.topic) for source in sources))

    def clear(self, topic: str) -> None:
        for source in self._quantities_on(topic):
            self._latest.pop(source, None)

    def sample(self, topic: str, payload: bytes, now: Now) -> Sample | None:
        self.clear(topic)  # If the message is unreadable, the values before it no longer hold.
        document, clock = payloads.decode(payload), self._map.time
        if clock is not None and below(self.config.topic, clock.topic) == topic:
            self._time_s = payloads.moment_s(payloads.pick(document, clock))
        for source in self._quantities_on(topic):
            self._latest[source] = (payloads.quantity(document, source), now)
        if any(source not in self._latest for source in self._quantities):
            return None

        # A reading is as old as its oldest part, so a live topic cannot hide a silent one.
        age_s = max(now.steady_s - heard.steady_s for _, heard in self._latest.values())
        if age_s > self.site.meter_timeout_s:
            return None
        currents_a = [self._sum(terms) for terms in self._map.current_a]
        if self._map.power_kw:
            power_kw = self._sum(self._map.power_kw)
        else:
            power_kw = sum(currents_a) * self.site.phase_voltage / 1000
        voltages_v = [self._latest[source][0] for source in self._map.voltage_v]
        time_s = min(now.utc_s - age_s, self._time_s or now.utc_s)
        return Sample(power_kw, currents_a, time_s, voltages_v)

    def _quantities_on(self, topic: str) -> list[Quantity]:
        return [each for each in self._quantities if below(self.config.topic, each.topic) == topic]

    def _sum(self, terms: Iterable[Quantity]) -> float:
        return sum(self._latest[term][0] for term in terms)
