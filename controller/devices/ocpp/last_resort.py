"""Ending the transaction of a station that ignores its limit while the wiring is overloaded."""

from controller.model.site import Transformer
from controller.model.status import Status
from controller.model.wiring import Wiring

_REACTIONS_ALLOWED = 6
_MARGIN_KW = 0.5


class LastResort:
    """The driver must restart such a charge by hand, so only one is ended at a time."""

    def __init__(self, site: Transformer, charger_ids: list[str]) -> None:
        wiring = Wiring(site)
        self._limits = {
            name: {
                wiring.constraints[each.limit].name
                for each in wiring.connection(name, None, None).loadings
            }
            for name in charger_ids
        }
        self._patience_s = _REACTIONS_ALLOWED * site.reaction_s
        self._since_s: dict[str, float] = {}

    def charger_to_stop(self, status: Status, now_s: float) -> str | None:
        overloaded = {each.name for each in status.limits if (each.measured or 0) > each.maximum}
        excess_kw = {
            car.id: car.power_kw - car.setpoint_kw
            for car in status.cars
            if car.power_kw > car.setpoint_kw + _MARGIN_KW
            and not car.silent
            and overloaded & self._limits.get(car.id, set())
        }
        self._since_s = {name: self._since_s.get(name, now_s) for name in excess_kw}
        due = [
            name for name, since_s in self._since_s.items() if now_s - since_s >= self._patience_s
        ]
        if not due:
            return None
        self._since_s = {}
        return max(due, key=excess_kw.__getitem__)
