"""Asking a station for the meter values that control needs."""

from collections.abc import Awaitable, Callable

from controller.devices.ocpp.connection import Answer, OcppConnection
from controller.devices.ocpp.power_estimator import sample_interval_s
from controller.devices.ocpp.readings import CURRENT, ENERGY, POWER, SOC

_MEASURANDS = (
    (ENERGY, POWER, CURRENT, SOC),
    (ENERGY, POWER, CURRENT),
    (ENERGY, POWER),
    (ENERGY, CURRENT),
)
"""Best first. A station refuses a whole list for one measurand that it does not have."""


class MeterSetup:
    """One command at a time, so that limits can go in between."""

    def __init__(self, connection: OcppConnection) -> None:
        self._connection = connection
        self._has_interval = False
        self._lists = [",".join(each) for each in _MEASURANDS]

    @property
    def is_done(self) -> bool:
        return not self._lists

    async def step(self) -> None:
        connection = self._connection
        if not self._has_interval:
            self._has_interval, seconds = True, sample_interval_s(connection.station.site)
            await self._write(connection.set_sample_interval, str(seconds))
        elif await self._write(connection.set_measurands, self._lists.pop(0)) is not False:
            self._lists = []

    async def _write(self, send: Callable[[str], Awaitable[Answer]], value: str) -> bool | None:
        answer, state = await send(value), self._connection.station.state
        record = state.record
        # Such a station gives the same answer after the reboot, when the value is in force.
        if answer == "RebootRequired" and value not in record.settings_at_boot:
            record.settings_pending.add(value)
            state.has_changed = True
        return None if answer is None else answer in ("Accepted", "RebootRequired")
