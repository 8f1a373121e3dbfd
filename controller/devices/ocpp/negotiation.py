"""Which form of limit to try next on one station, and remembering the one that works."""

from typing import Literal

from controller.devices.ocpp.forms import Capabilities, Form, limit_forms
from controller.devices.ocpp.station_state import StationState

Evidence = Literal["schedule", "measurement"]

_MOST_INEFFECTIVE = 8
"""If this many accepted forms seem to have no effect, the form is not the cause."""


class Negotiation:
    def __init__(self, state: StationState) -> None:
        self.capabilities = Capabilities()
        self.has_one_connector = False
        """Only then may a limit be addressed to the whole station."""
        self.rounds = 0
        """How often the station has refused every form."""
        self._state = state
        self._rejected: set[Form] = set()
        self._unanswered: list[Form] = []
        self._ineffective: list[Form] = []
        self._evidence: Evidence = "schedule"
        """What showed the latest form to be ineffective."""
        self._gave_too_little = False
        self._useless: set[Evidence] = set()

    @property
    def form(self) -> Form | None:
        """The one that the station last accepted, unless that has since proved useless."""
        form = self._state.record.limit_form
        return form if form is not None and self._fits(form) else None

    @property
    def is_proven(self) -> bool:
        """A car has been measured to follow a limit in this form."""
        return self._state.record.limit_form_is_proven

    def heeds(self, evidence: Evidence) -> bool:
        return evidence not in self._useless and not (evidence == "schedule" and self.is_proven)

    def first_form(self) -> Form:
        """For a new limit. Earlier refusals do not count, since they may have had other causes."""
        return self.form or self._best(set()) or self.next_form()

    def next_form(self) -> Form:
        """The best one that is left. When none is, the search begins again."""
        if (best := self._best(self._rejected)) is not None:
            return best
        if self._ineffective:
            return self._give_up(self._evidence)
        self._rejected, self._unanswered, self.rounds = set(), [], self.rounds + 1
        return self.next_form()

    def accepted(self, form: Form) -> None:
        if form != self._state.record.limit_form:
            self._remember(form)

    def rejected(self, form: Form) -> None:
        self._rejected.add(form)

    def unanswered(self, form: Form) -> None:
        if not (self.is_proven and form == self.form):
            self._unanswered.append(form)
            self._remember(None)

    def ineffective(self, evidence: Evidence, *, gave_too_little: bool) -> None:
        """The station accepted the present form, and did not apply it."""
        if (form := self.form) is not None:
            self._ineffective.append(form)
            self._evidence = evidence
            self._gave_too_little |= gave_too_little
            self._remember(None)
            if len(self._ineffective) >= _MOST_INEFFECTIVE:
                self._give_up(evidence)

    def proved(self) -> None:
        if self.form is not None and not self.is_proven:
            self._state.record.limit_form_is_proven = self._state.has_changed = True
            self._clear_trials()
            self._useless.discard("measurement")

    def start_over(self) -> None:
        """For a station that may have changed: by new firmware, or by an operator's hand."""
        self._clear_trials()
        self._useless = set()
        self._state.record.default_form = None
        self._remember(None)

    def _best(self, rejected: set[Form]) -> Form | None:
        default = self._state.record.default_form
        costs = limit_forms(self.capabilities, default.unit if default else None)
        failed = [*self._ineffective, *self._unanswered]
        left = (each for each in costs if each not in rejected and each not in failed)
        left = (each for each in left if self._fits(each))
        if not failed:
            return next(left, None)
        # Such trials are slow, so each should differ from the earlier ones in many ways.
        return min(left, key=lambda form: costs[form] + _likeness(form, failed), default=None)

    def _give_up(self, evidence: Evidence) -> Form:
        first = self._ineffective[0]
        self._clear_trials()
        self._useless.add(evidence)
        self._remember(first)
        return first

    def _clear_trials(self) -> None:
        self._rejected, self._unanswered, self._ineffective = set(), [], []
        self._gave_too_little = False

    def _fits(self, form: Form) -> bool:
        if form.whole_station and not self.has_one_connector:
            return False
        # A station that gives too little may be obeying someone else's maximum, which must stay.
        return not (self._gave_too_little and form.purpose == "ChargePointMaxProfile")

    def _remember(self, form: Form | None) -> None:
        record = self._state.record
        record.limit_form, record.limit_form_is_proven = form, False
        self._state.has_changed = True


def _likeness(form: Form, others: list[Form]) -> int:
    return sum(
        2 * (form.purpose == other.purpose)
        + (form.kind == other.kind)
        + (form.unit == other.unit)
        + (form.stack_level == other.stack_level)
        for other in others
    )
