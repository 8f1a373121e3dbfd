"""Stored drivers, and their personal data."""

import json
from datetime import timedelta

import pytest
from pydantic_core import to_json
from sqlalchemy import select

from controller.config import load_config
from controller.control.memory import SiteMemory
from controller.model.audit import Origin, RefusedTag
from controller.model.drivers import AlreadyTaken, StillPluggedIn
from controller.model.history import PastStay
from controller.model.past import Asked, StayKey, Trace
from controller.model.receipts import ReceiptFilter
from controller.statements.month import Month
from controller.store import tables
from controller.store.changes import Published
from tests.store.support import (
    NOON,
    OPERATOR,
    a_receipt,
    a_record,
    add_driver,
    change_driver,
    opened,
    site_config,
    write,
)


def test_every_daemon_on_a_store_sees_a_change_and_no_two_drivers_share_a_tag_or_bay(url, store):
    first = add_driver(store, "Flat 1", tags=["04A1B2C3"], bay="garage/bay-1")
    with opened(url) as other:
        for taken in ({"tags": ["new", "04a1b2c3"]}, {"bay": "bay-1"}, {"bay": "garage/bay-1"}):
            with pytest.raises(AlreadyTaken, match="belongs to Flat 1"):
                add_driver(other, "Flat 2", **taken)
        add_driver(other, "Flat 2", bay="depot/bay-1")
        change_driver(other, first, blocked=True)
    directory = store.drivers.refresh()
    assert [each.name for each in directory.accounts if not each.blocked] == ["Flat 2"]
    assert store.drivers.refresh() is directory


def test_a_tag_brings_its_unowned_stays_and_never_another_drivers(store):
    write(
        store, a_receipt("a", driver="ab"), a_receipt("b", driver="AB"), a_receipt("c", driver="x")
    )
    first = add_driver(store, "Flat 1", tags=["Ab"])
    change_driver(store, first, tags=[])
    second = add_driver(store, "Flat 2", tags=["ab"])

    def chargers(**wanted):
        return [each.charger_id for _, each in store.find_receipts(ReceiptFilter(**wanted))]

    assert (chargers(driver_id=first.id), chargers(driver_id=second.id)) == (["a", "b"], [])
    assert chargers(driver="flat 1") == chargers(driver="aB") == ["a", "b"]
    assert chargers(driver="nobody") == chargers(driver="") == chargers(driver="\0") == []


def test_only_the_latest_refused_tags_are_kept(store):
    for number in range(120):
        time = NOON + timedelta(seconds=number)
        store.drivers.note_refusal(RefusedTag(f"t\0{number}", "garage", "a", time))
        if number % 40 == 0:
            store.drivers.flush()
    refused = store.drivers.refused_tags()
    assert (len(refused), refused[0].tag) == (50, "t\x00119")


def everything(store):
    with store.database.reading() as connection:
        return repr([connection.execute(select(each)).all() for each in tables.OF_THE_SITE]).lower()


def test_a_driver_is_exported_and_erased_whole_while_the_sites_totals_stay(tmp_path, url, store):
    config = load_config(site_config(tmp_path, url, "monthly_fee = 10\nvat_percent = 25"))
    march, months = Origin(NOON + timedelta(days=46), "operator"), (Month(2025, 12), Month(2026, 1))
    write(store, a_receipt("early", hours=-24 * 20, driver="c0ffee01"))
    store.months.close(months[0], config, march)
    gone = add_driver(store, "Zed Gone", tags=["C0FFEE01", "C0FFEE02"], email="zed@example.org")
    stays = add_driver(store, "Stays Here", tags=["5AFE"])
    own = a_receipt("a", driver="C0FFEE02", driver_id=gone.id)
    write(store, own, a_receipt("b", driver="5AFE", driver_id=stays.id))
    write(store, a_receipt("c", hours=24 * 20, driver_id=gone.id))
    write(store, SiteMemory(stays=[PastStay(0, 1, 2, 3, who) for who in ("c0ffee01", "5AFE")]))
    store.set_value("ocpp/yard", '{"ended":[{"driver":"C0FFEE01"},{"driver":"5AFE"}]}')
    keys = [StayKey(int(NOON.timestamp()), name, "s1") for name in "ab"]
    store.history.write("garage", traces=dict.fromkeys(keys, Trace([Asked(0, 9, 5, *[False] * 3)])))
    change_driver(store, gone, tags=["C0FFEE01"], link_secret="hush-hush")
    store.months.close(months[1], config, march)

    exported = json.loads(text := to_json(store.personal_data.export(gone.id)))
    sizes = [len(exported[n]) for n in ("receipts", "statements", "history", "habits", "changes")]
    assert (exported["driver"]["email"], sizes) == ("zed@example.org", [3, 2, 1, 1, 2])
    assert not any(each in text for each in (b"5AFE", b"Stays Here", b"hush"))

    write(store, a_record("d", driver_id=gone.id))
    with pytest.raises(StillPluggedIn, match="has a car at d"):
        store.personal_data.erase(gone.id, OPERATOR)
    write(store, a_receipt("d", hours=24 * 20, driver_id=gone.id))

    def totals():
        return [store.months.preview(m, config, 0).totals for m in (*months, Month(2026, 2))]

    before = totals()
    store.personal_data.erase(gone.id, march)
    write(store, Published(own))
    assert totals() == before
    left = everything(store)
    if (file := store.database.config.file) is not None:
        left += repr(
            [each.read_bytes() for each in tmp_path.glob(f"{file.name}*") if each.is_file()]
        ).lower()
    assert [each for each in ("zed", "c0ffee", "hush") if each in left] == []
    assert '"driver":"5afe"' in left and '"who":"5afe"' in left
    assert list(store.history.traces("garage", keys)) == keys[1:]
    assert store.drivers.directory.erased_tags == {"c0ffee01"}
