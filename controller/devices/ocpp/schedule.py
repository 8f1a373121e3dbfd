"""A station's answer to `GetCompositeSchedule`: the limit that it says is in force."""

import math
from typing import Any

from pydantic import ValidationError

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.payload import Payload


class _Period(Payload):
    start_period: float
    limit: float


class Schedule(Payload):
    charging_rate_unit: str
    charging_schedule_period: tuple[_Period, ...]

    @classmethod
    def from_answer(cls, fields: Any) -> "Schedule | None":
        try:
            schedule = cls.model_validate(fields)
        except ValidationError:
            return None
        return schedule if schedule.charging_schedule_period else None

    def currents_a(self, limit: Limit) -> list[float]:
        """Of each period in turn, on the phases of `limit`."""
        per_a = limit.volts * limit.phases if self.charging_rate_unit.upper() == "W" else 1
        periods = sorted(self.charging_schedule_period, key=lambda each: each.start_period)
        # MicroOcpp gives -1 where no profile applies.
        return [each.limit / per_a if each.limit >= 0 else math.inf for each in periods]
