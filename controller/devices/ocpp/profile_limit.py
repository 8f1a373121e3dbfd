"""One transaction's limit, which a station confirms by accepting a charging profile."""

import math

from controller.config.ocpp import OcppKeys
from controller.devices.limit_reconciler import Limit, LimitReconciler
from controller.model.commands import Setpoint
from controller.model.site import Transformer
from controller.model.time import Now

_RETRY_S = 2.0
_RENEWALS_PER_VALIDITY = 4
"""Setpoints repeat more often than a station's flash memory should be written."""
_FAILURES_TO_GIVE_UP = 2
"""One failure proves little: the profile may have crossed the transaction's start or end."""


class ProfileLimit(LimitReconciler):
    def __init__(self, site: Transformer, charger: OcppKeys) -> None:
        super().__init__(renew_s=site.setpoint_valid_s / _RENEWALS_PER_VALIDITY)
        self.volts = charger.voltage or site.phase_voltage
        self.wired_phases = 3 if len(charger.phases) == 3 else 1
        self.failures = 0
        self.was_rejected = False
        """The last failure was a refusal, and not a missing answer."""
        self.is_stuck_at_zero = False
        """The last failure left the station at 0 A for certain."""
        self.has_tried_all_forms = False
        self.has_answered = False
        """The station has answered a limit since its transaction last started."""
        self._accepted: Limit | None = None
        self._valid_s = site.setpoint_valid_s

    @property
    def repeat_s(self) -> float:
        is_searching = self.was_rejected and not self.has_tried_all_forms
        return self._valid_s / 3 if self.is_ignored and not is_searching else _RETRY_S

    def accepted(self, now: Now) -> Limit | None:
        """The last limit that the station accepted, unless it has expired or is in doubt."""
        limit = self._accepted if self.sent is not None and self.held_a is not None else None
        return limit if limit is not None and now.utc_s < limit.until_s else None

    def want_setpoint(self, setpoint: Setpoint, told: Now) -> None:
        current_a, fallback_a = setpoint.current_a or 0, setpoint.fallback_a or 0
        amperes, kw = max((current_a, setpoint.power_kw), (fallback_a, setpoint.fallback_kw))
        phases = kw * 1000 / self.volts / amperes if amperes else self.wired_phases
        volts = self.volts
        if math.isclose(phases, math.sqrt(3), rel_tol=0.02):
            # Without a neutral, a one-phase car at a three-phase station is between two phases.
            phases, volts = 1, volts * math.sqrt(3)
        until_s = told.utc_s + setpoint.valid_for_s
        self.want(Limit(current_a, fallback_a, until_s, round(phases), volts))

    def want_pause(self, now: Now) -> None:
        self.want(Limit(0, 0, now.utc_s + self._valid_s, 1, self.volts))

    def take_answer(self, limit: Limit, accepted: bool | None, now: Now, *, counts: bool) -> None:
        """`accepted` is None for no answer. `counts` says whether a failure is the station's."""
        self.has_answered = True
        if accepted:
            self.confirm(limit)
            self.failures, self._accepted, self.has_tried_all_forms = 0, limit, False
            return
        self._accepted = None
        self.was_rejected = accepted is False
        self.failed(limit, now, was_rejected=self.was_rejected)
        self.is_stuck_at_zero = self.held_a == 0
        self.failures += counts
        if self.failures >= _FAILURES_TO_GIVE_UP:
            self.mark_ignored()
