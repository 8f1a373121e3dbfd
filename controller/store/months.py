"""Statements: added up from the receipts while a month is open, and stored once it is closed."""

from dataclasses import replace
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, func, select

from controller.config import Config
from controller.model.audit import Origin
from controller.model.commands import Receipt
from controller.model.drivers import Directory, tag_key
from controller.model.errors import Refused
from controller.model.time import to_datetime
from controller.statements.documents import MonthStatements, Statement
from controller.statements.month import Month
from controller.statements.sums import add_up, closes_s
from controller.store import tables
from controller.store.audit import log_entry, write_entries
from controller.store.database import Database, allow_pauses
from controller.store.drivers import DriverStore
from controller.store.receipts import read_rows

MONTH = TypeAdapter(MonthStatements)
STATEMENT = TypeAdapter(Statement)


class MonthStore:
    """Every call may block, and may raise `ServiceError`."""

    def __init__(self, database: Database, drivers: DriverStore) -> None:
        self._database = database
        self._drivers = drivers

    def statements(self, month: Month, config: Config, origin: Origin) -> MonthStatements:
        """Closes the month first, if that is due."""
        is_due = origin.time.timestamp() >= closes_s(month, config)
        if is_due and str(month) not in self.closed_months():
            self.close(month, config, origin)
        return self.preview(month, config, origin.time.timestamp())

    def preview(
        self, month: Month, config: Config, now_s: float, driver_id: str | None = None
    ) -> MonthStatements:
        """Closes nothing. With `driver_id`, nothing of other drivers is in it."""
        directory = self._drivers.refresh()
        if driver_id is not None:
            directory = Directory(filter(None, [directory.get(driver_id)]))
        with self._database.reading() as connection:
            allow_pauses(connection)
            found = read_closed(connection, month, driver_id)
            if found is None:
                wanted = _unbilled(connection, month, config)
                if driver_id is not None:
                    wanted.append(tables.receipts.c.driver_id == driver_id)
                receipts = read_rows(connection, Receipt, wanted)[::-1]
        found = found or add_up(month, receipts, directory, config, now_s)
        return found if driver_id is None else replace(found, totals=[], warnings=[])

    def close(self, month: Month, config: Config, origin: Origin) -> None:
        """A month with nothing in it stays open, since its receipts may yet be restored."""
        now_s = origin.time.timestamp()
        if now_s < month.end_s(config.timezone):
            raise Refused(f"month: {month} is not over yet")
        with self._drivers.changing() as (connection, directory):
            if str(month) in _closed_months(connection):
                return
            # Marking first bills exactly what is marked, whatever is written meanwhile.
            marking = tables.receipts.update().where(*_unbilled(connection, month, config))
            connection.execute(marking.values(billed_month=str(month)))
            billed = [tables.receipts.c.billed_month == str(month)]
            receipts = read_rows(connection, Receipt, billed)[::-1]
            closed = replace(add_up(month, receipts, directory, config, now_s), closed=origin.time)
            if not closed.statements:
                return
            _write(connection, closed)
            entry = origin.did("month-closed", details={"month": str(month)})
            write_entries(connection, [entry])
        log_entry(entry)

    def closed_months(self) -> set[str]:
        with self._database.reading() as connection:
            return _closed_months(connection)

    def months(self, config: Config, now_s: float, driver_id: str | None = None) -> list[str]:
        """From this month back to that of the first receipt or statement, at most ten years."""
        receipts, statements = tables.receipts.c, tables.statements.c
        first_stay, first_closed = func.min(receipts.departure), func.min(statements.month)
        queries = select(first_stay), select(first_closed)
        starts_s = [now_s]
        if driver_id is not None:
            queries = (
                queries[0].where(receipts.driver_id == driver_id),
                queries[1].where(statements.driver_id == driver_id),
            )
            starts_s += [each.added_s for each in [self._drivers.directory.get(driver_id)] if each]
        with self._database.reading() as connection:
            if departure := connection.scalar(queries[0]):
                starts_s.append(departure.timestamp())
            if closed := connection.scalar(queries[1]):
                starts_s.append(Month.parse(closed).start_s(config.timezone))
        first, last = Month.of(min(starts_s), config.timezone), Month.of(now_s, config.timezone)
        return [str(month) for back in range(120) if (month := last + -back) >= first]

    def assign(self, driver_id: str, stay: tuple[str, str, str, datetime], origin: Origin) -> None:
        """Gives a driver the stay with that transformer, charger, session and arrival."""
        receipts = tables.receipts
        this = [column == value for column, value in zip(receipts.primary_key, stay, strict=True)]
        with self._drivers.changing() as (connection, directory):
            if directory.get(driver_id) is None:
                raise Refused("driver: has been erased")
            found = connection.execute(select(receipts.c.billed_month).where(*this)).first()
            if found is None:
                raise Refused("session: there is no receipt of that stay")
            if found.billed_month is not None:
                raise Refused(f"session: was billed in {found.billed_month}, which is closed")
            # The tag is not this driver's, so it must not show among their stays.
            connection.execute(
                receipts.update().where(*this).values(driver_id=driver_id, driver=None)
            )
            place = dict(zip(("transformer_id", "charger_id", "session"), stay, strict=False))
            entry = origin.did("stay-assigned", driver_id=driver_id, **place)
            write_entries(connection, [entry])
        log_entry(entry)


def read_closed(
    connection: Connection, month: Month, driver_id: str | None
) -> MonthStatements | None:
    months, statements = tables.closed_months.c, tables.statements.c
    record = connection.scalar(select(months.record).where(months.month == str(month)))
    if record is None:
        return None
    query = select(statements.record).where(statements.month == str(month))
    if driver_id is not None:
        query = query.where(statements.driver_id == driver_id)
    rows = connection.scalars(query.order_by(statements.position)).all()
    return replace(MONTH.validate_json(record), statements=list(map(STATEMENT.validate_json, rows)))


def _closed_months(connection: Connection) -> set[str]:
    return set(connection.scalars(select(tables.closed_months.c.month)))


def _unbilled(connection: Connection, month: Month, config: Config) -> list[ColumnElement[bool]]:
    """A receipt that comes after its month was closed goes into the next open month."""
    closed, first, receipts = _closed_months(connection), month, tables.receipts.c
    while str(first + -1) in closed:
        first += -1
    return [
        receipts.billed_month.is_(None),
        receipts.departure >= to_datetime(first.start_s(config.timezone)),
        receipts.departure < to_datetime(month.end_s(config.timezone)),
    ]


def _write(connection: Connection, closed: MonthStatements) -> None:
    record = MONTH.dump_json(replace(closed, statements=[])).decode()
    connection.execute(tables.closed_months.insert(), {"month": closed.month, "record": record})
    rows = [
        {
            "month": closed.month,
            "position": position,
            "driver_id": each.driver_id,
            "tag_key": tag_key(each.driver) if each.kind == "tag" else None,
            "record": STATEMENT.dump_json(each).decode(),
        }
        for position, each in enumerate(closed.statements)
    ]
    connection.execute(tables.statements.insert(), rows)
