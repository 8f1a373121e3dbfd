"""Receipts and settlements from the store, read in pieces small enough for the paced worker."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial

from controller.adapter import Hub
from controller.model.commands import Receipt, Settlement
from controller.model.time import DAY_S
from controller.web.pacing import Worker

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

    def add(self, receipt: Receipt) -> None:
        self.stays += 1
        self.stays_short += receipt.shortfall_kwh > 0
        self.energy_kwh += receipt.energy_kwh
        self.cost += receipt.cost
        self.unregulated_cost += receipt.unregulated_cost


class Statements:
    def __init__(self, hub: Hub, worker: Worker) -> None:
        self._hub = hub
        self._worker = worker
        self._totals: dict[str, tuple[float, Totals]] = {}
        self._adding_up: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def pages(
        self, transformer: str | None, since_s: float | None, until_s: float | None
    ) -> AsyncIterator[Page]:
        """Newest first, and at least one page, which may be empty."""
        size = PAGE
        while True:
            read = partial(self._hub.archive.receipts, transformer, since_s, until_s, size)
            page = await self._worker.run(read)
            if len(page) < size:
                yield page
                return
            # More receipts may have the page's last departure time, so the next page starts there.
            last = page[-1][1].departure
            complete = [row for row in page if row[1].departure != last]
            yield complete
            until_s, size = last.timestamp() + _TICK_S, PAGE if complete else 2 * size

    async def totals(self, transformer: str) -> Totals:
        async with self._adding_up[transformer]:
            good_until_s, totals = self._totals.get(transformer, (0.0, None))
            if totals is None or time.monotonic() > good_until_s:
                totals = Totals()
                since_s = self._hub.clock.now().utc_s - TOTALS_DAYS * DAY_S
                async for page in self.pages(transformer, since_s, None):
                    for _, receipt in page:
                        totals.add(receipt)
                # A sum of many stays is slow and changes little, so it is cached for longer.
                self._totals[transformer] = (time.monotonic() + totals.stays / 100, totals)
            return totals

    async def settlements(self, transformer: str, days: int) -> list[Settlement]:
        since_s = self._hub.clock.now().utc_s - days * DAY_S
        rows = await self._worker.run(partial(self._hub.archive.settlements, transformer, since_s))
        return [settlement for _, settlement in rows]
