from contextlib import contextmanager

import pytest
from sqlalchemy import event, text

from controller.model.time import SystemClock
from controller.store import writer as writer_module
from controller.store.writer import Writer
from tests.store.support import a_receipt, a_record, opened
from tests.support import PATIENCE_S, wait_for


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(writer_module, "_RETRY_S", 0.02)


@contextmanager
def writing(store):
    writer = Writer(store, SystemClock())
    writer.start()
    try:
        yield writer
    finally:
        writer.stop()


@contextmanager
def full_disk(store):
    """SQLite's page limit gives the very error that a full disk does."""
    pages = [1]

    @event.listens_for(store.database.engine, "checkout")
    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")

    yield "disk is full"
    pages[0] = 1_000_000


@contextmanager
def locked(store):
    with store.database.writing() as connection:
        if store.database.config.is_postgres:
            connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
            connection.execute(text("LOCK TABLE stays"))
        yield "lock"


def loses_nothing_during(fault, store):
    receipts = [a_receipt(session=f"s{number}") for number in range(200)]
    with writing(store) as writer:
        with fault as cause:
            writer.put("garage", [a_record("b", "first"), a_record("c"), *receipts[:100]])
            assert cause in wait_for(lambda: writer.trouble)
            writer.put("garage", [a_record("b", "second"), a_receipt("c"), *receipts[100:]])
            assert writer.stored == 0
        assert writer.flush(PATIENCE_S)
        assert writer.trouble is None
    assert store.saved("garage").records == [a_record("b", "second")]
    assert {receipt for _, receipt in store.receipts()} == {*receipts, a_receipt("c")}


def test_a_locked_database_loses_nothing(store):
    loses_nothing_during(locked(store), store)


def test_a_full_disk_loses_nothing(tmp_path):
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store:
        loses_nothing_during(full_disk(store), store)


def test_a_server_that_crashes_loses_nothing(postgres):
    @contextmanager
    def down():
        postgres.stop()
        try:
            yield "cannot use the store"
        finally:
            postgres.start()

    with opened(postgres.new_database()) as store:
        loses_nothing_during(down(), store)


def test_what_waits_for_a_full_disk_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(writer_module, "MOST_UNSTORED", 150)
    receipts = [a_receipt(session=f"s{number}") for number in range(400)]
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store, writing(store) as writer:
        with full_disk(store):
            writer.put("garage", receipts)
            wait_for(lambda: writer.trouble)
        assert writer.flush(PATIENCE_S)
        assert {receipt for _, receipt in store.receipts()} == set(receipts[-150:])
