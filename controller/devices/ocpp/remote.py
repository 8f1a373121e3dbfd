"""Starting, stopping, unlocking and resetting: on request, on plug-in, and after a pause."""

from dataclasses import replace

import structlog

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.connection import Answer, OcppConnection
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.forms import Form
from controller.devices.ocpp.plug import BY_REQUEST
from controller.devices.ocpp.profile_sender import ProfileSender
from controller.devices.ocpp.profiles import Profile
from controller.model.connectors import RemoteCommand
from controller.model.errors import Refused, ServiceError

log = structlog.get_logger()

_LONGEST_TAG = {"1.6": 20, "2.0.1": 36}
_DONE = ("Accepted", "Scheduled", "Unlocked")
_ADVICE = {
    "OngoingAuthorizedTransaction": "stop the charge first",
    "UnlockFailed": "release the cable at the station",
    "NotSupported": "this model does not have that command",
    "": "this model may not have that command",
}


class RemoteCommands:
    def __init__(self, connection: OcppConnection, sender: ProfileSender) -> None:
        self._connection = connection
        self._station = connection.station
        self._sender = sender

    async def carry_out(self, connector: Connector, command: RemoteCommand) -> str:
        """The station's answer. Raises `Refused`, or `ServiceError` if there is none."""
        match command.action:
            case "start":
                answer = await self._start_on_request(connector, command.driver)
            case "stop":
                answer = await self._stop_on_request(connector, command.session)
            case "unlock":
                answer = await self._connection.unlock(connector.number)
            case "reset":
                answer = await self._reset(hard=command.hard)
            case "clear-limits":
                answer = await self._clear_limits()
        log.info(
            "remote command", charger=connector.charger.id, action=command.action, answer=answer
        )
        if answer is None:
            raise ServiceError("station: has not answered; see whether it did as it was asked")
        if answer not in _DONE:
            advice = _ADVICE.get(answer, "see its own display or log for the cause")
            raise Refused(f"station: has answered {answer or 'with an error'}; {advice}")
        return answer

    async def start_on_plug_in(self, connector: Connector) -> None:
        connector.plug.attempted_start(self._station.clock.now().steady_s)
        await self._start(connector, None, None)

    async def resume(self, connector: Connector, limit: Limit) -> Answer:
        """Starts an interrupted charge again, with a limit: at the default's 0 A it would end."""
        now, transaction = self._station.clock.now(), connector.transactions.current
        if transaction is None:
            return None
        form, driver = self._form_to_start_in(connector.plug.start_attempts), transaction.driver
        connector.plug.attempted_start(now.steady_s)
        connector.transactions.start_asked(transaction, now.utc_s)
        connector.reconciler.sending(limit, now)
        profile = self._sender.profile(connector, limit, form)
        if not form.outlasts_transaction:
            return await self._start(connector, driver, profile)
        await self._sender.place(connector, form, profile)
        return await self._start(connector, driver, None)

    async def stop(self, connector: Connector, reason: str) -> Answer:
        transaction, answer = connector.transactions.current, None
        if transaction is None:
            return None
        connector.stop_asked = reason
        if not connector.is_running:
            connector.end_interrupted()
            return "Accepted"
        for name in dict.fromkeys(filter(None, (transaction.id, transaction.quoted_id))):
            if (answer := await self._connection.stop_transaction(name)) == "Accepted":
                connector.plug.stopped(reason)
                return answer
        if answer is not None:
            connector.stop_asked = None
        return answer

    def _form_to_start_in(self, earlier_attempts: int) -> Form:
        """Some stations drop the profile in a start, so every other try raises the default."""
        station = self._station
        form = station.negotiation.first_form()
        default = station.state.record.default_form
        if form.outlasts_transaction or earlier_attempts % 2 == 0 or default is None:
            return form
        return replace(
            default,
            whole_station=default.whole_station and station.negotiation.has_one_connector,
            two_periods=station.negotiation.capabilities.takes_two_periods,
        )

    async def _start_on_request(self, connector: Connector, tag: str | None) -> Answer:
        if connector.is_interrupted:
            connector.plug.forget_attempts()
            return "Scheduled"  # It starts as soon as it is given any current.
        if connector.plug.presence == "empty":
            raise Refused("charger: has no car; plug one in first")
        if connector.transactions.current is not None and not connector.awaits_start:
            raise Refused("charger: is already started")
        if tag is not None and len(tag) > (most := _LONGEST_TAG[self._connection.version]):
            raise Refused(f"driver: is too long for this station, which takes {most} characters")
        if tag is not None and not self._station.drivers.authorise(tag)[1]:
            raise Refused("driver: is not a listed tag; add or unblock it on the Drivers page")
        return await self._start(connector, tag, None)

    async def _stop_on_request(self, connector: Connector, session: str | None) -> Answer:
        transaction = connector.transactions.current
        if transaction is None:
            raise Refused("charger: has no charge to stop")
        if session not in (None, transaction.session):
            raise Refused("session: that stay is not at this charger; it may have ended")
        if connector.is_running and not (transaction.id or transaction.quoted_id):
            raise Refused("station: has not named this transaction; unlock or reset it instead")
        return await self.stop(connector, BY_REQUEST)

    async def _start(
        self, connector: Connector, tag: str | None, profile: Profile | None
    ) -> Answer:
        """With the driver's own tag, the driver can also end the charge at the station."""
        if tag is None or len(tag) > _LONGEST_TAG[self._connection.version]:
            tag = self._station.own_tag()
        return await self._connection.start_transaction(connector.number, tag, profile)

    async def _reset(self, *, hard: bool) -> Answer:
        answer = await self._connection.reset(hard=hard)
        if answer in _DONE:
            self._station.renegotiates_at_boot = True
        return answer

    async def _clear_limits(self) -> Answer:
        """Removes a maximum that another system left. Ours, if we use one, is put back."""
        answer = await self._connection.clear_profiles("ChargePointMaxProfile", vital=True)
        if answer == "Unknown":
            raise Refused("station: has no ChargePointMaxProfile; look for a limit in its settings")
        if answer == "Accepted":
            self._station.limits_cleared()
        return answer
