"""A charger that knows what its car really drew, and reports it to `book_energy` with faults."""

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.metering import Drawn, book_energy, open_counter
from controller.control.stays.record import StayRecord
from controller.control.stays.wishes import Wish
from controller.model.events import Connected, Disconnected, Telemetry
from controller.model.prices import Prices
from controller.store.changes import RECORD
from tests.control.rig import START_S, hourly

PRICES = (0.3, 0.1)
"""In the first hour, and after it."""
NEED_KWH = 30


class Charger:
    def __init__(self, counter=lambda kwh: kwh, starts=(), rated_kw=11.0):
        self.counter, self.starts, self.rated_kw = counter, starts, rated_kw
        self.shown_kw = lambda kw: kw
        self.meter, self.bill = open_counter(Connected("a", "s", time_s=START_S)), Bill()
        self.book = PriceBook(Prices(hourly(*PRICES)))
        self.utc_s, self.true_kwh, self.true_cost, self.power_kw = START_S, 0.0, 0.0, 0.0
        self._drawn, self._reported_kw = Drawn(0, 0, 0, rated_kw), 0.0

    def draw(self, seconds, power_kw, offer_kw=None):
        """Time passes unreported."""
        offer_kw, hours = self.rated_kw if offer_kw is None else offer_kw, seconds / 3600
        first_hours = min(max(START_S + 3600 - self.utc_s, 0) / 3600, hours)
        self.true_cost += power_kw * (first_hours * PRICES[0] + (hours - first_hours) * PRICES[1])
        self.true_kwh += power_kw * hours
        self.utc_s, self.power_kw = self.utc_s + seconds, power_kw
        self._drawn = Drawn(
            self._drawn.seconds + seconds,
            self._drawn.likely_kwh + min(self._reported_kw, offer_kw) * hours,
            self._drawn.offered_kwh + offer_kw * hours,
            self.rated_kw,
        )
        return self

    def report(self, power_kw=None, value=None):
        self._reported_kw = self.shown_kw(self.power_kw) if power_kw is None else power_kw
        value = self.counter(self.true_kwh) if value is None else value
        return self._book(Telemetry("a", self._reported_kw, value, counter_starts_kwh=self.starts))

    def charge(self, seconds, power_kw, offer_kw=None, every_s=60):
        """The change of power is reported at once."""
        self.draw(0, power_kw).report()
        for _ in range(round(seconds / every_s)):
            self.draw(every_s, power_kw, offer_kw).report()
        return self

    def restart(self):
        record = StayRecord("a", "s", START_S, Wish(START_S, 1), meter=self.meter, bill=self.bill)
        record = RECORD.validate_json(RECORD.dump_json(record))
        self.meter, self.bill = record.meter, record.bill
        self.meter.resume(NEED_KWH)
        return self

    def leave(self, value=None):
        """The energy billed, and whether it is marked as an estimate."""
        value = self.counter(self.true_kwh) if value is None else value
        self._book(Disconnected("a", "s", value, counter_starts_kwh=self.starts))
        return self.bill.energy_kwh, self.meter.estimated

    def _book(self, event):
        book_energy(self.meter, self.bill, event, self._drawn, NEED_KWH, self.book, self.utc_s)
        self._drawn = Drawn(0, 0, 0, self.rated_kw)
        return self
