"""The daemon as the fault simulation sees it: an aggregator, a store, and a way to die."""

from dataclasses import dataclass, field

from pydantic import TypeAdapter

from controller.control.aggregator import Aggregator, Command, Setup
from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.model.commands import Receipt
from controller.model.site import Transformer
from controller.model.time import Now

_RECORDS = TypeAdapter(list[StayRecord])


@dataclass
class Disk:
    stays: dict[str, StayRecord] = field(default_factory=dict)
    receipts: list[Receipt] = field(default_factory=list)
    memory: SiteMemory | None = None

    def write(self, command: Command) -> None:
        if isinstance(command, StayRecord):
            self.stays[command.charger_id] = command
        elif isinstance(command, Receipt):
            self.receipts.append(command)
            self.stays.pop(command.charger_id, None)
        elif isinstance(command, SiteMemory):
            self.memory = command


def with_endless_room(site: Transformer) -> Transformer:
    """Proves that the judge can fail: a daemon that is told this keeps no limit."""
    circuits = [each.model_copy(update={"max_current_a": 10_000}) for each in site.circuit]
    endless = {"capacity_kw": 10_000, "max_current_a": 10_000, "circuit": circuits}
    return site.model_copy(update=endless)


def with_charger_renamed(site: Transformer, charger_id: str, new_id: str) -> Transformer:
    chargers = [
        each.model_copy(update={"id": new_id}) if each.id == charger_id else each
        for each in site.charger
    ]
    return site.model_copy(update={"charger": chargers})


def boot(setup: Setup, disk: Disk, now: Now) -> Aggregator:
    aggregator = Aggregator(setup)
    aggregator.restore(
        _RECORDS.validate_json(_RECORDS.dump_json(list(disk.stays.values()))),
        [(receipt.charger_id, receipt.session) for receipt in disk.receipts],
        disk.memory and disk.memory.snapshot(),
        now,
    )
    return aggregator
