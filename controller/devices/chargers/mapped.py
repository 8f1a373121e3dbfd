"""Any other MQTT charger, as the `map` table of its configuration describes it."""

from controller.config.mapping import Flag, Quantity, Source
from controller.config.transformer import ChargerConfig
from controller.devices import payloads
from controller.devices.chargers.brand import Brand, Report
from controller.devices.payloads import DeviceCommand, below
from controller.model.errors import Refused

_CURRENTS = ("current_1", "current_2", "current_3")


class Mapped(Brand):
    period_s = 15.0
    setup_hint = "check the topics in `map`"

    def __init__(self, charger: ChargerConfig, site_voltage: float) -> None:
        super().__init__(charger, site_voltage)
        assert charger.map is not None
        self._map = charger.map
        self._sources: dict[str, dict[str, Source]] = {}
        for name, source in (*self._map, *zip(_CURRENTS, self._map.current_a, strict=False)):
            if isinstance(source, Source):
                self._sources.setdefault(source.topic, {})[name] = source
        self._read: dict[str, object] = {}
        # The broker publishes the will, so that topic does not show the charger online.
        alive = [topic for topic, names in self._sources.items() if set(names) != {"online"}]
        self.heartbeat_keys = (self._map.power_kw.topic, *alive)
        self.needed = tuple(dict.fromkeys([self._map.plugged.topic, self._map.power_kw.topic]))
        self.shows_restarts = self._map.uptime_s is not None

    def topics(self) -> dict[str, str]:
        return {below(self.charger.topic, topic): topic for topic in self._sources}

    def take(self, key: str, payload: bytes) -> None:
        sources = self._sources[key]
        self.values.pop(key, None)
        for name in sources:
            self._read.pop(name, None)
        if not payload:
            return
        document = payloads.decode(payload)
        refusals = []
        for name, source in sources.items():
            try:
                self._read[name] = self._value(name, source, document, payload)
            except Refused as refusal:
                refusals.append(refusal)
        if len(refusals) < len(sources):
            self.values[key] = document
        if refusals:
            raise refusals[0]

    def plugged(self) -> bool | None:
        plugged = self._read.get("plugged")
        return None if plugged is None else bool(plugged)

    def report(self) -> Report:
        currents = [self._number(name) for name in _CURRENTS[: len(self._map.current_a)]]
        known = tuple(amperes for amperes in currents if amperes is not None)
        driver, error = self._read.get("driver"), self._read.get("healthy")
        return Report(
            power_kw=self._number("power_kw"),
            current_a=known if known and len(known) == len(currents) else None,
            energy_kwh=self._number("energy_kwh"),
            limit_a=self._limit_a(),
            driver=str(driver) if driver and not payloads.is_unknown(driver) else None,
            uptime_s=self._number("uptime_s"),
            online=bool(self._read.get("online", True)),
            fault=f"it reports {error}; look that up in its manual" if error else None,
        )

    def set_limit(self, limit_a: int) -> list[DeviceCommand]:
        orders = self._map.charge if limit_a else self._map.pause
        return [
            DeviceCommand(below(self.charger.topic, o.topic), o.filled(limit_a)) for o in orders
        ]

    def has_limit(self, limit_a: int) -> bool | None:
        read_a = self.report().limit_a
        if read_a is not None:
            return abs(read_a - limit_a) < 0.5
        can_tell = self._map.limit_a is not None or (self._map.paused is not None and not limit_a)
        return False if can_tell else None

    def why_limit_is_ignored(self) -> str:
        return "check map.charge and map.pause, and map.limit_a and map.paused that read them back"

    def advice(self) -> list[str]:
        if self._map.limit_a is None:
            return ["map.limit_a is not set, so a lost command goes unnoticed until it is repeated"]
        return []

    @staticmethod
    def _value(name: str, source: Source, document: object, payload: bytes) -> object:
        if isinstance(source, Quantity):
            return payloads.quantity(document, source)
        if isinstance(source, Flag):
            answer = payloads.flag(document, source)
            if name != "healthy":
                return answer
            # Kept as the error's own text, for the status.
            return repr(payloads.pick(document, source))[:80] if answer is False else None
        if source.path:
            return payloads.pick(document, source)
        return payload.decode(errors="replace").strip().strip('"')

    def _limit_a(self) -> float | None:
        limit_a, paused = self._number("limit_a"), self._read.get("paused")
        if paused:
            return 0.0
        if limit_a == 0 and self._map.paused is not None:
            # On a charger that is not paused, 0 stands for no limit.
            return None if paused is None else self.charger.max_current_a
        return limit_a

    def _number(self, name: str) -> float | None:
        value = self._read.get(name)
        return value if isinstance(value, float) else None
