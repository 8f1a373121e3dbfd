"""Stays and memories that cannot be read. A copy is kept, since the next write replaces the row."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Connection, select

from controller.control.stays.record import StayRecord
from controller.model.time import to_datetime
from controller.store.tables import edge_values


@dataclass(frozen=True, slots=True)
class DamagedRow:
    charger_id: str | None
    """None for the transformer's memory."""
    text: str

    def key(self, transformer_id: str) -> str:
        """Of its copy in `edge_values`."""
        digest = hashlib.sha256(self.text.encode()).hexdigest()[:8]
        return f"{_prefix(transformer_id)}{quote(self.charger_id or '', safe='')}/{digest}"


def parse_row(adapter: TypeAdapter[Any], stored: object, charger_id: str | None = None) -> Any:
    """The value, or a `DamagedRow`. SQLite lets a text column hold bytes too."""
    text = stored.decode(errors="backslashreplace") if isinstance(stored, bytes) else str(stored)
    try:
        value = adapter.validate_json(text)
    except ValidationError:
        value = None
    if value is None or (isinstance(value, StayRecord) and not _is_possible(value, charger_id)):
        return DamagedRow(charger_id, text)
    return value


def kept_copies(connection: Connection, transformer_id: str) -> list[DamagedRow]:
    prefix, key = _prefix(transformer_id), edge_values.c.key
    rows = connection.execute(select(edge_values).where(key.startswith(prefix, autoescape=True)))
    # SQLite's LIKE ignores case.
    return [
        DamagedRow(unquote(key.split("/")[2]) or None, text)
        for key, text in rows
        if key.startswith(prefix)
    ]


def _prefix(transformer_id: str) -> str:
    return f"damaged/{quote(transformer_id, safe='')}/"


def _is_possible(record: StayRecord, charger_id: str | None) -> bool:
    """Valid JSON can still hold values that would stop the whole transformer's control."""
    try:
        for utc_s in (record.arrival_s, record.metered_until_s, record.wish.departure_s):
            to_datetime(utc_s)
    except (ValueError, OverflowError, OSError):
        return False
    amounts = (record.wish.need_kwh, record.bill.energy_kwh, record.bill.cost, record.fallback_kw)
    return (
        record.charger_id == charger_id
        and all(map(math.isfinite, (*amounts, record.meter.energy_kwh)))
        and (record.max_kw is None or 0 < record.max_kw < math.inf)
        and record.phases in (None, 1, 2, 3)
        and (record.plan is None or record.plan.slot_s > 0)
    )
