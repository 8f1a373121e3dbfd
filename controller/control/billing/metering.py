"""Booking a charger's messages to a stay's energy counter and bill."""

from typing import NamedTuple

from controller.control.billing.bill import Bill, PriceBook
from controller.control.billing.energy_counter import EnergyMeter
from controller.model.events import Connected, Disconnected, Telemetry


class Drawn(NamedTuple):
    """What power reports and offers say of the time since the stay was last metered."""

    seconds: float
    likely_kwh: float
    """The last reported power, held until the next report and capped by the offers in force."""
    offered_kwh: float
    """The integral of the car's ceiling: the most that it drew if it obeyed."""
    rated_kw: float
    """The most that the charger can deliver, whatever it is told."""


def open_counter(event: Connected) -> EnergyMeter:
    return EnergyMeter(counter_proven=event.time_s is not None)


def book_energy(
    counter: EnergyMeter,
    bill: Bill,
    event: Telemetry | Disconnected,
    drawn: Drawn,
    need_kwh: float,
    book: PriceBook,
    utc_s: float,
) -> None:
    """Brings the counter and the bill up to `utc_s`. A disconnect closes the counter."""
    final = isinstance(event, Disconnected)
    power_kw = 0.0 if isinstance(event, Disconnected) else max(event.power_kw, 0.0)
    counter.add_power(power_kw, drawn.seconds, drawn.rated_kw)
    if event.energy_kwh is not None:
        # In mid-stay, a counter that has proved nothing must not be able to end the charge.
        counter.add_counter(event.energy_kwh, need_kwh * (1.1 if final else 0.9))
    if final:
        counter.close(event.energy_kwh)
    bill.bring_to(counter.energy_kwh, utc_s - drawn.seconds, utc_s, book)
