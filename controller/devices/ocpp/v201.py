"""OCPP 2.0.1, where a connector of ours is an EVSE."""

import secrets
from dataclasses import replace
from typing import Annotated, Literal

from ocpp.v201 import call
from pydantic import Field

from controller.devices.ocpp.connection import (
    Answer,
    Handler,
    OcppConnection,
    answering,
    rows,
    spelled,
)
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.forms import Capabilities, Purpose, Unit
from controller.devices.ocpp.handshake import StationSocket
from controller.devices.ocpp.interruption import Stop
from controller.devices.ocpp.needs import Needs
from controller.devices.ocpp.payload import Items, Payload, Stamp, Text
from controller.devices.ocpp.plug import BY_REQUEST, Presence
from controller.devices.ocpp.profiles import Profile
from controller.devices.ocpp.readings import MeterValue, read
from controller.devices.ocpp.rpc import Fields
from controller.devices.ocpp.schedule import Schedule
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.station_clock import Moment

_MOST_UNPLACED = 16
_NOTIFICATIONS = (
    "ClearedChargingLimit",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyCustomerInformation",
    "NotifyDisplayMessages",
    "NotifyEvent",
    "NotifyMonitoringReport",
    "NotifyReport",
    "PublishFirmwareStatusNotification",
    "ReportChargingProfiles",
    "ReservationStatusUpdate",
    "SecurityEventNotification",
)

Number = Annotated[int, Field(ge=0, le=1000)]


class _Token(Payload):
    id_token: Text
    type: str = ""


class _Authorize(Payload):
    id_token: _Token


class _Status(Payload):
    evse_id: Number
    connector_id: Number = 1
    connector_status: Text
    timestamp: Stamp = None


class _Evse(Payload):
    id: int


class _Info(Payload):
    transaction_id: Text
    charging_state: str | None = None
    stopped_reason: Text = "Local"


class _Event(Payload):
    event_type: Literal["Started", "Updated", "Ended"]
    transaction_info: _Info
    trigger_reason: Text = ""
    timestamp: Stamp = None
    evse: _Evse | None = None
    id_token: _Token | None = None
    meter_value: Items[MeterValue] = ()


class _MeterValues(Payload):
    evse_id: int
    meter_value: Items[MeterValue] = ()


class _Needs(Payload):
    evse_id: int
    charging_needs: Needs


class Connection201(OcppConnection):
    version = "2.0.1"

    def __init__(self, station: Station, socket: StationSocket) -> None:
        super().__init__(station, socket)
        self._plugs: dict[int, dict[int, str]] = {}
        self._unplaced: dict[str, _Token | None] = {}
        """Transactions that began with a tag, before any EVSE was chosen."""

    def handlers(self) -> dict[str, Handler]:
        return dict.fromkeys(_NOTIFICATIONS, answering()) | {
            "BootNotification": self.boot,
            "Heartbeat": self.heartbeat,
            "Authorize": self._authorize,
            "StatusNotification": self._status,
            "TransactionEvent": self._event,
            "MeterValues": self._meter_values,
            "NotifyEVChargingNeeds": self._needs,
            "NotifyEVChargingSchedule": answering(status="Accepted"),
            "DataTransfer": answering(status="UnknownVendorId"),
            "SignCertificate": answering(status="Rejected"),
            "GetCertificateStatus": answering(status="Failed"),
            "Get15118EVCertificate": answering(status="Failed", exi_response=""),
        }

    def boot(self, fields: Fields) -> Fields:
        self.station.speaks_another_version |= "charge_point_vendor" in fields
        return super().boot(fields)

    def _authorize(self, fields: Fields) -> Fields:
        return _token_info(self._check_token(self.read(_Authorize, fields).id_token)[1])

    def _check_token(
        self, token: _Token, connector: Connector | None = None
    ) -> tuple[str | None, bool]:
        return self.station.authorise(token.id_token, connector, is_secret=token.type == "KeyCode")

    def _status(self, fields: Fields) -> Fields:
        message = self.read(_Status, fields)
        plugs = self._plugs.setdefault(message.evse_id, {})
        plugs[message.connector_id] = message.connector_status
        states = set(plugs.values())
        if (connector := self.station.take_status(message.evse_id, message.timestamp)) is not None:
            is_faulty = "Faulted" in states or states == {"Unavailable"}
            connector.fault = (
                f"reports {min(states & {'Faulted', 'Unavailable'})}" if is_faulty else None
            )
            connector.take_presence(_presence(states), message.timestamp)
        elif message.evse_id and "Occupied" in states:
            self.station.listed(message.evse_id)
        return {}

    def _event(self, fields: Fields) -> Fields:
        event = self.read(_Event, fields)
        moment, name = self.station.observe(event.timestamp), event.transaction_info.transaction_id
        connector = self._connector_of(event)
        token = event.id_token or self._unplaced.get(name)
        if connector is not None:
            self._unplaced.pop(name, None)
            self._follow(event, connector, token, moment)
        elif event.evse is None and event.event_type == "Started":
            self._unplaced = dict([*self._unplaced.items(), (name, token)][-_MOST_UNPLACED:])
        if event.id_token is None:
            return {}
        allowed = self._check_token(event.id_token, connector)[1]
        return _token_info(allowed and (connector is not None or event.evse is None))

    def _connector_of(self, event: _Event) -> Connector | None:
        if event.evse is not None:
            return self.station.listed(event.evse.id)
        name = event.transaction_info.transaction_id
        if event.event_type == "Started" or name in self._unplaced:
            return None
        only_evse = next(iter(self._plugs)) if len(self._plugs) == 1 else 0
        return self.station.find(name)[0] or self.station.connectors.get(only_evse)

    def _follow(
        self, event: _Event, connector: Connector, token: _Token | None, moment: Moment
    ) -> None:
        info, transactions = event.transaction_info, connector.transactions
        readings = read(event.meter_value)
        registers_kwh = [each.register_kwh for each in readings if each.register_kwh is not None]
        known, is_start = transactions.named(info.transaction_id), event.event_type == "Started"
        if known is None and transactions.was_resumed(info.transaction_id):
            current = transactions.current
            if not is_start or (current is not None and moment.stamp_s <= current.stamp_s):
                return
        if known is None or (is_start and known.stamp_s != moment.stamp_s):
            # A transaction that we first see midway was authorised before.
            allowed = self.station.drivers.takes_anyone or not is_start
            driver, allowed = self._check_token(token) if token else (None, allowed)
            start_kwh = next(iter(registers_kwh), None)
            has_default = is_start and self.station.has_default is True
            known = connector.start(
                info.transaction_id,
                moment,
                start_kwh,
                driver,
                allowed=allowed,
                has_default=has_default,
            )
        if known is not transactions.current:
            if event.event_type == "Ended":
                transactions.end_late(known, moment, registers_kwh[-1] if registers_kwh else None)
            if event.event_type == "Ended" or transactions.current or not known.presumed_over:
                return
        if info.charging_state is not None:
            connector.take_state(info.charging_state)
        has_tag = event.trigger_reason == "StopAuthorized"
        if event.event_type == "Ended":
            stop = Stop(info.stopped_reason, has_tag)
            connector.stop(moment, registers_kwh[-1] if registers_kwh else None, stop)
            return
        # Some stations keep one transaction from plug-in to unplugging, whoever starts and stops.
        if has_tag:
            connector.plug.stopped(BY_REQUEST)
        elif event.trigger_reason in ("Authorized", "RemoteStart"):
            connector.stop_asked = None
            connector.plug.stopped(None)
        if token is not None:
            driver, allowed = self._check_token(token)
            transactions.authorise(driver, allowed=allowed)
            connector.has_tag |= allowed
        connector.take_readings(info.transaction_id, readings, moment)

    def _meter_values(self, fields: Fields) -> Fields:
        message = self.read(_MeterValues, fields)
        connector, readings = (
            self.station.connectors.get(message.evse_id),
            read(message.meter_value),
        )
        if connector is not None and connector.transactions.current is not None and readings:
            connector.take_readings(None, readings, self.station.observe(readings[-1].stamp_s))
        return {}

    def _needs(self, fields: Fields) -> Fields:
        message = self.read(_Needs, fields)
        if (connector := self.station.listed(message.evse_id)) is None:
            return {"status": "Rejected"}
        reconciler, now_s = connector.reconciler, self.station.clock.now().utc_s
        needs = message.charging_needs
        connector.take_needs(
            needs.request(connector.charger.id, reconciler.volts, reconciler.wired_phases, now_s)
        )
        return {"status": "Accepted"}

    async def capabilities(self) -> Capabilities:
        values = []
        # One at a time, since a station may allow only one item in a message.
        for name in ("RateUnit", "ProfileStackLevel", "PeriodsPerSchedule"):
            answer = await self.command(call.GetVariables([_variable("SmartChargingCtrlr", name)]))
            found = [row.get("attribute_value", "") for row in rows(answer, "get_variable_result")]
            values.append(str(found[0]) if found else "")
        return replace(Capabilities.from_settings(*values), needs_transaction_id=True)

    async def set_profile(self, profile: Profile) -> Answer:
        request = call.SetChargingProfile(profile.connector, _profile(profile))
        return await self.status(request, vital=True)

    async def clear_profile(self, profile_id: int) -> Answer:
        return await self.status(call.ClearChargingProfile(charging_profile_id=profile_id))

    async def clear_profiles(self, purpose: Purpose, *, vital: bool = False) -> Answer:
        request = call.ClearChargingProfile(charging_profile_criteria=_purpose(purpose))
        return await self.status(request, vital=vital)

    async def composite_schedule(
        self, connector: int, duration_s: int, unit: Unit
    ) -> Schedule | None:
        answer = await self.command(call.GetCompositeSchedule(duration_s, connector, unit))
        return Schedule.from_answer((answer or {}).get("schedule"))

    async def set_sample_interval(self, seconds: str) -> Answer:
        return await self._set_sampling("TxUpdatedInterval", seconds)

    async def set_measurands(self, names: str) -> Answer:
        return await self._set_sampling("TxUpdatedMeasurands", names)

    async def _set_sampling(self, name: str, value: str) -> Answer:
        item = _variable("SampledDataCtrlr", name) | {"attribute_value": value}
        answer = await self.command(call.SetVariables([item]))
        statuses = [row.get("attribute_status") for row in rows(answer, "set_variable_result")]
        return None if answer is None else spelled(next(iter(statuses), None))

    async def ask_for_heartbeat(self) -> Answer:
        return await self.status(call.TriggerMessage("Heartbeat"))

    async def ask_for_status(self, connector: int) -> Answer:
        evse = {"id": connector, "connector_id": self._plug_in_use(connector)}
        return await self.status(call.TriggerMessage("StatusNotification", evse=evse))

    async def ask_for_reading(self, connector: int) -> Answer:
        return await self.status(call.TriggerMessage("TransactionEvent", evse={"id": connector}))

    async def start_transaction(self, connector: int, tag: str, profile: Profile | None) -> Answer:
        is_own = tag == self.station.state.record.own_tag
        request = call.RequestStartTransaction(
            id_token={"id_token": tag, "type": "Central" if is_own else "ISO14443"},
            remote_start_id=1 + secrets.randbelow(2**31 - 1),
            evse_id=connector,
            charging_profile=profile and _profile(profile),
        )
        return await self.status(request, vital=True)

    async def stop_transaction(self, transaction_id: str) -> Answer:
        return await self.status(call.RequestStopTransaction(transaction_id), vital=True)

    async def unlock(self, connector: int) -> Answer:
        request = call.UnlockConnector(connector, self._plug_in_use(connector))
        return await self.status(request, vital=True)

    async def reset(self, *, hard: bool) -> Answer:
        return await self.status(call.Reset("Immediate" if hard else "OnIdle"), vital=True)

    def _plug_in_use(self, evse: int) -> int:
        plugs = self._plugs.get(evse, {})
        return next((number for number, status in plugs.items() if status == "Occupied"), 1)


def _presence(states: set[str]) -> Presence | None:
    """Of an EVSE, from the statuses of its plugs."""
    if "Occupied" in states:
        return "occupied"
    return "empty" if states == {"Available"} else None


def _purpose(purpose: Purpose) -> Fields:
    name = "ChargingStationMaxProfile" if purpose == "ChargePointMaxProfile" else purpose
    return {"charging_profile_purpose": name}


def _profile(profile: Profile) -> Fields:
    fields = {
        "id": profile.id,
        "transaction_id": profile.transaction_id,
        "charging_schedule": [{"id": profile.id} | profile.schedule()],
    }
    return fields | profile.fields() | _purpose(profile.purpose)


def _variable(component: str, name: str) -> Fields:
    return {"component": {"name": component}, "variable": {"name": name}}


def _token_info(allowed: bool) -> Fields:
    return {"id_token_info": {"status": "Accepted" if allowed else "Invalid"}}
