"""A limit as a charging profile: the parts that OCPP 1.6 and 2.0.1 have in common."""

import math
from dataclasses import dataclass
from typing import Any

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.forms import Form, Kind, Purpose, Unit
from controller.model.time import to_datetime

_BACKDATE_S = 60
_LONG_AGO_S = 1_356_998_400  # 2013


@dataclass(frozen=True, slots=True)
class Profile:
    id: int
    connector: int
    purpose: Purpose
    stack_level: int
    kind: Kind
    unit: Unit
    periods: list[dict[str, Any]]
    start_s: int | None = None
    duration_s: int | None = None
    transaction_id: str | None = None

    @property
    def ends_by_itself(self) -> bool:
        """A daily schedule comes round again, unless it also has an end."""
        return self.duration_s is not None or (len(self.periods) > 1 and self.kind != "Recurring")

    def fields(self) -> dict[str, Any]:
        expires_s = self.start_s + self.duration_s if self.start_s and self.duration_s else None
        return {
            "stack_level": self.stack_level,
            "charging_profile_purpose": self.purpose,
            "charging_profile_kind": self.kind,
            "recurrency_kind": "Daily" if self.kind == "Recurring" else None,
            "valid_to": None if expires_s is None else ocpp_time(expires_s),
        }

    def schedule(self) -> dict[str, Any]:
        return {
            "start_schedule": None if self.start_s is None else ocpp_time(self.start_s),
            "duration": self.duration_s,
            "charging_rate_unit": self.unit,
            "charging_schedule_period": self.periods,
        }


def ocpp_time(utc_s: float) -> str:
    return to_datetime(utc_s).strftime("%Y-%m-%dT%H:%M:%SZ")


def profile_id(form: Form, connector: int) -> int:
    """One for each purpose and connector, so that a new profile replaces the one before it."""
    if form.purpose == "TxDefaultProfile":
        return 1 if form.whole_station else 2 * connector + 1
    return 2 * connector + 2 * form.whole_station


def zero_profile(form: Form, connector: int) -> Profile:
    """0 A without end: no other default is safe for any number of cars."""
    periods = [{"start_period": 0, "limit": 0}]
    start_s = None if form.kind == "Relative" else _LONG_AGO_S
    return _profile(form, connector, periods, start_s, None, None)


def limit_profile(
    limit: Limit,
    form: Form,
    connector: int,
    transaction_id: str | None,
    *,
    began_s: float,
    now_s: float,
    clock_ahead_s: float,
    has_default: bool,
) -> Profile:
    """It never ends in an unrestricted connector. `began_s` is the transaction's start."""
    if form.kind == "Relative":
        start_s, lasts_s = None, max(math.floor(limit.until_s - began_s), 1)
    else:
        # A station's wrong timestamps may or may not be its real clock; the span covers both.
        start_s = math.floor(now_s + min(clock_ahead_s, 0.0)) - _BACKDATE_S
        lasts_s = math.floor(limit.until_s + max(clock_ahead_s, 0.0)) - start_s
    steps, duration_s = [(0, limit.current_a)], None
    if limit.fallback_a != limit.current_a:
        may_end = form.has_duration and has_default
        if form.two_periods and (limit.fallback_a or not may_end):
            steps.append((lasts_s, limit.fallback_a))
        elif may_end:
            duration_s = lasts_s
    periods = [_period(at_s, amperes, form.unit, limit) for at_s, amperes in steps]
    name = transaction_id if form.names_transaction else None
    return _profile(form, connector, periods, start_s, duration_s, name)


def _profile(
    form: Form,
    connector: int,
    periods: list[dict[str, Any]],
    start_s: int | None,
    duration_s: int | None,
    transaction_id: str | None,
) -> Profile:
    return Profile(
        id=profile_id(form, connector),
        connector=0 if form.whole_station else connector,
        purpose=form.purpose,
        stack_level=form.stack_level,
        kind=form.kind,
        unit=form.unit,
        periods=periods,
        start_s=start_s,
        duration_s=duration_s,
        transaction_id=transaction_id,
    )


def _period(start_s: int, amperes: int, unit: Unit, limit: Limit) -> dict[str, Any]:
    if unit == "A":
        return {"start_period": start_s, "limit": amperes}
    watts = round(amperes * limit.volts * limit.phases)
    return {"start_period": start_s, "limit": watts, "number_phases": limit.phases}
