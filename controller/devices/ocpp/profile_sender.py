"""Putting the default and the limits on a connected station, in a form that has effect there."""

import math
import time
from collections import deque
from dataclasses import replace

from controller.devices.limit_reconciler import Limit
from controller.devices.ocpp.connection import OcppConnection
from controller.devices.ocpp.connector import Connector
from controller.devices.ocpp.forms import Form, default_forms
from controller.devices.ocpp.limit_check import LEAST_A, TOLERANCE_A
from controller.devices.ocpp.profiles import Profile, limit_profile, profile_id, zero_profile

_SEARCH_S = 3.0
"""A search yields after this long, so that it holds up no other connector's limit."""
_FORMS_PER_RETRY = 6
"""Once a station has refused every form, it is not sent them all again at once."""
_DEFAULT_RETRY_S = 60.0


class ProfileSender:
    """The methods answer True if accepted, False if refused, and None if that is not known."""

    def __init__(self, connection: OcppConnection) -> None:
        self.default_due_s = math.inf
        self._connection = connection
        self._station = connection.station
        self._negotiation = connection.station.negotiation
        self._default_forms: deque[Form] = deque()
        self._untried_defaults = 0
        self._has_cleared_default = False

    async def set_up(self) -> None:
        record = self._station.state.record
        capabilities = self._negotiation.capabilities = await self._connection.capabilities()
        if not record.has_our_default:
            # An earlier owner's default could outrank ours. Clearing opens a gap, so only once.
            await self._connection.clear_profiles("TxDefaultProfile")
        forms = sorted(default_forms(capabilities), key=lambda form: form != record.default_form)
        self._default_forms, self._untried_defaults = deque(forms), len(forms)
        await self.install_default()

    async def install_default(self) -> None:
        """Leaves 0 A for the next car on every connector."""
        station = self._station
        placed = {n: station.state.record.placed.get(n) for n in station.connectors}
        # A limit for the whole station takes the default's place.
        is_replaced = any(form is not None and form.whole_station for form in placed.values())
        accepted = is_replaced or await self._find_default()
        for number, connector in station.connectors.items():
            form = placed[number]
            if form is not None and form.outlasts_transaction and not connector.uses_limit:
                taken = await self._set(zero_profile(form, number))
                connector.limit_lingers = not taken
                accepted = accepted and taken
        wait_s = 0.0 if self._untried_defaults > 0 and not is_replaced else _DEFAULT_RETRY_S
        self.default_due_s = math.inf if accepted else station.clock.now().steady_s + wait_s
        station.has_default = bool(accepted) and not station.ignores_default
        station.review()

    async def send_limit(self, connector: Connector, limit: Limit) -> bool | None:
        negotiation, transaction = self._negotiation, connector.transactions.current
        # One refusal proves little: the profile may have crossed the transaction's start or end.
        reconciler = connector.reconciler
        may_search = reconciler.failures > 0 and not connector.is_uncertain
        form = self._form_it_resumed_in(connector) or negotiation.first_form()
        refused: list[Profile] = []
        outcome: bool | None = False
        began_s, rounds = self._station.clock.now().steady_s, negotiation.rounds
        while connector.transactions.current is transaction and connector.is_running:
            profile, sent_s = self.profile(connector, limit, form), time.monotonic()
            accepted = profile not in refused and await self.place(connector, form, profile)
            if accepted:
                negotiation.accepted(form)
                if await self._has_effect(connector, limit, profile):
                    return True
                outcome, may_search = None, True
            elif not may_search:
                return accepted
            elif accepted is None:
                if self._connection.socket.heard_s > sent_s:  # Otherwise the network is at fault.
                    negotiation.unanswered(form)
                return None
            else:
                refused.append(profile)
                negotiation.rejected(form)
            form = (accepted and negotiation.form) or negotiation.next_form()
            reconciler.has_tried_all_forms |= negotiation.rounds > rounds
            if reconciler.has_tried_all_forms and len(refused) >= _FORMS_PER_RETRY:
                break
            if self._station.clock.now().steady_s - began_s >= _SEARCH_S:
                break
        return outcome

    def profile(self, connector: Connector, limit: Limit, form: Form) -> Profile:
        station, transaction = self._station, connector.transactions.current
        now_s = station.clock.now().utc_s
        running = transaction if connector.is_running else None
        return limit_profile(
            limit,
            form,
            connector.number,
            running.id if running else None,
            began_s=(running.resumed_s or running.start_s) if running else now_s,
            now_s=now_s,
            clock_ahead_s=0 if connector.charger.reverts_on_expiry else station.own_clock.ahead_s,
            has_default=station.has_default is True,
        )

    async def place(self, connector: Connector, form: Form, profile: Profile) -> bool | None:
        """Sends a limit, and removes one in an earlier form that it does not replace."""
        station, state = self._station, self._station.state
        if (accepted := await self._set(profile)) is False:
            return False
        earlier = state.record.placed.get(connector.number)
        if earlier != form:
            state.record.placed[connector.number], state.has_changed = form, True
        connector.limit_lingers = form.outlasts_transaction
        connector.limit_ends_by_itself = profile.ends_by_itself
        if earlier is not None and profile_id(earlier, connector.number) != profile.id:
            await self._connection.clear_profile(profile_id(earlier, connector.number))
            if earlier.outlasts_transaction:
                await self.install_default()
        if accepted and form.purpose == "ChargePointMaxProfile" and not self._has_cleared_default:
            # A maximum cannot lift the default's 0 A.
            await self._connection.clear_profiles("TxDefaultProfile")
            self._has_cleared_default = True
        if accepted and form.whole_station:
            station.has_default, self.default_due_s = True, math.inf
        return accepted

    async def read_schedule(self, connector: Connector, limit: Limit) -> list[float]:
        """Asks what the station takes the connector's limit to be, now and after `limit` ends."""
        check, station, form = connector.check, self._station, self._negotiation.form
        unit, duration_s = form.unit if form else "A", int(2 * station.site.setpoint_valid_s)
        schedule = await self._connection.composite_schedule(connector.number, duration_s, unit)
        currents_a = schedule.currents_a(limit) if schedule else []
        now_s = station.clock.now().steady_s
        check.take_schedule(next(iter(currents_a), None), limit.current_a, now_s)
        if (cap_a := check.scheduled_a) is not None:
            whole = await self._connection.composite_schedule(0, duration_s, unit)
            whole_a = whole.currents_a(limit)[0] if whole else math.inf
            check.is_station_wide = abs(whole_a - cap_a) <= TOLERANCE_A
        return currents_a

    def _form_it_resumed_in(self, connector: Connector) -> Form | None:
        """A raised default that has started a charge is known to work, unlike an untested form."""
        transaction, record = connector.transactions.current, self._station.state.record
        is_fresh = transaction and transaction.resumed_s and not connector.reconciler.has_answered
        is_known = is_fresh and connector.limit_lingers and not self._negotiation.is_proven
        return record.placed.get(connector.number) if is_known else None

    async def _has_effect(self, connector: Connector, limit: Limit, profile: Profile) -> bool:
        """False if the station's own schedule shows that this form is not applied."""
        station, negotiation = self._station, self._negotiation
        if not connector.check.wants_schedule(station.clock.now().steady_s):
            return True
        if not (currents_a := await self.read_schedule(connector, limit)):
            return True
        most_a = max(limit.current_a, limit.fallback_a) + TOLERANCE_A
        is_too_little = currents_a[0] < LEAST_A <= limit.current_a
        is_too_much = currents_a[0] > limit.current_a + TOLERANCE_A
        if not is_too_much and profile.duration_s is not None and max(currents_a) > most_a:
            # No default follows this limit, so it is sent again in a shape that needs none.
            station.ignores_default, station.has_default = True, False
            form = replace(negotiation.first_form(), has_duration=False)
            await self.place(connector, form, self.profile(connector, limit, form))
        if (
            (is_too_little or is_too_much)
            and negotiation.heeds("schedule")
            and connector.is_running
        ):
            negotiation.ineffective("schedule", gave_too_little=is_too_little)
            connector.check.restart()
            return False
        return True

    async def _find_default(self) -> bool | None:
        station, record = self._station, self._station.state.record
        began_s = station.clock.now().steady_s
        for _ in range(self._untried_defaults if self._untried_defaults > 0 else _FORMS_PER_RETRY):
            form = self._default_forms[0]
            if accepted := await self._set_default(form):
                if (record.default_form, record.has_our_default) != (form, True):
                    record.default_form, record.has_our_default = form, True
                    station.state.has_changed = True
                self._has_cleared_default = False
                return True
            self._default_forms.rotate(-1)
            self._untried_defaults -= 1
            if accepted is None or station.clock.now().steady_s - began_s >= _SEARCH_S:
                # A station that does not answer must not be kept busy with nothing else.
                self._untried_defaults *= accepted is not None
                return accepted
        return False

    async def _set_default(self, form: Form) -> bool | None:
        if form.whole_station:
            return await self._set(zero_profile(form, 0))
        for number, connector in self._station.connectors.items():
            is_in_use = connector.uses_limit and self._has_limit_as_default(number)
            if not (accepted := is_in_use or await self._set(zero_profile(form, number))):
                return accepted
        return True

    def _has_limit_as_default(self, connector: int) -> bool:
        form = self._station.state.record.placed.get(connector)
        return form is not None and form.outlasts_transaction

    async def _set(self, profile: Profile) -> bool | None:
        answer = await self._connection.set_profile(profile)
        return None if answer is None else answer == "Accepted"
