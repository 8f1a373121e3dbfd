"""What an emulated station says, in OCPP 1.6 and in 2.0.1."""

from collections.abc import Sequence
from typing import NamedTuple

from simulators.emulators.ocpp_hardware import (
    CURRENT,
    ENERGY,
    POWER,
    Charge,
    Outlet,
    Payload,
    Quirks,
)

NOTIFICATIONS: dict[str, Payload] = {
    "LogStatusNotification": {"status": "Idle"},
    "SignedFirmwareStatusNotification": {"status": "Idle"},
    "NotifyMonitoringReport": {"requestId": 1, "seqNo": 0, "generatedAt": "2026-01-01T00:00:00Z"},
    "ReservationStatusUpdate": {"reservationId": 1, "reservationUpdateStatus": "Expired"},
}
_STOP_TRIGGERS = {
    "EVDisconnected": "EVDeparted",
    "Local": "StopAuthorized",
    "Remote": "RemoteStop",
    "Other": "ChargingRateChanged",
}


class Message(NamedTuple):
    action: str
    payload: Payload
    charge: Charge | None = None
    """Set for transaction messages, which are queued while the station is offline."""


class Messages16:
    def __init__(self, quirks: Quirks) -> None:
        self.quirks = quirks

    def boot(self) -> Message:
        return Message("BootNotification", {"chargePointVendor": "Sim", "chargePointModel": "AC"})

    def status(self, outlet: Outlet, time: str) -> Message:
        fields = {"connectorId": outlet.number, "status": outlet.status, "errorCode": "NoError"}
        return Message("StatusNotification", fields | {"timestamp": time})

    def start(self, outlet: Outlet, charge: Charge, time: str) -> Message:
        fields = {"connectorId": outlet.number, "idTag": charge.tag, "timestamp": time}
        return Message("StartTransaction", fields | {"meterStart": round(charge.start_wh)}, charge)

    def sample(self, outlet: Outlet, charge: Charge, time: str, asked: Sequence[str]) -> Message:
        values = self._meter_values(outlet, charge, time, asked)
        quoted = outlet.first_charge if self.quirks.quotes_first_transaction else charge
        return Message("MeterValues", {"connectorId": outlet.number, "meterValue": values}, quoted)

    def state_change(self, outlet: Outlet, time: str) -> list[Message]:
        """1.6 has no message for this beside the status."""
        return []

    def stop(self, outlet: Outlet, charge: Charge, time: str, reason: str) -> Message:
        fields = {"meterStop": round(outlet.register_wh), "timestamp": time, "reason": reason}
        tag = {"idTag": charge.tag} if reason == "Local" else {}
        return Message("StopTransaction", fields | tag, charge)

    def _meter_values(
        self, outlet: Outlet, charge: Charge, time: str, asked: Sequence[str]
    ) -> list[Payload]:
        prefix, scale = ("k", 1000) if self.quirks.kilo_units else ("", 1)
        energy_wh = round(outlet.register_wh - charge.start_wh * self.quirks.session_samples)
        samples = [
            self._sampled(ENERGY, energy_wh / scale, f"{prefix}Wh"),
            self._sampled(POWER, round(outlet.power_kw * 1000) / scale, f"{prefix}W"),
            *(
                self._sampled(CURRENT, round(amperes, 1), "A") | {"phase": f"L{number}"}
                for number, amperes in enumerate(outlet.currents_a, 1)
            ),
        ]
        samples = [each for each in samples if each["measurand"] in asked]
        if self.quirks.null_samples:
            samples.append({"measurand": "Voltage", "value": None})
        return [{"timestamp": time, "sampledValue": samples}]

    def _sampled(self, measurand: str, value: float, unit: str) -> Payload:
        return {"measurand": measurand, "value": str(value), "unit": unit}


class Messages201(Messages16):
    def boot(self) -> Message:
        station = {"vendorName": "Sim", "model": "AC"}
        return Message("BootNotification", {"chargingStation": station, "reason": "PowerUp"})

    def status(self, outlet: Outlet, time: str) -> Message:
        status = "Occupied" if outlet.vehicle else "Available"
        fields = {"evseId": outlet.number, "connectorId": 1, "connectorStatus": status}
        return Message("StatusNotification", fields | {"timestamp": time})

    def start(self, outlet: Outlet, charge: Charge, time: str) -> Message:
        fields = {
            "evse": {"id": outlet.number, "connectorId": 1},
            "idToken": {"idToken": charge.tag, "type": "ISO14443"},
            "meterValue": self._register(outlet, time, "Transaction.Begin"),
        }
        return self._event("Started", "Authorized", charge, time, fields, {})

    def sample(self, outlet: Outlet, charge: Charge, time: str, asked: Sequence[str]) -> Message:
        # Only the first event of a transaction has to name its EVSE.
        fields = {"meterValue": self._meter_values(outlet, charge, time, asked)}
        state = {"chargingState": outlet.status}
        return self._event("Updated", "MeterValuePeriodic", charge, time, fields, state)

    def state_change(self, outlet: Outlet, time: str) -> list[Message]:
        if outlet.charge is None:
            return []
        state = {"chargingState": outlet.status}
        return [self._event("Updated", "ChargingStateChanged", outlet.charge, time, {}, state)]

    def stop(self, outlet: Outlet, charge: Charge, time: str, reason: str) -> Message:
        fields = {"meterValue": self._register(outlet, time, "Transaction.End")}
        trigger = _STOP_TRIGGERS.get(reason, "AbnormalCondition")
        return self._event("Ended", trigger, charge, time, fields, {"stoppedReason": reason})

    def _register(self, outlet: Outlet, time: str, context: str) -> list[Payload]:
        sample = {"value": round(outlet.register_wh), "context": context}
        return [{"timestamp": time, "sampledValue": [sample]}]

    def _sampled(self, measurand: str, value: float, unit: str) -> Payload:
        return {"measurand": measurand, "value": value, "unitOfMeasure": {"unit": unit}}

    def _event(
        self, kind: str, trigger: str, charge: Charge, time: str, fields: Payload, info: Payload
    ) -> Message:
        charge.events += 1
        event = {
            "eventType": kind,
            "triggerReason": trigger,
            "timestamp": time,
            "seqNo": charge.events - 1,
            "transactionInfo": {"transactionId": charge.id} | info,
        }
        return Message("TransactionEvent", event | fields, charge)
