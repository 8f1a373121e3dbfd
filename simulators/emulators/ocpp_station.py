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

from simulators.emulators.ocpp_hardware import Charge, Outlet, Payload, Profile, Quirks, Vehicle
from simulators.emulators.ocpp_messages import NOTIFICATIONS, Message, Messages16, Messages201
from simulators.emulators.ocpp_profiles import Profiles
from simulators.emulators.ocpp_settings import Settings
from simulators.emulators.ocpp_wire import CallFailed, Wire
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
        self.errors: list[tuple[str, str]] = []
        """The messages that were answered with an error, each with its code."""
        self._connect = partial(
            Wire, url, identity, password, version, self._answer, tls, self.quirks
        )
        self._clock = clock
        self._messages = (Messages16 if version == "1.6" else Messages201)(self.quirks)
        self._lock = threading.RLock()
        self._settled_s = clock()
        self._booted = False
        self._charges = 0
        self._settings = Settings(self.quirks)
        self._clock_lost_s = 0.0
        self._reset_reason: str | None = None
        self._resets_when_idle = False
        self._heartbeat_s, self._sent_s = math.inf, clock()

    def plug(self, vehicle: Vehicle, tag: str, outlet: int = 1) -> None:
        with self._lock:
            self._settle()
            self.outlets[outlet].vehicle = vehicle
            if not self.quirks.needs_remote_start:
                self._start(self.outlets[outlet], tag)

    def stop_with_tag(self, outlet: int = 1) -> None:
        """The driver ends the charge at the station, and leaves the car plugged in."""
        with self._lock:
            self._settle()
            self._stop(self.outlets[outlet], "Local")

    def unplug(self, outlet: int = 1) -> None:
        with self._lock:
            self._settle()
            self._stop(self.outlets[outlet], "EVDisconnected")
            self.outlets[outlet].vehicle, self.outlets[outlet].has_finished = None, False

    def reboot(self) -> None:
        """A power cut: transactions end, and cars that are still plugged in start new ones."""
        self.close()
        with self._lock:
            self._settle()
            self._booted = False
            if self.quirks.forgets_profiles:
                self.profiles.clear(None)
            self._settings.reboot()
            reason, self._reset_reason = self._reset_reason or "PowerLoss", None
            for outlet in self.outlets.values():
                if (charge := outlet.charge) is not None and not self.quirks.keeps_transactions:
                    self._stop(outlet, reason)
                    outlet.has_finished = False
                    if not self.quirks.needs_remote_start:
                        self._start(outlet, charge.tag)
            if self.quirks.loses_clock:
                self._clock_lost_s = self._settled_s
                self._settle()

    def step(self) -> None:
        """Runs up to the clock's time, connects if it can, and sends all that is due."""
        if self._resets_when_idle and not any(each.charge for each in self.outlets.values()):
            self._resets_when_idle = False
            self.reboot()
        if self._reset_reason is not None:
            self.reboot()
        with self._lock:
            self._settle()
            for outlet in self.outlets.values():
                due = self._settled_s - outlet.sampled_s >= self._settings.interval_s
                if outlet.charge and due:
                    outlet.sampled_s = self._settled_s
                    sample, asked = self._messages.sample, self._settings.measurands
                    self.queue.append(sample(outlet, outlet.charge, self._time, asked))
        if not self.has_network or (self.wire and not self.wire.is_open):
            self.close()
        if self.has_network:
            with suppress(OSError, WebSocketException, CallFailed):
                self.wire = self.wire or self._connect()
                self._send_due(self.wire)

    def close(self) -> None:
        if self.wire is not None:
            self.wire.close()
            self.wire = None

    @property
    def _own_s(self) -> float:
        return self._settled_s + self.quirks.clock_error_s - self._clock_lost_s

    @property
    def _time(self) -> str:
        if (offset_s := self.quirks.local_time_offset_s) is None:
            return iso(self._own_s)
        return iso(self._own_s + offset_s).removesuffix("+00:00")

    def _settle(self) -> None:
        then_s, self._settled_s = self._settled_s, self._clock()
        for outlet in self.outlets.values():
            outlet.run(self._settled_s - then_s)
            outlet.limit_a = self.profiles.limit_a(outlet, self._own_s)
            if outlet.charge and not outlet.limit_a and self.quirks.stops_when_paused:
                self._stop(outlet, "Other")

    def _start(self, outlet: Outlet, tag: str, profile: Profile | None = None) -> None:
        self._charges += 1
        own_id = None if self.version == "1.6" else f"tx-{self._charges}"
        charge = outlet.charge = Charge(own_id, tag, outlet.register_wh, start_s=self._own_s)
        if profile is not None and not self.quirks.ignores_start_profile:
            self.profiles.install(profile, charge)
        outlet.first_charge = outlet.first_charge or charge
        outlet.sampled_s = self._settled_s
        self.queue.append(self._messages.start(outlet, charge, self._time))
        self._settle()

    def _stop(self, outlet: Outlet, reason: str) -> None:
        if outlet.charge is not None:
            self.queue.append(self._messages.stop(outlet, outlet.charge, self._time, reason))
            outlet.has_finished = True
        self.profiles.clear("TxProfile", outlet.number)
        outlet.charge, outlet.limit_a = None, 0.0

    def _send_due(self, wire: Wire) -> None:
        if not self._booted:
            self._heartbeat_s = self._send(wire, self._messages.boot())["interval"]
            self._booted, self._clock_lost_s = True, 0.0
            for action in self.quirks.notifications:
                with suppress(CallFailed):
                    self._send(wire, Message(action, NOTIFICATIONS[action]))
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
        try:
            reply = wire.call(action, payload)
        except CallFailed as error:
            self.errors.append((action, str(error)))
            raise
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
                found = self.profiles.clear(
                    criteria.get("chargingProfilePurpose"),
                    profile_id=request.get("id", request.get("chargingProfileId")),
                )
                return {"status": "Accepted" if found else "Unknown"}
            case "GetCompositeSchedule" if self.quirks.composite_schedule != "missing":
                return self._composite_schedule(request)
            case "RemoteStartTransaction" | "RequestStartTransaction":
                return _status(self._start_remotely(request))
            case "UnlockConnector":
                return {"status": self._unlock(request.get("evseId") or request["connectorId"])}
            case "Reset":
                return {"status": self._reset(request["type"])}
            case "TriggerMessage" if self.quirks.triggers:
                number = request.get("connectorId") or request.get("evse", {}).get("id")
                return _status(self._trigger(request["requestedMessage"], number))
            case "RemoteStopTransaction" | "RequestStopTransaction":
                for outlet in self.outlets.values():
                    if outlet.charge and outlet.charge.id == request["transactionId"]:
                        self._stop(outlet, "Remote")
                        return _status(True)
                return _status(False)
        return self._settings.answer(action, request)

    def _composite_schedule(self, request: Payload) -> Payload:
        number = request["connectorId" if self.version == "1.6" else "evseId"]
        outlets = [each for each in self.outlets.values() if number in (0, each.number)]
        periods: list[Payload] = []
        for ahead_s in range(0, request["duration"], 10):
            limit_a, at_s = sum(each.max_a for each in outlets), self._own_s + ahead_s
            if self.quirks.composite_schedule == "true" and number:
                limit_a = self.profiles.composite_a(outlets[0], at_s)
            elif self.quirks.composite_schedule == "true":
                limit_a = min(limit_a, self.profiles.station_max_a(at_s))
            limit = round(limit_a * self.profiles.units_per_a, 1)
            if not periods or periods[-1]["limit"] != limit:
                periods.append({"startPeriod": ahead_s, "limit": limit})
        schedule = {
            "duration": request["duration"],
            "chargingRateUnit": self.quirks.unit,
            "chargingSchedulePeriod": periods,
        }
        start = {"scheduleStart": self._time}
        if self.version == "1.6":
            return _status(True) | start | {"connectorId": number, "chargingSchedule": schedule}
        return _status(True) | {"schedule": schedule | start | {"evseId": number}}

    def _start_remotely(self, request: Payload) -> bool:
        outlet = self.outlets.get(request.get("connectorId") or request.get("evseId") or 1)
        if outlet is None or outlet.vehicle is None or outlet.charge is not None:
            return False
        profile = Profile.from_request(request) if "chargingProfile" in request else None
        if profile is not None and profile.purpose != "TxProfile":
            return False
        self._start(outlet, request.get("idTag") or request["idToken"]["idToken"], profile)
        return True

    def _unlock(self, number: int) -> str:
        outlet = self.outlets[number]
        if outlet.charge is not None and self.version != "1.6":
            return "OngoingAuthorizedTransaction"
        self._stop(outlet, "UnlockCommand")
        outlet.unlocks += 1
        return "Unlocked"

    def _reset(self, kind: str) -> str:
        if kind == "OnIdle" and any(each.charge for each in self.outlets.values()):
            self._resets_when_idle = True
            return "Scheduled"
        self._reset_reason = f"{kind}Reset" if self.version == "1.6" else "ImmediateReset"
        return "Accepted"

    def _trigger(self, wanted: str, number: int | None) -> bool:
        outlets = [each for each in self.outlets.values() if number in (None, each.number)]
        for outlet in outlets:
            if wanted == "StatusNotification":
                outlet.told_status = None
            elif wanted == "Heartbeat":
                self._sent_s = -math.inf
            else:
                outlet.sampled_s = -math.inf
        return bool(outlets)


def _status(accepted: bool) -> Payload:
    return {"status": "Accepted" if accepted else "Rejected"}
