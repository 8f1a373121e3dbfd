import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.control.billing.bill import Bill
from controller.control.billing.energy_counter import EnergyMeter
from controller.control.memory import SiteMemory
from controller.model.time import DAY_S
from controller.store import archive, tables
from controller.store.changes import TABLES, Ended, Published
from tests.store.support import NOON, a_receipt, a_record, a_settlement, opened, write


@pytest.mark.parametrize("kind", TABLES)
def test_every_field_of_a_statement_has_a_column(kind):
    columns = set(TABLES[kind].c.keys()) - {"transformer_id", "published", "billed_month"}
    assert columns == {each.name for each in fields(kind)}


def test_a_transformer_resumes_from_its_own_latest_records(store):
    bill = Bill({5_894_928: (0.1 + 0.2, -0.013, True)}, 0.1 + 0.2, -0.0039)
    latest = a_record(bill=bill, meter=EnergyMeter(most_kwh=math.inf, estimated=np.True_))
    write(store, a_record(), SiteMemory({"2026-01": 1.0}))
    write(store, latest, SiteMemory({"2026-01": 31.5}))
    write(store, a_record("b"), transformer="depot")
    saved = store.saved("garage")
    assert (saved.records, saved.memory) == ([latest], SiteMemory({"2026-01": 31.5}))


@pytest.mark.parametrize("order", [1, -1])
def test_a_receipt_ends_its_own_stay_and_not_the_next(store, order):
    write(store, a_record("a"), a_record("b"))
    write(store, a_receipt("b"), *[a_receipt("a"), a_record("a", "s2")][::order])
    saved = store.saved("garage")
    assert saved.records == [a_record("a", "s2")]
    assert saved.ended == [("b", "s1"), ("a", "s1")]


def test_a_repeated_commit_bills_once_and_publishing_is_remembered(store):
    for _ in range(2):
        write(store, a_receipt(), a_settlement())
    assert store.saved("garage").unpublished == [a_receipt(), a_settlement()]
    write(store, Published(a_receipt()), Published(a_settlement()))
    write(store, a_receipt())
    assert store.saved("garage").unpublished == []
    assert store.receipts() == [("garage", a_receipt())]
    assert store.settlements() == [("garage", a_settlement())]


def test_receipts_are_chosen_by_departure_in_any_time_zone(store):
    one, two, three = (a_receipt(session=f"s{hours}", hours=hours) for hours in (1, 2, 3))
    in_tokyo = a_receipt(session="s2", departure=two.departure.astimezone(ZoneInfo("Asia/Tokyo")))
    write(store, in_tokyo, one)
    write(store, three, transformer="depot")
    assert store.receipts(limit=2) == [("depot", three), ("garage", two)]
    assert store.receipts("garage", since_s=two.departure.timestamp()) == [("garage", two)]
    assert store.receipts(until_s=two.departure.timestamp()) == [("garage", one)]


def test_any_text_comes_back_as_it_was(store):
    for text in ("nul\0", "\x1b[2J", "'); DROP TABLE stays; --", "50% é 🚗", '"\\u0000"'):
        record, receipt = a_record(text, text, driver=text), a_receipt("b", text, driver=text)
        write(store, record, receipt, transformer=text)
        store.set_value(text, text)
        saved = store.saved(text)
        assert (saved.records, saved.ended) == ([record], [("b", text)])
        assert (store.receipts(text), store.value(text)) == ([(text, receipt)], text)


def test_a_value_is_replaced_and_removed(store):
    for value in ("1", "", "2", None):
        store.set_value("key", value)
        assert store.value("key") == value


def test_a_damaged_row_costs_no_other_stay(store):
    write(store, a_record("a"), a_record("b"))
    with store.database.writing() as connection:
        damage = tables.stays.update().values(record='{"charger_id": "a", "sess')
        connection.execute(damage.where(tables.stays.c.charger_id == "a"))
    assert store.saved("garage").records == [a_record("b")]


def test_pruning_keeps_receipts_unless_told_otherwise(url, monkeypatch):
    monkeypatch.setattr(archive, "REMEMBERED_SESSIONS", 2)
    old, untold, new = a_receipt("old"), a_receipt("untold"), a_receipt("new", hours=24 * 395)
    later_s = NOON.timestamp() + 400 * DAY_S
    with opened(url) as store:
        write(store, Ended("x", "1"), transformer="depot")
        write(store, old, untold, new, Published(old), Published(new), Published(a_settlement()))
        store.prune("garage", later_s)
        assert len(store.receipts()) == 3
        assert store.saved("garage").ended == [("untold", "s1"), ("new", "s1")]
        assert store.saved("depot").ended == [("x", "1")]
    with opened(url, keep_days=30) as store:
        store.prune("garage", later_s)
        assert [receipt for _, receipt in store.receipts()] == [new, untold]
        assert store.settlements() == []


def test_a_store_in_memory_is_shared_by_threads():
    with opened("sqlite://") as store, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: write(store, a_receipt(session=str(n))), range(40)))
        assert len(store.receipts()) == 40
