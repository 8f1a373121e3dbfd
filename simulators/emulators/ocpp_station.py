"""A charging station on OCPP 1.6J or 2.0.1, written from the specification.

It has no time of its own: move the clock, then call `step`. It answers the central system's
commands at any moment, and sends its own messages only within `step`.
"""

import math
import ssl
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal

from websockets.exceptions import WebSocketException

from simulators.emulators.ocpp_hardware import (
    ENERGY,
    Charge,
    Outlet,
    Profile,
    Profiles,
    Quirks,
    Vehicle,
)
from simulators.emulators.ocpp_messages import Message, Messages16, Messages201
from simulators.emulators.ocpp_wire import CallFailed, Payload, Wire
from simulators.plant.client import iso


class OcppStation:
    def __init__(
        self,
        url: str,
        identity: str,
        password: str,
        clock: Callable[[], float],
        version: Literal["1.6", "2.0.1"] = "1.6",
        outlets: int = 1,
        max_a: float = 32,
        quirks: Quirks | None = None,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """`url` is the central system's, as ws://host:port. `clock` gives UTC seconds."""
        self.version = version
        self.quirks = quirks or Quirks()
        self.outlets = {n: Outlet(n, max_a, 4_076_000.0 * n) for n in range(1, outlets + 1)}
        self.profiles = Profiles(self.quirks)
        self.has_network = True
        self.wire: Wire | None = None
        self.queue: deque[Message] = deque()
        """Transaction messages that the central system has not yet confirmed."""
        self.commands: list[tuple[str, Payload]] = []
        self._connect = partial(Wire, url, identity, password, version, self._answer, tls)
        self._clock = clock
        self._messages = (Messages16 if version == "1.6" else Messages201)(self.quirks)
        self._lock = threading.RLock()
        self._settled_s = clock()
        self._booted = False
        self._charges = 0
        self._measurands = [ENERGY]
        self._interval_s = self.quirks.fixed_interval_s or 900.0
        self._heartbeat_s, self._sent_s = math.inf, clock()

    def plug(self, vehicle: Vehicle, tag: str, outlet: int = 1) -> None:
        with self._lock:
            self._settle()
            self.outlets[outlet].vehicle = vehicle
            self._start(self.outlets[outlet], tag)

    def unplug(self, outlet: int = 1) -> None:
        with self._lock:
            self._settle()
            self._stop(self.outlets[outlet], "EVDisconnected")
            self.outlets[outlet].vehicle = None

    def reboot(self) -> None:
        """A power cut: transactions end, and cars that are still plugged in start new ones."""
        self.close()
        with self._lock:
            self._settle()
            self._booted = False
            if self.quirks.forgets_profiles:
                self.profiles.clear(None)
            for outlet in self.outlets.values():
                if (charge := outlet.charge) is not None:
                    self._stop(outlet, "PowerLoss")
                    self._start(outlet, charge.tag)

    def step(self) -> None:
        """Runs up to the clock's time, connects if it can, and sends all that is due."""
        with self._lock:
            self._settle()
            for outlet in self.outlets.values():
                due = self._settled_s - outlet.sampled_s >= self._interval_s
                if outlet.charge and due:
                    outlet.sampled_s = self._settled_s
                    sample = self._messages.sample
                    self.queue.append(sample(outlet, outlet.charge, self._time, self._measurands))
        if not self.has_network or (self.wire and not self.wire.is_open):
            self.close()
        if self.has_network:
            with suppress(OSError, WebSocketException):
                self.wire = self.wire or self._connect()
                self._send_due(self.wire)

    def close(self) -> None:
        if self.wire is not None:
            self.wire.close()
            self.wire = None

    @property
    def _time(self) -> str:
        return iso(self._settled_s + self.quirks.clock_error_s)

    def _settle(self) -> None:
        now_s = self._clock()
        for outlet in self.outlets.values():
            outlet.run(now_s - self._settled_s)
            outlet.limit_a = self.profiles.limit_a(outlet, now_s + self.quirks.clock_error_s)
        self._settled_s = now_s

    def _start(self, outlet: Outlet, tag: str) -> None:
        self._charges += 1
        own_id = None if self.version == "1.6" else f"tx-{self._charges}"
        charge = outlet.charge = Charge(own_id, tag, outlet.register_wh)
        outlet.first_charge = outlet.first_charge or charge
        outlet.sampled_s = self._settled_s
        self.queue.append(self._messages.start(outlet, charge, self._time))
        self._settle()

    def _stop(self, outlet: Outlet, reason: str) -> None:
        if outlet.charge is not None:
            self.queue.append(self._messages.stop(outlet, outlet.charge, self._time, reason))
        self.profiles.clear("TxProfile", outlet.number)
        outlet.charge, outlet.limit_a = None, 0.0

    def _send_due(self, wire: Wire) -> None:
        if not self._booted:
            self._heartbeat_s = self._send(wire, self._messages.boot())["interval"]
            self._booted = True
            for outlet in self.outlets.values():
                outlet.told_status = None
        # As on real stations, the present status overtakes the queue.
        for outlet in self.outlets.values():
            with self._lock:
                changed, outlet.told_status = outlet.status != outlet.told_status, outlet.status
                status = self._messages.status(outlet, self._time)
                self.queue += self._messages.state_change(outlet, self._time) if changed else []
            if changed:
                self._send(wire, status)
        while self.queue:
            with suppress(CallFailed):
                self._send(wire, self.queue[0])
            self.queue.popleft()
        if self._settled_s - self._sent_s >= self._heartbeat_s:
            self._send(wire, Message("Heartbeat", {}))

    def _send(self, wire: Wire, message: Message) -> Payload:
        action, payload, charge = message
        if charge is not None and action in ("MeterValues", "StopTransaction"):
            payload = payload | {"transactionId": -1 if charge.id is None else charge.id}
        reply = wire.call(action, payload)
        self._sent_s = self._settled_s
        tag_info = reply.get("idTagInfo") or reply.get("idTokenInfo")
        if charge is not None and tag_info is not None:
            with self._lock:
                charge.id = reply.get("transactionId", charge.id)
                charge.allowed = tag_info["status"] == "Accepted"
                self._settle()
        return reply

    def _answer(self, action: str, request: Payload) -> Payload | None:
        with self._lock:
            self.commands.append((action, request))
            self._settle()
            reply = self._carry_out(action, request)
            self._settle()
            return reply

    def _carry_out(self, action: str, request: Payload) -> Payload | None:
        match action:
            case "SetChargingProfile":
                profile = Profile.from_request(request)
                outlet = self.outlets.get(profile.outlet)
                return _status(self.profiles.install(profile, outlet.charge if outlet else None))
            case "ClearChargingProfile":
                criteria = request.get("chargingProfileCriteria", request)
                found = self.profiles.clear(criteria.get("chargingProfilePurpose"))
                return {"status": "Accepted" if found else "Unknown"}
            case "TriggerMessage" if self.quirks.triggers:
                number = request.get("connectorId") or request.get("evse", {}).get("id")
                return _status(self._trigger(request["requestedMessage"], number))
            case "RemoteStopTransaction" | "RequestStopTransaction":
                for outlet in self.outlets.values():
                    if outlet.charge and outlet.charge.id == request["transactionId"]:
                        self._stop(outlet, "Remote")
                        return _status(True)
                return _status(False)
            case "GetConfiguration" if self.quirks.tells_configuration:
                known = [key for key in request["key"] if self._setting(key)]
                rows = [{"key": k, "readonly": True, "value": self._setting(k)} for k in known]
                return {"configurationKey": rows}
            case "GetVariables" if self.quirks.tells_configuration:
                (item,) = request["getVariableData"]
                value = self._setting(item["variable"]["name"])
                status = {"attributeStatus": "Accepted" if value else "UnknownVariable"}
                return {"getVariableResult": [item | status | {"attributeValue": value}]}
            case "ChangeConfiguration":
                return _status(self._change(request["key"], request["value"]))
            case "SetVariables":
                (item,) = request["setVariableData"]
                done = self._change(item["variable"]["name"], item["attributeValue"])
                names = {key: item[key] for key in ("component", "variable")}
                return {"setVariableResult": [names | _status(done, "attributeStatus")]}
        return None

    def _trigger(self, wanted: str, number: int | None) -> bool:
        outlets = [each for each in self.outlets.values() if number in (None, each.number)]
        for outlet in outlets:
            if wanted == "StatusNotification":
                outlet.told_status = None
            else:
                outlet.sampled_s = -math.inf
        return bool(outlets)

    def _setting(self, key: str) -> str:
        quirks = self.quirks
        match key:
            case "ChargingScheduleAllowedChargingRateUnit":
                return "Current" if quirks.unit == "A" else "Power"
            case "RateUnit":
                return quirks.unit
            case "ChargeProfileMaxStackLevel" | "ProfileStackLevel":
                return str(quirks.max_stack_level)
            case "ChargingScheduleMaxPeriods" | "PeriodsPerSchedule":
                return str(quirks.max_periods)
        return ""

    def _change(self, key: str, value: str) -> bool:
        if key in ("MeterValueSampleInterval", "TxUpdatedInterval"):
            self._interval_s = self.quirks.fixed_interval_s or float(value)
            return self.quirks.fixed_interval_s is None
        if key in ("MeterValuesSampledData", "TxUpdatedMeasurands"):
            # One measurand that it does not have makes a station refuse the whole list.
            known = set(value.split(",")) <= set(self.quirks.measurands)
            self._measurands = value.split(",") if known else self._measurands
            return known
        return False


def _status(accepted: bool, key: str = "status") -> Payload:
    return {key: "Accepted" if accepted else "Rejected"}
