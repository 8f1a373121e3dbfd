"""OCPP 1.6J."""

import zlib
from contextlib import suppress
from typing import Annotated

from ocpp.v16 import ChargePoint, call, call_result
from pydantic import Field

from controller.devices.ocpp.connection import Fields, Handler, OcppConnection, answering, rows
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.power_estimator import Flow
from controller.devices.ocpp.profiles import Capabilities, Profile
from controller.devices.ocpp.readings import MeterValue, Payload, Stamp, read

_FLOWS: dict[str, Flow] = {
    "Charging": "charging",
    "SuspendedEV": "suspended",
    "SuspendedEVSE": "suspended",
}
_CAPABILITY_KEYS = (
    "ChargingScheduleAllowedChargingRateUnit",
    "ChargeProfileMaxStackLevel",
    "ChargingScheduleMaxPeriods",
)
_NO_ID = ("-1", "0")
"""What stations quote when they never got, or have lost, a transaction's id."""

Text = Annotated[str, Field(max_length=64)]


class _Authorize(Payload):
    id_tag: Text


class _Status(Payload):
    connector_id: int
    status: Text
    error_code: Text = "NoError"
    timestamp: Stamp = None


class _Start(_Authorize):
    connector_id: int
    meter_start: float
    timestamp: Stamp = None


class _MeterValues(Payload):
    connector_id: int
    transaction_id: Text | None = None
    meter_value: tuple[MeterValue, ...] = ()


class _Stop(Payload):
    transaction_id: Text
    meter_stop: float | None = None
    timestamp: Stamp = None


class Connection16(OcppConnection):
    charge_point = ChargePoint
    results = call_result
    needs_transaction_id = False

    def handlers(self) -> dict[str, Handler]:
        return {
            "BootNotification": self.boot,
            "Heartbeat": self.heartbeat,
            "Authorize": self._authorize,
            "StatusNotification": self._status,
            "StartTransaction": self._start,
            "MeterValues": self._meter_values,
            "StopTransaction": self._stop,
            "DataTransfer": answering(status="UnknownVendorId"),
            "DiagnosticsStatusNotification": answering(),
            "FirmwareStatusNotification": answering(),
            "SecurityEventNotification": answering(),
        }

    def _authorize(self, fields: Fields) -> Fields:
        _, allowed = self.station.authorise(_Authorize(**fields).id_tag)
        return _tag_info(allowed)

    def _status(self, fields: Fields) -> Fields:
        message = _Status(**fields)
        is_faulty = message.status in ("Faulted", "Unavailable")
        fault = f"reports {message.status} ({message.error_code!a})" if is_faulty else None
        if message.connector_id == 0:
            self.station.fault = fault
        elif (connector := self.station.connectors.get(message.connector_id)) is not None:
            connector.fault = fault
            connector.take_presence(message.status in ("Available", "Finishing"), message.timestamp)
            connector.take_flow(_FLOWS.get(message.status))
        return {}

    def _start(self, fields: Fields) -> Fields:
        message, station = _Start(**fields), self.station
        moment = station.observe(message.timestamp)
        # An id made from the start itself is the same when the start is sent again.
        number = zlib.crc32(f"{station.id} {message.model_dump_json()}".encode()) % (2**31 - 1) + 1
        if (connector := station.listed(message.connector_id)) is None:
            return _tag_info(False) | {"transaction_id": number}
        driver, allowed = station.authorise(message.id_tag, connector)
        current, start_kwh = connector.transactions.current, message.meter_start / 1000
        if current is not None and current.id is None:
            # The transaction was begun from the status, and this is its late start message.
            current.id, connector.awaits_answer = str(number), True
            connector.transactions.authorise(driver, allowed=allowed)
        elif current is None or current.id != str(number):
            connector.transactions.begin(str(number), moment, start_kwh, driver, allowed=allowed)
            connector.started(moment, has_default=station.has_default is True)
        return _tag_info(allowed) | {"transaction_id": number}

    def _meter_values(self, fields: Fields) -> Fields:
        message = _MeterValues(**fields)
        connector, readings = (
            self.station.connectors.get(message.connector_id),
            read(message.meter_value),
        )
        if connector is not None and readings:
            quoted = None if message.transaction_id in _NO_ID else message.transaction_id
            connector.take_readings(quoted, readings, self.station.observe(readings[-1].stamp_s))
            if quoted is not None and (current := connector.transactions.current) is not None:
                current.quoted_id = quoted
        return {}

    def _stop(self, fields: Fields) -> Fields:
        message = _Stop(**fields)
        moment = self.station.observe(message.timestamp)
        stop_kwh = None if message.meter_stop is None else message.meter_stop / 1000
        connector, transaction = self.station.find(message.transaction_id)
        if connector is not None and transaction is not None:
            current = connector.transactions.current
            is_misquoted = (
                current is not None
                and current.quoted_id == message.transaction_id
                and moment.stamp_s > current.stamp_s
            )
            if transaction is current or is_misquoted:
                connector.stop(moment, stop_kwh)
            else:
                connector.transactions.end_late(transaction, moment, stop_kwh)
        elif len(likely := self._likely_stopped(message.transaction_id)) == 1:
            likely[0].stop(moment, stop_kwh)
        else:
            self.warn("StopTransaction", "its transaction is unknown")
            self.station.ask_for_statuses()
        return {}

    def _likely_stopped(self, transaction_id: str) -> list[Connector]:
        """A stop names no connector, so these are the ones that an unknown id may mean."""
        return [
            each
            for each in self.station.connectors.values()
            if (current := each.transactions.current) is not None
            and (transaction_id in (*_NO_ID, current.quoted_id) or current.id is None)
        ]

    async def capabilities(self) -> Capabilities:
        answer = await self.command(call.GetConfiguration(key=list(_CAPABILITY_KEYS)))
        found = {str(row.get("key")): row.get("value") for row in rows(answer, "configuration_key")}
        return Capabilities.from_settings(*(str(found.get(key, "")) for key in _CAPABILITY_KEYS))

    async def set_profile(self, profile: Profile) -> bool | None:
        fields = {"charging_profile_id": profile.id, "charging_schedule": profile.schedule()}
        with suppress(ValueError):
            fields["transaction_id"] = int(profile.transaction_id or "")
        request = call.SetChargingProfile(profile.connector, fields | profile.fields())
        return await self.is_accepted(request, vital=True)

    async def clear_defaults(self) -> bool | None:
        return await self.is_accepted(
            call.ClearChargingProfile(charging_profile_purpose="TxDefaultProfile")
        )

    async def set_sample_interval(self, seconds: int) -> bool | None:
        return await self.is_accepted(
            call.ChangeConfiguration("MeterValueSampleInterval", str(seconds))
        )

    async def set_measurands(self, names: str) -> bool | None:
        return await self.is_accepted(call.ChangeConfiguration("MeterValuesSampledData", names))

    async def ask_for_status(self, connector: int) -> bool | None:
        return await self.is_accepted(call.TriggerMessage("StatusNotification", connector))

    async def ask_for_reading(self, connector: int) -> bool | None:
        return await self.is_accepted(call.TriggerMessage("MeterValues", connector))

    async def stop_transaction(self, transaction_id: str) -> bool | None:
        with suppress(ValueError):
            return await self.is_accepted(
                call.RemoteStopTransaction(int(transaction_id)), vital=True
            )
        return False


def _tag_info(allowed: bool) -> Fields:
    return {"id_tag_info": {"status": "Accepted" if allowed else "Invalid"}}
