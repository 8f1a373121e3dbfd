"""One connector's transactions as the aggregator's stays, each billed once."""

from collections.abc import Callable
from dataclasses import replace

from controller.config.ocpp import OcppKeys
from controller.devices.ocpp.station_clock import Moment
from controller.devices.ocpp.station_state import (
    ConnectorRecord,
    Register,
    StationState,
    Transaction,
)
from controller.model.demand import Demand
from controller.model.events import Connected, Disconnected, Requested
from controller.model.fields import MAX_STAY_DAYS
from controller.model.status import CarStatus
from controller.model.time import DAY_S, Clock

_REMEMBERED = 4
_WORTH_A_RECEIPT_KWH = 0.01
_MISSES_TO_BE_LOST = 3


class Stays:
    """A session is named `<transaction id>@<start>`, since stations do reuse their ids."""

    def __init__(
        self,
        charger: OcppKeys,
        state: StationState,
        clock: Clock,
        when_opened: Callable[[], None],
    ) -> None:
        self._charger = charger
        self._state = state
        self._clock = clock
        self._when_opened = when_opened
        self._car: CarStatus | None = None
        self._misses = 0
        self._is_counted = False
        """The register has been read since the restart, and so is up to date."""

    @property
    def page(self) -> ConnectorRecord:
        return self._state.record.pages.setdefault(self._charger.connector, ConnectorRecord())

    @property
    def current(self) -> Transaction | None:
        return self.page.current

    def named(self, transaction_id: str | None) -> Transaction | None:
        """The latest transaction that was given that id, open or ended."""
        latest_first = filter(None, (self.current, *reversed(self.page.ended)))
        return next((each for each in latest_first if each.id == transaction_id), None)

    def resume(self) -> None:
        """After a restart. The aggregator ignores a connect that it has had."""
        if self.current is not None and self.current.admitted:
            self._admit(self.current)
        self.compare(self._car)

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
            # The meter stood still between the two, so this start stands in for the missing stop.
            self.end(moment, register_kwh, presumed=True)
            unstopped.presumed_over = False
        earlier = self.page.ended[-1:]
        start_s = max([moment.at_s, *(each.start_s for each in earlier)])
        transaction = Transaction(
            transaction_id, "", start_s, moment.stamp_s, Register(moment.at_s), driver, allowed
        )
        if register_kwh is not None:
            transaction.register = Register(moment.at_s, 0.0, [register_kwh], None, register_kwh)
        return self._open(transaction, moment.stamp_s if moment.is_live else start_s)

    def go_on(self, ended: Transaction, since_s: float | None = None) -> Transaction:
        """What a transaction draws after it was billed becomes a stay of its own."""
        ended.presumed_over = False
        now_s = self._clock.now().utc_s
        register = ended.register.continued()
        rest = replace(ended, start_s=since_s or now_s, register=register, admitted=False)
        return self._open(rest, now_s)

    def authorise(self, driver: str | None, *, allowed: bool) -> None:
        """2.0.1 may name the driver at any time after the start."""
        transaction = self.current
        if transaction is None or transaction.driver or (transaction.allowed and not allowed):
            return  # A later tag is the one that stops the charge.
        was_barred = transaction.admitted and not transaction.allowed
        transaction.driver, transaction.allowed = driver if allowed else None, allowed
        self._state.has_changed = True
        if allowed and was_barred:
            self.end(None, None, presumed=True)
            self.go_on(transaction)
        elif allowed and not transaction.admitted:
            self._admit(transaction)
        elif allowed:
            request = Requested(self._charger.id, transaction.session, driver=driver)
            self._state.submit(request)

    def count(self, register_kwh: float | None, at_s: float, *, draws: bool) -> None:
        if (transaction := self.current) is None:
            return
        register = transaction.register
        if register_kwh is not None and at_s >= register.rose_s - 1:
            if not register.starts_kwh and not register.energy_kwh:
                register.zeros_kwh, self._state.has_changed = [register_kwh], True
            register.take(register_kwh, at_s)
            self._is_counted = True
        if not transaction.admitted and (draws or register.has_moved(_WORTH_A_RECEIPT_KWH)):
            self._admit(transaction)

    def end(self, moment: Moment | None, register_kwh: float | None, *, presumed: bool) -> None:
        if (transaction := self.current) is None:
            return
        register = transaction.register
        at_s = moment.at_s if moment else register.rose_s
        if register_kwh is not None:
            register.take(register_kwh, at_s)
            self._is_counted = True
        self.count(None, at_s, draws=False)
        transaction.presumed_over = presumed
        self.page.current, self.page.ended = None, [*self.page.ended, transaction][-_REMEMBERED:]
        self._state.has_changed = True
        if transaction.admitted:
            energy_kwh = register.value_kwh if self._is_counted else None
            # Without a stop, only what was metered is billed: the car may have left at once.
            left_s = register.rose_s if presumed else at_s
            event = Disconnected(
                self._charger.id, transaction.session, energy_kwh, left_s, register.starts_kwh
            )
            self._state.submit(event, awaited=True)

    def end_late(self, ended: Transaction, moment: Moment, register_kwh: float | None) -> None:
        """The stop of a transaction that was presumed over: only the rest is billed."""
        if ended.presumed_over and register_kwh is not None and self.current is None:
            rest = ended.register.continued()
            rest.take(register_kwh, moment.at_s)
            if rest.has_moved(_WORTH_A_RECEIPT_KWH):
                self.go_on(ended, since_s=ended.register.rose_s)
                self.end(moment, register_kwh, presumed=False)
        ended.presumed_over = False
        self._state.has_changed = True

    def compare(self, car: CarStatus | None) -> None:
        """Mends any difference from the aggregator's view, as after a failure of the store."""
        self._car, current = car, self.current
        if not self._state.is_open:
            return
        if current is not None:
            is_missing = current.admitted and (car is None or car.session != current.session)
            if car is not None and car.session == current.session:
                current.register.energy_kwh = car.delivered_kwh
            self._misses = self._misses + 1 if is_missing else 0
            if self._misses >= _MISSES_TO_BE_LOST:
                self.end(None, None, presumed=True)
                self.go_on(current)
        elif car is not None and "@" in car.session:
            ended = next((each for each in self.page.ended if each.session == car.session), None)
            if ended is not None:
                register = ended.register
                # A record from before `value_kwh` holds the final count as an energy.
                final_kwh = register.value_kwh or register.energy_kwh or None
                event = Disconnected(car.id, car.session, final_kwh, None, register.starts_kwh)
                self._state.submit(event)
                return
            start_s, name = car.arrival.timestamp(), car.session.rpartition("@")[0]
            register, self._is_counted = Register(start_s, car.delivered_kwh), False
            self.page.current = Transaction(
                name or None, car.session, start_s, start_s, register, admitted=True
            )
            self._when_opened()

    def _open(self, transaction: Transaction, named_at_s: float) -> Transaction:
        taken = {each.session for each in self.page.ended}
        names = (f"{transaction.id or ''}@{int(named_at_s) + n}" for n in range(len(taken) + 1))
        transaction.session = next(name for name in names if name not in taken)
        self.page.current, self._misses, self._state.has_changed = transaction, 0, True
        self._is_counted = False
        self._when_opened()
        if transaction.allowed:
            self._admit(transaction)
        return transaction

    def _admit(self, transaction: Transaction) -> None:
        """One that is not allowed is admitted only once it draws, to be budgeted and billed."""
        transaction.admitted = True
        earliest_s = self._clock.now().utc_s - (MAX_STAY_DAYS - 1) * DAY_S
        event = Connected(
            self._charger.id,
            transaction.session,
            demand=Demand() if transaction.allowed else Demand(energy_kwh=0),
            driver=transaction.driver,
            time_s=max(transaction.start_s, earliest_s),
        )
        self._state.submit(event, awaited=True)
