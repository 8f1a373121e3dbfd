"""OCPP 1.6J."""

import zlib
from contextlib import suppress

from ocpp.v16 import call

from controller.devices.ocpp.connection import Answer, Handler, OcppConnection, answering, rows
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.forms import Capabilities, Purpose, Unit
from controller.devices.ocpp.interruption import Stop
from controller.devices.ocpp.payload import Items, Payload, Stamp, Text
from controller.devices.ocpp.plug import Presence
from controller.devices.ocpp.profiles import Profile
from controller.devices.ocpp.readings import MeterValue, read
from controller.devices.ocpp.rpc import Fields
from controller.devices.ocpp.schedule import Schedule

_PRESENCES: dict[str, Presence] = {
    "Available": "empty",
    "Finishing": "finishing",
    "Preparing": "occupied",
    "Charging": "occupied",
    "SuspendedEV": "occupied",
    "SuspendedEVSE": "occupied",
}
_NOTIFICATIONS = (
    "DiagnosticsStatusNotification",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "SecurityEventNotification",
    "SignedFirmwareStatusNotification",
)
_CAPABILITY_KEYS = (
    "ChargingScheduleAllowedChargingRateUnit",
    "ChargeProfileMaxStackLevel",
    "ChargingScheduleMaxPeriods",
)
_NO_ID = ("-1", "0")
"""What stations quote when they never got, or have lost, a transaction's id."""


class _Authorize(Payload):
    id_tag: Text


class _Status(Payload):
    connector_id: int
    status: Text
    error_code: Text = "NoError"
    timestamp: Stamp = None


class _Start(_Authorize):
    connector_id: int
    meter_start: float | None = None
    timestamp: Stamp = None


class _MeterValues(Payload):
    connector_id: int
    transaction_id: Text | None = None
    meter_value: Items[MeterValue] = ()


class _Stop(Payload):
    transaction_id: Text
    meter_stop: float | None = None
    reason: Text = "Local"
    id_tag: Text | None = None
    timestamp: Stamp = None


class Connection16(OcppConnection):
    version = "1.6"

    def handlers(self) -> dict[str, Handler]:
        return dict.fromkeys(_NOTIFICATIONS, answering()) | {
            "BootNotification": self.boot,
            "Heartbeat": self.heartbeat,
            "Authorize": self._authorize,
            "StatusNotification": self._status,
            "StartTransaction": self._start,
            "MeterValues": self._meter_values,
            "StopTransaction": self._stop,
            "DataTransfer": answering(status="UnknownVendorId"),
            "SignCertificate": answering(status="Rejected"),
        }

    def _authorize(self, fields: Fields) -> Fields:
        _, allowed = self.station.authorise(self.read(_Authorize, fields).id_tag)
        return _tag_info(allowed)

    def _status(self, fields: Fields) -> Fields:
        message = self.read(_Status, fields)
        is_faulty = message.status in ("Faulted", "Unavailable")
        fault = f"reports {message.status} ({message.error_code!a})" if is_faulty else None
        connector = self.station.take_status(message.connector_id, message.timestamp)
        if message.connector_id == 0:
            self.station.fault = fault
        elif connector is not None:
            connector.fault = fault
            connector.take_presence(_PRESENCES.get(message.status), message.timestamp)
            connector.take_state(message.status)
        elif _PRESENCES.get(message.status) == "occupied":
            self.station.listed(message.connector_id)
        return {}

    def _start(self, fields: Fields) -> Fields:
        message, station = self.read(_Start, fields), self.station
        moment = station.observe(message.timestamp)
        # An id made from the start itself is the same when the start is sent again.
        number = zlib.crc32(f"{station.id} {message.model_dump_json()}".encode()) % (2**31 - 1) + 1
        if (connector := station.listed(message.connector_id)) is None:
            return _tag_info(False) | {"transaction_id": number}
        driver, allowed = station.authorise(message.id_tag, connector)
        current = connector.transactions.current
        start_kwh = None if message.meter_start is None else message.meter_start / 1000
        is_repeat = connector.transactions.was_resumed(str(number))
        if current is not None and current.id is None and connector.is_running:
            # The transaction was begun from the status, and this is its late start message.
            current.id, connector.awaits_answer = str(number), True
            connector.transactions.authorise(driver, allowed=allowed)
        elif not is_repeat and (current is None or current.id != str(number)):
            has_default = station.has_default is True
            connector.start(
                str(number), moment, start_kwh, driver, allowed=allowed, has_default=has_default
            )
        return _tag_info(allowed) | {"transaction_id": number}

    def _meter_values(self, fields: Fields) -> Fields:
        message = self.read(_MeterValues, fields)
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
        message = self.read(_Stop, fields)
        moment = self.station.observe(message.timestamp)
        stop_kwh = None if message.meter_stop is None else message.meter_stop / 1000
        connector, transaction = self.station.find(message.transaction_id)
        stop, connectors = Stop(message.reason, bool(message.id_tag)), self.station.connectors
        if connector is not None and transaction is not None:
            current = connector.transactions.current
            is_misquoted = (
                current is not None
                and current.quoted_id == message.transaction_id
                and moment.stamp_s > current.stamp_s
            )
            if transaction is current or is_misquoted:
                connector.stop(moment, stop_kwh, stop)
            else:
                connector.transactions.end_late(transaction, moment, stop_kwh)
        elif len(likely := self._likely_stopped(message.transaction_id)) == 1:
            likely[0].stop(moment, stop_kwh, stop)
        elif not any(
            c.transactions.was_resumed(message.transaction_id) for c in connectors.values()
        ):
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

    async def set_profile(self, profile: Profile) -> Answer:
        request = call.SetChargingProfile(profile.connector, _profile(profile))
        return await self.status(request, vital=True)

    async def clear_profile(self, profile_id: int) -> Answer:
        return await self.status(call.ClearChargingProfile(id=profile_id))

    async def clear_profiles(self, purpose: Purpose, *, vital: bool = False) -> Answer:
        request = call.ClearChargingProfile(charging_profile_purpose=purpose)
        return await self.status(request, vital=vital)

    async def composite_schedule(
        self, connector: int, duration_s: int, unit: Unit
    ) -> Schedule | None:
        answer = await self.command(call.GetCompositeSchedule(connector, duration_s, unit))
        return Schedule.from_answer((answer or {}).get("charging_schedule"))

    async def set_sample_interval(self, seconds: str) -> Answer:
        return await self.status(call.ChangeConfiguration("MeterValueSampleInterval", seconds))

    async def set_measurands(self, names: str) -> Answer:
        return await self.status(call.ChangeConfiguration("MeterValuesSampledData", names))

    async def ask_for_heartbeat(self) -> Answer:
        return await self.status(call.TriggerMessage("Heartbeat"))

    async def ask_for_status(self, connector: int) -> Answer:
        return await self.status(call.TriggerMessage("StatusNotification", connector))

    async def ask_for_reading(self, connector: int) -> Answer:
        return await self.status(call.TriggerMessage("MeterValues", connector))

    async def start_transaction(self, connector: int, tag: str, profile: Profile | None) -> Answer:
        request = call.RemoteStartTransaction(tag, connector, profile and _profile(profile))
        return await self.status(request, vital=True)

    async def stop_transaction(self, transaction_id: str) -> Answer:
        try:
            request = call.RemoteStopTransaction(int(transaction_id))
        except ValueError:
            return ""
        return await self.status(request, vital=True)

    async def unlock(self, connector: int) -> Answer:
        return await self.status(call.UnlockConnector(connector), vital=True)

    async def reset(self, *, hard: bool) -> Answer:
        return await self.status(call.Reset("Hard" if hard else "Soft"), vital=True)


def _profile(profile: Profile) -> Fields:
    fields = {"charging_profile_id": profile.id, "charging_schedule": profile.schedule()}
    with suppress(ValueError):
        fields["transaction_id"] = int(profile.transaction_id or "")
    return fields | profile.fields()


def _tag_info(allowed: bool) -> Fields:
    return {"id_tag_info": {"status": "Accepted" if allowed else "Invalid"}}
