"""OCPP 2.0.1, where a connector of ours is an EVSE."""

from typing import Annotated, Literal

from ocpp.v201 import ChargePoint, call, call_result
from pydantic import Field
from websockets.asyncio.server import ServerConnection

from controller.devices.ocpp.connection import Fields, Handler, OcppConnection, answering, rows
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.needs import Needs
from controller.devices.ocpp.power_estimator import Flow
from controller.devices.ocpp.profiles import Capabilities, Profile
from controller.devices.ocpp.readings import MeterValue, Payload, Stamp, read
from controller.devices.ocpp.station import Station
from controller.devices.ocpp.station_clock import Moment

_FLOWS: dict[str | None, Flow] = {
    "Charging": "charging",
    "SuspendedEV": "suspended",
    "SuspendedEVSE": "suspended",
}
_MOST_UNPLACED = 16
_NOTIFICATIONS = (
    "ClearedChargingLimit",
    "FirmwareStatusNotification",
    "LogStatusNotification",
    "NotifyChargingLimit",
    "NotifyEvent",
    "NotifyReport",
    "ReportChargingProfiles",
    "SecurityEventNotification",
)

Text = Annotated[str, Field(max_length=64)]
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


class _Event(Payload):
    event_type: Literal["Started", "Updated", "Ended"]
    transaction_info: _Info
    timestamp: Stamp = None
    evse: _Evse | None = None
    id_token: _Token | None = None
    meter_value: tuple[MeterValue, ...] = ()


class _MeterValues(Payload):
    evse_id: int
    meter_value: tuple[MeterValue, ...] = ()


class _Needs(Payload):
    evse_id: int
    charging_needs: Needs


class Connection201(OcppConnection):
    charge_point = ChargePoint
    results = call_result
    needs_transaction_id = True

    def __init__(self, station: Station, socket: ServerConnection) -> None:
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
        }

    def _authorize(self, fields: Fields) -> Fields:
        return _token_info(self._check_token(_Authorize(**fields).id_token)[1])

    def _check_token(
        self, token: _Token, connector: Connector | None = None
    ) -> tuple[str | None, bool]:
        return self.station.authorise(token.id_token, connector, is_secret=token.type == "KeyCode")

    def _status(self, fields: Fields) -> Fields:
        message = _Status(**fields)
        plugs = self._plugs.setdefault(message.evse_id, {})
        plugs[message.connector_id] = message.connector_status
        if (connector := self.station.connectors.get(message.evse_id)) is not None:
            states = set(plugs.values())
            is_faulty = "Faulted" in states or states == {"Unavailable"}
            connector.fault = (
                f"reports {min(states & {'Faulted', 'Unavailable'})}" if is_faulty else None
            )
            connector.take_presence(states == {"Available"}, message.timestamp)
        return {}

    def _event(self, fields: Fields) -> Fields:
        event = _Event(**fields)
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
        known, flow = transactions.named(info.transaction_id), _FLOWS.get(info.charging_state)
        is_start = event.event_type == "Started"
        if known is None or (is_start and known.stamp_s != moment.stamp_s):
            # A transaction that we first see midway was authorised before.
            allowed = self.station.drivers.takes_anyone or not is_start
            driver, allowed = self._check_token(token) if token else (None, allowed)
            start_kwh = next(iter(registers_kwh), None)
            known = transactions.begin(
                info.transaction_id, moment, start_kwh, driver, allowed=allowed
            )
            connector.started(moment, has_default=is_start and self.station.has_default is True)
        if known is not transactions.current:
            if event.event_type == "Ended":
                transactions.end_late(known, moment, registers_kwh[-1] if registers_kwh else None)
            if event.event_type == "Ended" or transactions.current or not known.presumed_over:
                return
        if info.charging_state is not None:
            connector.take_flow(flow)
        if event.event_type == "Ended":
            connector.stop(moment, registers_kwh[-1] if registers_kwh else None)
            return
        if token is not None:
            driver, allowed = self._check_token(token)
            transactions.authorise(driver, allowed=allowed)
        connector.take_readings(info.transaction_id, readings, moment)

    def _meter_values(self, fields: Fields) -> Fields:
        message = _MeterValues(**fields)
        connector, readings = (
            self.station.connectors.get(message.evse_id),
            read(message.meter_value),
        )
        if connector is not None and connector.transactions.current is not None and readings:
            connector.take_readings(None, readings, self.station.observe(readings[-1].stamp_s))
        return {}

    def _needs(self, fields: Fields) -> Fields:
        message = _Needs(**fields)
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
        return Capabilities.from_settings(*values)

    async def set_profile(self, profile: Profile) -> bool | None:
        fields = {
            "id": profile.id,
            "transaction_id": profile.transaction_id,
            "charging_schedule": [{"id": profile.id} | profile.schedule()],
        }
        request = call.SetChargingProfile(profile.connector, fields | profile.fields())
        return await self.is_accepted(request, vital=True)

    async def clear_defaults(self) -> bool | None:
        criteria = {"charging_profile_purpose": "TxDefaultProfile"}
        return await self.is_accepted(call.ClearChargingProfile(charging_profile_criteria=criteria))

    async def set_sample_interval(self, seconds: int) -> bool | None:
        return await self._set_sampling("TxUpdatedInterval", str(seconds))

    async def set_measurands(self, names: str) -> bool | None:
        return await self._set_sampling("TxUpdatedMeasurands", names)

    async def _set_sampling(self, name: str, value: str) -> bool | None:
        item = _variable("SampledDataCtrlr", name) | {"attribute_value": value}
        answer = await self.command(call.SetVariables([item]))
        statuses = [row.get("attribute_status") for row in rows(answer, "set_variable_result")]
        return None if answer is None else statuses == ["Accepted"]

    async def ask_for_status(self, connector: int) -> bool | None:
        evse = {"id": connector, "connector_id": 1}
        return await self.is_accepted(call.TriggerMessage("StatusNotification", evse=evse))

    async def ask_for_reading(self, connector: int) -> bool | None:
        return await self.is_accepted(
            call.TriggerMessage("TransactionEvent", evse={"id": connector})
        )

    async def stop_transaction(self, transaction_id: str) -> bool | None:
        return await self.is_accepted(call.RequestStopTransaction(transaction_id), vital=True)


def _variable(component: str, name: str) -> Fields:
    return {"component": {"name": component}, "variable": {"name": name}}


def _token_info(allowed: bool) -> Fields:
    return {"id_token_info": {"status": "Accepted" if allowed else "Invalid"}}
