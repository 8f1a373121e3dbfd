"""What is heard of a charger."""

from pydantic import BaseModel, TypeAdapter

from controller.config.transformer import ChargerConfig, TransformerConfig
from controller.devices.chargers import brand_of
from controller.devices.chargers.diagnosis import OVERRIDDEN
from controller.devices.payloads import below, checked, decode
from controller.devices.survey.listener import Finding, Listener, amount, bases
from controller.model.status import Alert
from controller.model.time import Now
from controller.mqtt.native import messages
from controller.mqtt.transport.connection import Message


class ChargerListener(Listener):
    def __init__(self, site: TransformerConfig, charger: ChargerConfig) -> None:
        super().__init__(site, charger.id, charger.kind)
        self._brand = brand_of(charger, site.phase_voltage)
        self._base = charger.topic
        self._is_alive = False

    @property
    def is_complete(self) -> bool:
        return self._is_alive and not self._missing()

    def topics(self) -> dict[str, str]:
        return self._brand.topics()

    def hear(self, key: str, message: Message, now: Now) -> None:
        brand = self._brand
        try:
            brand.take(key, message.payload)
        finally:
            is_heartbeat = key in brand.heartbeat_keys and key in brand.values
            self._is_alive |= is_heartbeat and not message.retained

    def finding(self, unknown_topics: list[str]) -> Finding:
        brand, report = self._brand, self._brand.report()
        if not self._is_alive:
            # Every OpenEVSE's announcement is retained, so only this one's own values count.
            self.has_retained = any(
                key in brand.values for key in (*brand.needed, *brand.heartbeat_keys)
            )
            missing = self._missing() or [below(self._base, brand.heartbeat_keys[0])]
            others = bases(unknown_topics, (f"/{brand.heartbeat_keys[0]}",))
            return self._silent(missing, self._base, others, brand.setup_hint)
        car = {True: "a car", False: "no car", None: "car unknown"}[brand.plugged()]
        parts = [car, amount(report.power_kw, "{:.1f} kW"), amount(report.limit_a, "limit {:g} A")]
        heard = ", ".join(filter(None, [*parts, report.driver and f"tag {report.driver}"]))
        if missing := self._missing():
            causes = list(self.unreadable.values()) or ["check its firmware, and `topic` or `map`"]
            return Finding(*self._name, "failed", heard, missing, causes)
        held = brand.why_car_is_held() if brand.plugged() else None
        problems = [
            OVERRIDDEN if report.overridden else None,
            brand.defeating_setting(),
            report.fault,
            held and f"it offers the car nothing: {held}",
            brand.why_not_fail_safe(),
        ]
        notes = [*filter(None, problems), *brand.advice()]
        if (report.power_kw or 0) > 1.5 * brand.charger.max_current_a * brand.kw_per_a:
            notes.append("that power is impossible; check `phases`, `max_current_a` or the scale")
        if brand.arm():
            by = "the daemon will arm it" if brand.charger.fail_safe else "`fail_safe` is false"
            notes.append(f"it is not set to start paused and fail safe; {by}")
        return self._working(heard, notes)

    def _missing(self) -> list[str]:
        brand = self._brand
        return [below(self._base, key) for key in brand.needed if key not in brand.values]


class _Car(BaseModel):
    id: str
    power_kw: float
    silent: bool


class _Health(BaseModel):
    problems: list[Alert]


class _Status(BaseModel):
    cars: list[_Car]
    health: _Health


class DaemonListener(Listener):
    """What a running daemon says of the chargers that only it can hear."""

    def __init__(self, site: TransformerConfig, base: str) -> None:
        super().__init__(site, "daemon", "native")
        self.status: _Status | None = None
        self._topic = f"{base}/status"

    def topics(self) -> dict[str, str]:
        return {self._topic: "status"}

    def hear(self, key: str, message: Message, now: Now) -> None:
        if not message.retained:
            self.status = checked(TypeAdapter(_Status), decode(message.payload))


class OtherChargerListener(Listener):
    """A native or an OCPP charger. Neither has to say anything here while it has no car."""

    def __init__(
        self, site: TransformerConfig, charger: ChargerConfig, base: str, daemon: DaemonListener
    ) -> None:
        super().__init__(site, charger.id, charger.kind)
        self._charger = charger
        self._base = f"{base}/ev/{charger.id}"
        self._daemon = daemon
        self._said: set[str] = set()

    def topics(self) -> dict[str, str]:
        kinds = ("connect", "telemetry", "disconnect") if self._charger.kind == "native" else ()
        return {f"{self._base}/{kind}": kind for kind in kinds}

    def hear(self, key: str, message: Message, now: Now) -> None:
        messages.parse(messages.INBOUND[f"ev/+/{key}"][0], message.payload)
        if not message.retained:
            self._said.add(key)

    def finding(self, unknown_topics: list[str]) -> Finding:
        name, status = self._charger.id, self._daemon.status
        cars = [car for car in status.cars if car.id == name] if status else []
        problems = status.health.problems if status else []
        notes = [problem.message for problem in problems if problem.charger_id == name]
        if cars and not cars[0].silent:
            return self._working(f"a car, {cars[0].power_kw:.1f} kW", notes)
        if self._said:
            return self._working(", ".join(sorted(self._said)), notes)
        if notes or self.unreadable:
            return Finding(
                *self._name, "failed", "nothing", [], [*self.unreadable.values(), *notes]
            )
        if self._charger.kind == "native":
            cause = "a native charger is silent without a car; plug one in and try again"
        elif status is None:
            cause = "stations connect to the daemon, which is not running; start it and try again"
        else:
            cause = "the daemon reports neither a car nor a problem for it"
        return Finding(*self._name, "unknown", "nothing", list(self.topics())[1:2], [cause])
