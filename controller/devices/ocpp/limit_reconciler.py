"""One transaction's limit: what the aggregator wants, and what the station may be holding."""

import math

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.profiles import Limit
from controller.model.commands import Setpoint
from controller.model.site import Transformer
from controller.model.time import Now

_RETRY_S = 2.0
_RENEWALS_PER_VALIDITY = 4
_REFUSALS_TO_GIVE_UP = 2


class LimitReconciler:
    def __init__(self, site: Transformer, charger: OcppKeys, held_a: int | None) -> None:
        self.held_a = held_a
        """The highest limit that may be in force; None where there may be none."""
        self.wanted: Limit | None = None
        self.volts = charger.voltage or site.voltage
        self.wired_phases = 3 if len(charger.phases) == 3 else 1
        self.refusals = 0
        self._site = site
        self._accepted: Limit | None = None
        self._tried: tuple[Limit, float] | None = None

    @property
    def is_refused(self) -> bool:
        """One refusal proves little: it may have crossed the transaction's start or end."""
        return self.refusals >= _REFUSALS_TO_GIVE_UP

    @property
    def lowers(self) -> bool:
        return self.wanted is not None and (
            self.held_a is None or self.wanted.current_a < self.held_a
        )

    def want(self, setpoint: Setpoint, told: Now) -> None:
        current_a, fallback_a = setpoint.current_a or 0, setpoint.fallback_a or 0
        amperes, kw = max((current_a, setpoint.power_kw), (fallback_a, setpoint.fallback_kw))
        phases = round(kw * 1000 / self.volts / amperes) if amperes else self.wired_phases
        until_s = told.utc_s + setpoint.valid_for_s
        self.wanted = Limit(current_a, fallback_a, until_s, phases, self.volts)

    def want_nothing(self, now: Now) -> None:
        self.wanted = Limit(0, 0, now.utc_s + self._site.setpoint_valid_s, 1, self.volts)

    def send_again(self) -> None:
        self._accepted = self._tried = None

    def due(self, now: Now) -> Limit | None:
        wanted, accepted = self.wanted, self._accepted
        if wanted is None or wanted.until_s <= now.utc_s:
            return None
        if accepted is not None and _alike(wanted, accepted):
            # Setpoints repeat more often than a station's flash memory should be written.
            gain_s = abs(wanted.until_s - accepted.until_s)
            return (
                wanted if gain_s >= self._site.setpoint_valid_s / _RENEWALS_PER_VALIDITY else None
            )
        if self._tried is not None and _alike(wanted, self._tried[0]):
            wait_s = self._site.setpoint_valid_s / 3 if self.is_refused else _RETRY_S
            return wanted if now.steady_s - self._tried[1] >= wait_s else None
        return wanted

    def sending(self, limit: Limit) -> int | None:
        """A raise counts from now, since it may arrive though its answer does not."""
        before_a, self._accepted = self.held_a, None
        self.held_a = None if before_a is None else max(before_a, limit.current_a)
        return before_a

    def accepted(self, limit: Limit) -> None:
        self.held_a, self._accepted, self._tried, self.refusals = limit.current_a, limit, None, 0

    def failed(self, limit: Limit, now: Now, *, counts: bool) -> None:
        self._tried = (limit, now.steady_s)
        self.refusals += counts


def _alike(one: Limit, other: Limit) -> bool:
    return one._replace(until_s=math.inf) == other._replace(until_s=math.inf)
