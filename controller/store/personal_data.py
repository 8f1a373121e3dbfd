"""Everything that the store holds of one driver: giving it out, and erasing it."""

import json
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, bindparam, select

from controller.model.audit import Origin
from controller.model.commands import Receipt
from controller.model.drivers import Account, Directory, StillPluggedIn, tag_key
from controller.model.errors import Refused
from controller.statements.documents import ERASED
from controller.store import tables
from controller.store.audit import AuditLog, log_entry, read_entries, write_entries
from controller.store.database import Database, allow_pauses
from controller.store.drivers import DriverStore, forget_refusals, save_accounts, unowned_tags
from controller.store.months import STATEMENT
from controller.store.receipts import read_rows

# How stays, memories, stations' records and copies of damaged rows name a tag.
_TAG_FIELD = re.compile(r'("(?:driver|who|wishes_of)":\s*)("(?:[^"\\]|\\.)*")')
_TRACES = tables.stay_traces
_IS_TRACE = (
    _TRACES.c.transformer_id == bindparam("transformer"),
    _TRACES.c.arrival_s == bindparam("arrival"),
    _TRACES.c.charger_id == bindparam("charger"),
    _TRACES.c.session == bindparam("stay"),
)


class PersonalData:
    """Every call may block, and may raise `ServiceError`."""

    def __init__(self, database: Database, drivers: DriverStore, audit: AuditLog) -> None:
        self._database = database
        self._drivers = drivers
        self._audit = audit

    def export(self, driver_id: str) -> dict[str, Any]:
        self._audit.flush()
        directory = self._drivers.refresh()
        account = _account(directory, driver_id)
        with self._database.reading() as connection:
            allow_pauses(connection)
            keys, statements = _tag_keys(connection, account, directory), tables.statements.c
            receipts = read_rows(connection, Receipt, [_receipts_of(connection, driver_id, keys)])
            closed = select(statements.month, statements.record).order_by(statements.month)
            return {
                "driver": account.model_dump(exclude={"link_secret", "erased_s"}),
                "open_stays": _open_stays(connection, driver_id),
                "receipts": [{"transformer": name, "receipt": each} for name, each in receipts],
                "statements": [
                    {"month": month, **json.loads(record)}
                    for month, record in connection.execute(
                        closed.where(_statements_of(driver_id, keys))
                    )
                ],
                "history": [
                    {**key, "trace": _parsed(text)}
                    for key in _trace_keys(receipts)
                    for text in connection.scalars(select(_TRACES.c.trace).where(*_IS_TRACE), key)
                ],
                "habits": _habits(connection, {driver_id, *keys}),
                "changes": read_entries(connection, driver_id, None),
            }

    def erase(self, driver_id: str, origin: Origin) -> None:
        """Their stays and amounts remain under the driver's id, which then names nobody."""
        self._audit.flush()
        with self._drivers.changing() as (connection, directory):
            account = _account(directory, driver_id)
            if stays := _open_stays(connection, driver_id):
                raise StillPluggedIn(
                    f"driver: has a car at {stays[0]['charger_id']}; erase them once it has left"
                )
            remove_traces(connection, account, directory)
            rest = Account(
                id=account.id,
                name=ERASED,
                monthly_fee=account.monthly_fee,
                added_s=account.added_s,
                blocked_s=account.blocked_s,
                erased_s=origin.time.timestamp(),
            )
            save_accounts(connection, [rest])
            entry = origin.did("driver-erased", driver_id=driver_id)
            write_entries(connection, [entry])
        log_entry(entry)
        self._database.empty_journal()


def remove_traces(connection: Connection, account: Account, directory: Directory) -> None:
    """From every table but `drivers`."""
    keys, receipts = _tag_keys(connection, account, directory), tables.receipts
    theirs = _receipts_of(connection, account.id, keys)
    if traces := _trace_keys(read_rows(connection, Receipt, [theirs])):
        connection.execute(_TRACES.delete().where(*_IS_TRACE), traces)
    connection.execute(receipts.update().where(theirs).values(driver=None, driver_id=account.id))
    statements = tables.statements
    for row in connection.execute(select(statements).where(_statements_of(account.id, keys))).all():
        erased = replace(
            STATEMENT.validate_json(row.record), driver=ERASED, kind="erased", language="en"
        )
        this = statements.c.month == row.month, statements.c.position == row.position
        record = STATEMENT.dump_json(erased).decode()
        connection.execute(statements.update().where(*this).values(record=record, tag_key=None))
    log = tables.audit_log
    connection.execute(
        log.delete().where(log.c.driver_id == account.id, log.c.action != "driver-erased")
    )
    forget_refusals(connection, keys)
    for column in (tables.memories.c.memory, tables.edge_values.c.value):
        _remove_tags(connection, column, keys)


def _account(directory: Directory, driver_id: str) -> Account:
    if (account := directory.get(driver_id)) is None:
        raise Refused("driver: has been erased")
    return account


def _tag_keys(connection: Connection, account: Account, directory: Directory) -> set[str]:
    """Their tags, and those that they have had and that nobody else has now."""
    receipts = tables.receipts.c
    used = select(receipts.driver).where(receipts.driver_id == account.id).distinct()
    return {
        tag_key(tag)
        for tag in (*account.tags, *connection.scalars(used))
        if tag and (directory.with_tag(tag) or account).id == account.id
    }


def _receipts_of(
    connection: Connection, driver_id: str, keys: Collection[str]
) -> ColumnElement[bool]:
    receipts = tables.receipts.c
    by_tag = receipts.driver_id.is_(None) & receipts.driver.in_(unowned_tags(connection, keys))
    return (receipts.driver_id == driver_id) | by_tag


def _trace_keys(receipts: list[tuple[str, Receipt]]) -> list[dict[str, Any]]:
    """The history keeps each stay's wishes and its course under these."""
    return [
        {
            "transformer": name,
            "arrival": int(each.arrival.timestamp()),
            "charger": each.charger_id,
            "stay": each.session,
        }
        for name, each in receipts
    ]


def _statements_of(driver_id: str, keys: Collection[str]) -> ColumnElement[bool]:
    statements = tables.statements.c
    return (statements.driver_id == driver_id) | statements.tag_key.in_(keys)


def _open_stays(connection: Connection, driver_id: str) -> list[dict[str, Any]]:
    record = tables.stays.c.record
    query = select(record).where(record.contains(f'"driver_id":"{driver_id}"', autoescape=True))
    return [_parsed(each) for each in connection.scalars(query) if _parsed(each)]


def _habits(connection: Connection, keys: Collection[str]) -> list[dict[str, Any]]:
    """The recent stays from which departures are guessed."""
    memories = map(_parsed, connection.scalars(select(tables.memories.c.memory)))
    stays = (stay for memory in memories for stay in memory.get("stays", ()))
    return [stay for stay in stays if tag_key(stay.get("who") or "") in keys]


def _parsed(text: str) -> dict[str, Any]:
    """Empty for a damaged row."""
    try:
        return dict(json.loads(text, parse_constant=lambda _: None))
    except (TypeError, ValueError):
        return {}


def _remove_tags(connection: Connection, column: Column[Any], keys: Collection[str]) -> None:
    def without_tag(field: re.Match[str]) -> str:
        tag = _parsed(f'{{"tag": {field[2]}}}').get("tag", "")
        return f"{field[1]}null" if tag_key(tag) in keys else field[0]

    (key,) = column.table.primary_key
    for name, text in connection.execute(select(key, column)).all():
        if isinstance(text, str) and (rest := _TAG_FIELD.sub(without_tag, text)) != text:
            # A daemon that has replaced the row meanwhile removes the tags by itself.
            this = column.table.update().where(key == name, column == text)
            connection.execute(this.values({column: rest}))
