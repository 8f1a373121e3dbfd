"""Receipts and settlements from the store, read in pieces small enough for the paced worker."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from functools import partial

from controller.model.commands import Receipt, Settlement
from controller.model.receipts import ReceiptFilter, ReceiptTotals
from controller.model.time import DAY_S
from controller.web.pacing import Worker
from controller.web.records import WebHub

TOTALS_DAYS = 30
PAGE = 200
_TICK_S = 1e-6

Page = list[tuple[str, Receipt]]


@dataclass(slots=True)
class Totals:
    """Of the stays that ended in the last `days` days."""

    days: int = TOTALS_DAYS
    stays: int = 0
    stays_short: int = 0
    energy_kwh: float = 0.0
    cost: float = 0.0
    unregulated_cost: float = 0.0
    """What the same energy would have cost at full power from plug-in."""


class Receipts:
    def __init__(self, hub: WebHub, worker: Worker) -> None:
        self._hub = hub
        self._worker = worker
        self._totals: dict[str, tuple[float, Totals]] = {}
        self._adding_up: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def pages(self, wanted: ReceiptFilter) -> AsyncIterator[Page]:
        """Newest first, and at least one page, which may be empty."""
        size = PAGE
        while True:
            read = partial(self._hub.archive.find_receipts, wanted, size)
            page = await self._worker.run(read)
            if len(page) < size:
                yield page
                return
            # More receipts may have the page's last departure time, so the next page starts there.
            last = page[-1][1].departure
            complete = [row for row in page if row[1].departure != last]
            yield complete
            wanted = replace(wanted, until_s=last.timestamp() + _TICK_S)
            size = PAGE if complete else 2 * size

    async def sums(self, wanted: ReceiptFilter) -> list[ReceiptTotals]:
        return await self._worker.run(partial(self._hub.archive.receipt_totals, wanted))

    async def totals(self, transformer: str) -> Totals:
        async with self._adding_up[transformer]:
            good_until_s, totals = self._totals.get(transformer, (0.0, None))
            if totals is None or time.monotonic() > good_until_s:
                since_s = self._hub.clock.now().utc_s - TOTALS_DAYS * DAY_S
                sums = await self.sums(ReceiptFilter(transformer, since_s))
                names = ("stays", "stays_short", "energy_kwh", "cost", "unregulated_cost")
                totals = Totals(**{n: sum(getattr(each, n) for each in sums) for n in names})
                # A sum of many stays is slow and changes little, so it is cached for longer.
                self._totals[transformer] = (time.monotonic() + totals.stays / 100, totals)
            return totals

    async def settlements(self, transformer: str, days: int) -> list[Settlement]:
        since_s = self._hub.clock.now().utc_s - days * DAY_S
        rows = await self._worker.run(partial(self._hub.archive.settlements, transformer, since_s))
        return [settlement for _, settlement in rows]
