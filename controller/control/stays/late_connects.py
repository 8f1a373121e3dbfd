"""A connect from a backlog may have overtaken the last car's disconnect, with its final count."""

from controller.control.stays.stay import Stay
from controller.model.events import Connected
from controller.model.time import Now


class LateConnects:
    """Each waits for one `charger_timeout_s`, so that the last stay need not be estimated."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[Connected, float]] = {}
        """By charger, with the steady time until which it waits."""

    def hold(self, event: Connected, previous: Stay, now: Now) -> bool:
        """False if there is nothing to wait for."""
        timeout_s = previous.site.charger_timeout_s
        is_late = event.time_s is not None and now.utc_s - event.time_s > timeout_s
        if not (is_late and previous.record.meter.counter_kwh):
            return False
        self._held[event.charger_id] = (event, now.steady_s + timeout_s)
        return True

    def session(self, charger_id: str) -> str | None:
        return self._held[charger_id][0].session if charger_id in self._held else None

    def due(self, now_s: float) -> list[str]:
        """The chargers whose wait is over."""
        return [name for name, (_, until_s) in self._held.items() if until_s <= now_s]

    def release(self, charger_id: str) -> Connected | None:
        return self._held.pop(charger_id)[0] if charger_id in self._held else None
