"""One connector's OCPP transactions, tracked as plug-ins."""

from collections.abc import Callable
from dataclasses import replace

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.station_clock import Moment
from controller.devices.ocpp.station_state import StationState, Transaction
from controller.devices.plug_ins import PlugIns, PlugInTracker, Register
from controller.model.demand import Demand
from controller.model.events import CarEvent, Connected, Disconnected
from controller.model.fields import MAX_STAY_DAYS
from controller.model.history import OpenStay
from controller.model.time import DAY_S, Clock

_WORTH_A_RECEIPT_KWH = 0.01
_SEEN_STORED_EVERY_S = 120.0


class Transactions(PlugInTracker[Transaction]):
    """A session is named `<transaction id>@<start>`, since stations reuse their ids."""

    def __init__(
        self, charger: OcppKeys, state: StationState, clock: Clock, when_opened: Callable[[], None]
    ) -> None:
        super().__init__(charger.id)
        self._connector = charger.connector
        self._state = state
        self._clock = clock
        self._when_opened = when_opened
        self._open_stay: OpenStay | None = None
        self._register_is_fresh = False
        """The register has been read since the daemon started, so its value is up to date."""

    @property
    def record(self) -> PlugIns[Transaction]:
        return self._state.record.pages.setdefault(self._connector, PlugIns())

    def named(self, transaction_id: str | None) -> Transaction | None:
        """The latest transaction that was given that id, open or ended."""
        latest_first = filter(None, (self.current, *reversed(self.record.ended)))
        return next((each for each in latest_first if each.id == transaction_id), None)

    def was_resumed(self, transaction_id: str) -> bool:
        """Whether the id is that of an earlier part of a stay, whose messages are sent again."""
        known = filter(None, (self.current, *self.record.ended))
        return any(transaction_id in each.earlier_ids for each in known)

    def interrupt(self, moment: Moment, register_kwh: float | None) -> None:
        if (transaction := self.current) is not None:
            self.take_sample(register_kwh, moment.at_s, draws=False)
            transaction.interrupted_s, transaction.car_seen_s = moment.at_s, None
            self._state.has_changed = True

    def start_asked(self, transaction: Transaction, now_s: float) -> None:
        transaction.start_asked_s, self._state.has_changed = now_s, True

    def car_seen(self, transaction: Transaction, now_s: float) -> None:
        if now_s - (transaction.car_seen_s or 0.0) >= _SEEN_STORED_EVERY_S:
            transaction.car_seen_s, self._state.has_changed = now_s, True

    def carry_on(
        self, transaction: Transaction, transaction_id: str | None, moment: Moment
    ) -> None:
        """An interrupted transaction goes on under a new id, as the same stay."""
        earlier = filter(None, (*transaction.earlier_ids, transaction.id))
        transaction.earlier_ids = [each for each in earlier if each != transaction_id][-4:]
        transaction.id, transaction.stamp_s = transaction_id, moment.stamp_s
        transaction.resumed_s, self._state.has_changed = moment.at_s, True
        transaction.interrupted_s = transaction.car_seen_s = None
        transaction.quoted_id = transaction.start_asked_s = None

    def resume(self) -> None:
        """After a restart. The controller ignores a connect that it already has."""
        if self.current is not None and self.current.admitted:
            self._admit(self.current)
        self.compare(self._open_stay)

    def compare(self, stay: OpenStay | None) -> None:
        """Waits until the stored transactions have been loaded."""
        self._open_stay = stay
        if self._state.is_loaded:
            super().compare(stay)

    def begin(
        self,
        transaction_id: str | None,
        moment: Moment,
        register_kwh: float | None = None,
        driver: str | None = None,
        *,
        allowed: bool = True,
    ) -> Transaction:
        if (unstopped := self.current) is not None:
            # The register stood still between the two, so this start replaces the missing stop.
            self.end(moment, register_kwh, presumed=True)
            unstopped.presumed_over = False
        transaction = Transaction(
            id=transaction_id,
            session="",
            start_s=max([moment.at_s, *(each.start_s for each in self.record.ended[-1:])]),
            stamp_s=moment.stamp_s,
            register=Register.starting_at(register_kwh, moment.at_s),
            driver=driver,
            allowed=allowed,
        )
        return self._open(transaction, moment.stamp_s if moment.is_live else transaction.start_s)

    def reopen(self, ended: Transaction, since_s: float | None = None) -> Transaction:
        """What a transaction draws after it was billed becomes a stay of its own."""
        ended.presumed_over = False
        now_s = self._clock.now().utc_s
        register = ended.register.continued()
        rest = replace(ended, start_s=since_s or now_s, register=register, admitted=False)
        return self._open(rest, now_s)

    def authorise(self, driver: str | None, *, allowed: bool) -> None:
        """In 2.0.1 the driver may be named at any time after the start."""
        transaction = self.current
        if transaction is None or transaction.driver or (transaction.allowed and not allowed):
            return  # A second tag is the one that stops the charge.
        was_barred = transaction.admitted and not transaction.allowed
        transaction.driver, transaction.allowed = driver if allowed else None, allowed
        self._state.has_changed = True
        if allowed and was_barred:
            self.end(None, None, presumed=True)
            self.reopen(transaction)
        elif allowed and not transaction.admitted:
            self._admit(transaction)
        elif allowed:
            self._name_driver(transaction, driver)

    def take_sample(self, register_kwh: float | None, at_s: float, *, draws: bool) -> None:
        if (transaction := self.current) is None:
            return
        register = transaction.register
        if register_kwh is not None and at_s >= register.rose_s - 1:
            if not register.starts_kwh and not register.energy_kwh:
                # Its start was missed, so it is billed from this first reading.
                register.zeros_kwh, self._state.has_changed = [register_kwh], True
            register.take(register_kwh, at_s)
            self._register_is_fresh = True
        if not transaction.admitted and (draws or register.has_moved(_WORTH_A_RECEIPT_KWH)):
            self._admit(transaction)

    def end(self, moment: Moment | None, register_kwh: float | None, *, presumed: bool) -> None:
        """`presumed` is for an end that we conclude without a stop from the station."""
        if (transaction := self.current) is None:
            return
        register = transaction.register
        at_s = moment.at_s if moment else register.rose_s
        if register_kwh is not None:
            register.take(register_kwh, at_s)
            self._register_is_fresh = True
        self.take_sample(None, at_s, draws=False)
        transaction.presumed_over, self._state.has_changed = presumed, True
        transaction.interrupted_s = transaction.car_seen_s = None
        # Without a stop, only what was metered is billed: the car may have left at once.
        left_s = register.rose_s if presumed else at_s
        self._end(register.value_kwh if self._register_is_fresh else None, left_s)

    def end_late(self, ended: Transaction, moment: Moment, register_kwh: float | None) -> None:
        """The stop of a transaction that was presumed over: only the rest is billed."""
        if ended.presumed_over and register_kwh is not None and self.current is None:
            rest = ended.register.continued()
            rest.take(register_kwh, moment.at_s)
            if rest.has_moved(_WORTH_A_RECEIPT_KWH):
                self.reopen(ended, since_s=ended.register.rose_s)
                self.end(moment, register_kwh, presumed=False)
        ended.presumed_over = False
        self._state.has_changed = True

    def _open(self, transaction: Transaction, named_at_s: float) -> Transaction:
        taken = {each.session for each in self.record.ended}
        names = (f"{transaction.id or ''}@{int(named_at_s) + n}" for n in range(len(taken) + 1))
        transaction.session = next(name for name in names if name not in taken)
        self._state.has_changed = True
        self._begin(transaction)
        if transaction.allowed:
            self._admit(transaction)
        return transaction

    def _begin(self, plug_in: Transaction) -> None:
        super()._begin(plug_in)
        self._register_is_fresh = False
        self._when_opened()

    def _admit(self, transaction: Transaction) -> None:
        """A refused transaction is admitted only once it draws, to be budgeted and billed."""
        earliest_s = self._clock.now().utc_s - (MAX_STAY_DAYS - 1) * DAY_S
        demand = Demand() if transaction.allowed else Demand(energy_kwh=0)
        self._connect(transaction, demand, max(transaction.start_s, earliest_s))

    def _submit(self, event: CarEvent) -> None:
        self._state.submit(event, awaited=isinstance(event, Connected | Disconnected))

    def _adopt(self, stay: OpenStay) -> None:
        name, is_ours, _ = stay.session.rpartition("@")
        if is_ours:
            self._begin(
                Transaction(
                    id=name or None,
                    session=stay.session,
                    start_s=stay.arrival_s,
                    stamp_s=stay.arrival_s,
                    register=Register(stay.arrival_s, stay.energy_kwh),
                    driver=stay.driver,
                    admitted=True,
                )
            )

    def _replace_lost(self, plug_in: Transaction) -> None:
        self.end(None, None, presumed=True)
        self.reopen(plug_in)
