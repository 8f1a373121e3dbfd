"""What one transformer has to store, gathered until the next commit."""

from dataclasses import dataclass, field, fields
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import Connection, Table, bindparam

from controller.control.memory import SiteMemory
from controller.control.stays.record import StayRecord
from controller.control.stays.registry import REMEMBERED_SESSIONS
from controller.model.commands import Receipt, Settlement
from controller.store import tables
from controller.store.damaged import DamagedRow
from controller.store.database import put_rows

Statement = Receipt | Settlement
"""A financial record. It is published only once it is stored."""


@dataclass(frozen=True, slots=True)
class Ended:
    """A session that must not begin again."""

    charger_id: str
    session: str


@dataclass(frozen=True, slots=True)
class Published:
    """The broker has acknowledged the statement."""

    statement: Statement


Change = StayRecord | SiteMemory | Statement | Ended | Published | DamagedRow

# Without this, infinity is stored as null. pydantic takes it for a union, not for a dataclass.
_EXACT = ConfigDict(ser_json_inf_nan="constants")
RECORD: TypeAdapter[Any] = TypeAdapter(StayRecord | None, config=_EXACT)
MEMORY: TypeAdapter[Any] = TypeAdapter(SiteMemory | None, config=_EXACT)
TABLES: dict[type, Table] = {Receipt: tables.receipts, Settlement: tables.settlements}


@dataclass(slots=True)
class Changes:
    """Only a stay's latest record is kept, so waiting for the store takes little memory."""

    stays: dict[str, StayRecord | None] = field(default_factory=dict)
    ended: dict[Ended, None] = field(default_factory=dict)
    statements: dict[Statement, bool] = field(default_factory=dict)
    """Each with whether it has been published."""
    memory: SiteMemory | None = None
    damaged: set[DamagedRow] = field(default_factory=set)

    def add(self, change: Change) -> None:
        match change:
            case StayRecord():
                self.stays[change.charger_id] = change
            case SiteMemory():
                self.memory = change
            case Ended():
                self.ended[change] = None
                if len(self.ended) > REMEMBERED_SESSIONS:
                    del self.ended[next(iter(self.ended))]
            case DamagedRow():
                self.damaged.add(change)
            case Published():
                self.statements[change.statement] = True
            case Settlement():
                self.statements[change] = False
            case Receipt():
                self.statements[change] = False
                self.add(Ended(change.charger_id, change.session))
                latest = self.stays.get(change.charger_id)
                if latest is None or latest.session == change.session:
                    self.stays[change.charger_id] = None

    def add_later(self, later: "Changes") -> None:
        self.stays |= later.stays
        self.statements |= later.statements
        self.damaged |= later.damaged
        self.memory = later.memory or self.memory
        for ended in later.ended:
            self.add(ended)

    def write(self, connection: Connection, transformer_id: str) -> None:
        """Idempotent, since a commit whose answer was lost is repeated."""
        site = {"transformer_id": transformer_id}
        copies = [{"key": row.key(transformer_id), "value": row.text} for row in self.damaged]
        put_rows(connection, tables.edge_values, copies, replace=False)
        records = [
            {**site, "charger_id": charger_id, "record": _json(RECORD, record)}
            for charger_id, record in self.stays.items()
            if record is not None
        ]
        put_rows(connection, tables.stays, records, replace=True)
        if left := [{"left": name} for name, record in self.stays.items() if record is None]:
            stays = tables.stays
            here = stays.c.transformer_id == transformer_id, stays.c.charger_id == bindparam("left")
            connection.execute(stays.delete().where(*here), left)
        ended = [site | _columns(each) for each in self.ended]
        put_rows(connection, tables.ended_sessions, ended, replace=False)
        for kind, table in TABLES.items():
            for published in (False, True):
                rows = [
                    site | _columns(statement) | {"published": published}
                    for statement, state in self.statements.items()
                    if isinstance(statement, kind) and state is published
                ]
                # A stored receipt may have been billed or erased since, and that must hold.
                put_rows(connection, table, rows, replace=published and "published")
        if self.memory is not None:
            memory = {**site, "memory": _json(MEMORY, self.memory)}
            put_rows(connection, tables.memories, [memory], replace=True)


def _json(adapter: TypeAdapter[Any], value: object) -> str:
    """A NumPy scalar that has strayed into a record must not block every write."""
    return adapter.dump_json(value, warnings=False, fallback=lambda scalar: scalar.item()).decode()


def _columns(value: Statement | Ended) -> dict[str, Any]:
    return {each.name: getattr(value, each.name) for each in fields(value)}
