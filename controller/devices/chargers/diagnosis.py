"""Why an MQTT charger cannot charge or limit its car, in words for the status."""

from controller.devices.chargers.brand import Brand, Report
from controller.devices.chargers.limit_sender import LimitSender

OVERRIDDEN = "a manual override outranks the limit; clear it on the charger"

_ARMING_S = 10.0
_STARTING_S = 25.0
"""A charger may need two feeds of its watchdog before it lets a car start."""
_SLACK_S = 5.0
NOT_FED = (
    "its watchdog may have paused it, since it is not fed while a meter above it is silent; "
    "restore the meter"
)


class Diagnosis:
    def __init__(self, brand: Brand, limits: LimitSender) -> None:
        self.unreadable: dict[str, str] = {}
        """By key, why its last message was refused."""
        self.is_blocked = False
        """The charger offers nothing to a car that it has permission to charge."""
        self._brand = brand
        self._limits = limits
        self._since_s: dict[int, float] = {}

    def problem(self, report: Report, may_feed: bool, now_s: float) -> str | None:
        """The gravest problem of a charger that is online, of those that have lasted."""
        held = self._held(may_feed)
        self.is_blocked = held is not None
        candidates = self._candidates(report, held)
        self._since_s = {
            rank: self._since_s.get(rank, now_s)
            for rank, (problem, _) in enumerate(candidates)
            if problem
        }
        for rank, since_s in self._since_s.items():
            problem, patience_s = candidates[rank]
            if now_s - since_s >= patience_s:
                return problem
        return None

    def silence(self, report: Report, was_ever_heard: bool) -> str:
        """The problem of a charger that is offline."""
        brand = self._brand
        self._since_s = {}
        if report.fault and not report.online:
            return report.fault
        refused = [self.unreadable[key] for key in brand.heartbeat_keys if key in self.unreadable]
        if refused:
            return f"its messages are unreadable ({refused[0]}); check its firmware, or the map"
        advice = "it may still charge at its last limit; check its power and network"
        advice = advice if was_ever_heard else brand.setup_hint
        return f"nothing is heard on {brand.charger.topic}; {advice}"

    def _candidates(self, report: Report, held: str | None) -> list[tuple[str | None, float]]:
        """The gravest first, each with how long it must last to be more than a passing state."""
        brand, limits = self._brand, self._limits
        ignored = None
        if limits.reconciler.is_ignored:
            ignored = f"it does not take its limit; {brand.why_limit_is_ignored()}"
        unsafe = brand.why_not_fail_safe() if brand.charger.fail_safe else None
        if limits.watchdog.cannot_be_armed:
            unsafe = "it does not store the settings that make it fail safe; set them by hand"
        return [
            (OVERRIDDEN if report.overridden else None, 0.0),
            (brand.defeating_setting(), _ARMING_S),
            (ignored, 0.0),
            (report.fault, 0.0),
            (self._unknown(report), brand.period_s + _SLACK_S),
            (held, _STARTING_S),
            (unsafe, _ARMING_S),
        ]

    def _unknown(self, report: Report) -> str | None:
        brand = self._brand
        if missing := [k or brand.charger.topic for k in brand.needed if k not in brand.values]:
            problem = f"nothing readable has come for {', '.join(missing)}"
        elif brand.plugged() is None:
            problem = "it does not say whether a car is plugged in"
        elif report.power_kw is None:
            problem = "it does not say what it draws"
        else:
            return None
        causes = "".join(f" ({cause})" for cause in list(self.unreadable.values())[:1])
        return f"{problem}{causes}; check the charger, and its `topic` or `map`"

    def _held(self, may_feed: bool) -> str | None:
        brand, sent = self._brand, self._limits.reconciler.sent
        cause = brand.why_car_is_held() if sent and sent.current_a and brand.plugged() else None
        if cause and not may_feed and brand.charger.fail_safe and brand.feed(0):
            return NOT_FED
        return cause and f"it offers the car nothing: {cause}"
