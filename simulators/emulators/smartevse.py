"""SmartEVSE-3, after the source of firmware 3.11.1. It stands for any mapped charger."""

from simulators.emulators.device import Publication, Wallbox


class SmartEvse(Wallbox):
    """Quirks: currents are in tenths of an ampere, and a limit of 0 removes the limit."""

    def __init__(self, topic: str, now_s: float, max_a: int = 32) -> None:
        super().__init__(topic, now_s, max_a)
        self.mode = "Normal"
        self.override_da = 0
        self.error = "None"
        self._balanced_da = 0

    @property
    def subscriptions(self) -> list[str]:
        return [f"{self.topic}/Set/#"]

    @property
    def will(self) -> Publication:
        return Publication(f"{self.topic}/connected", "offline", retain=True)

    def connect(self) -> None:
        self.publish("connected", "online", retain=True)
        super().connect()

    @property
    def pilot_a(self) -> float:
        is_stopped = self.mode in ("Pause", "Off") or self.error != "None"
        return 0 if is_stopped else self.override_da / 10 or self.max_a

    def power_on(self) -> None:
        super().power_on()
        self.override_da = 0

    def obey(self, key: str, payload: str) -> None:
        if key == "Set/Mode" and payload in ("Normal", "Pause", "Off"):
            self.mode = payload
        elif key == "Set/CurrentOverride":
            current_da = int(payload)
            if current_da == 0 or 60 <= current_da <= 10 * self.max_a:
                self.override_da = current_da
        # Any command brings the next report forward, to the next whole second.
        self._done_s["readings"] = min(self._done_s.get("readings", 0), self.now_s - 9)

    def report(self) -> None:
        if self.power_w:
            self._balanced_da = self.override_da or 10 * self.max_a
        if not self.is_due("readings", 10):
            return
        state = {
            "Mode": self.mode,
            "ChargeCurrent": self._balanced_da,
            "ChargeCurrentOverride": self.override_da,
            "Error": self.error,
            "EVPlugState": "Connected" if self.car else "Disconnected",
            "EVEnergyCharged": round(self.car.energy_kwh * 1000) if self.car else 0,
        }
        for key, value in state.items():
            self.publish(key, value, retain=True)
        self.publish("ESPUptime", self.uptime_ms // 1000)
        self.publish("EVChargePower", round(self.power_w))
        for line, amperes in enumerate(self.currents_a, 1):
            self.publish(f"EVCurrentL{line}", round(amperes * 10))
