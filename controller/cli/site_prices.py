"""`ampherd prices CONFIG`: the prices that a site would plan and bill with."""

import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np

from controller.cli.shell import print_json, print_table, printable
from controller.config import Config, load_config
from controller.control.billing.bill import PERIOD_S
from controller.model.curves import means_or_estimates
from controller.model.prices import Prices
from controller.model.time import slot_edges


@dataclass(frozen=True)
class SitePrice:
    start: datetime
    end: datetime
    energy_per_kwh: float
    grid_fee_per_kwh: float
    markup_per_kwh: float
    driver_per_kwh: float
    estimated: bool


def show_site_prices(config_file: Path, *, as_json: bool) -> None:
    config = load_config(config_file)
    prices = config.prices.read(config.timezone)
    slots, notes = _today_and_tomorrow(config, prices), []
    if any(slot.estimated for slot in slots):
        notes.append("An estimate stands in where the source has no price for that time.")
    if config.prices.source == "mqtt":
        notes.append("Prices that came over MQTT are known only to the running daemon.")
    if prices.peak_per_kw:
        notes.append(f"Each month's peak also costs the site {prices.peak_per_kw:g} per kW.")
    if as_json:
        print_json({"currency": prices.currency, "notes": notes, "prices": slots})
        return
    print_table(
        ["Start", "End", "Energy>", "Grid fee>", "Markup>", "Drivers pay>", ""],
        map(_cells, slots),
        title=f"Today and tomorrow in {config.timezone}, {prices.currency or 'prices'} per kWh",
    )
    for note in notes:
        print(printable(note))


def _today_and_tomorrow(config: Config, prices: Prices) -> list[SitePrice]:
    def local(at_s: float) -> datetime:
        return datetime.fromtimestamp(at_s, config.timezone)

    midnight = local(time.time()).replace(hour=0, minute=0, second=0, microsecond=0)
    edges_s = slot_edges(midnight.timestamp(), (midnight + timedelta(2)).timestamp(), PERIOD_S)
    energy = means_or_estimates(prices.energy_per_kwh, edges_s)
    imported, paid = prices.import_per_kwh(edges_s), prices.driver_per_kwh(edges_s)
    amounts = np.round([energy, imported - energy, paid - imported, paid], 6) + 0.0
    rows = zip(*amounts.tolist(), prices.estimated(edges_s).tolist(), strict=True)
    slots, first = [], 0
    for row, same in groupby(rows):
        last = first + len(list(same))
        slots.append(SitePrice(local(edges_s[first]), local(edges_s[last]), *row))
        first = last
    return slots


def _cells(slot: SitePrice) -> list[str]:
    amounts = (slot.energy_per_kwh, slot.grid_fee_per_kwh, slot.markup_per_kwh, slot.driver_per_kwh)
    return [
        *(f"{moment:%Y-%m-%d %H:%M}" for moment in (slot.start, slot.end)),
        *(f"{amount:.5f}" for amount in amounts),
        "estimate" * slot.estimated,
    ]
