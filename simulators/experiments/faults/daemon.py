"""The daemon as the fault simulation sees it: an aggregator, a store, and a way to die."""

import math
from dataclasses import dataclass, field

from pydantic import TypeAdapter

from controller.control.aggregator import Aggregator, Command, Setup
from controller.control.estimation.headroom import Room
from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.model.commands import Receipt
from controller.model.time import Now

_RECORDS = TypeAdapter(list[StayRecord])


@dataclass
class Disk:
    stays: dict[str, StayRecord] = field(default_factory=dict)
    receipts: list[Receipt] = field(default_factory=list)
    memory: SiteMemory | None = None

    def write(self, commands: list[Command]) -> None:
        for command in commands:
            if isinstance(command, StayRecord):
                self.stays[command.charger_id] = command
            elif isinstance(command, Receipt):
                self.receipts.append(command)
                self.stays.pop(command.charger_id, None)
            elif isinstance(command, SiteMemory):
                self.memory = command


class _WithoutLimit(Aggregator):
    """Proves that the judge can fail: its dispatcher believes in endless room."""

    def _room(self, now: Now) -> Room:
        count = len(self.wiring.limits)
        return Room([math.inf] * count, [math.inf] * count, [False] * count)


def boot(setup: Setup, disk: Disk, now: Now, *, without_limit: bool) -> Aggregator:
    aggregator = (_WithoutLimit if without_limit else Aggregator)(setup)
    aggregator.restore(
        _RECORDS.validate_json(_RECORDS.dump_json(list(disk.stays.values()))),
        [(receipt.charger_id, receipt.session) for receipt in disk.receipts],
        disk.memory and disk.memory.snapshot(),
        now,
    )
    return aggregator
