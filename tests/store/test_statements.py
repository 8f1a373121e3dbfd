"""`ampherd statements`, on months that are long over unless a test says otherwise."""

import csv
import io
import json
import random
import sqlite3
from contextlib import closing
from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal
from pathlib import Path
from types import SimpleNamespace

import pytest

from controller.config import load_config
from controller.daemon.drivers import DriverWatcher
from controller.model.audit import Origin
from controller.model.errors import InputError, Refused
from controller.model.time import Now
from controller.statements.month import Month
from controller.store.changes import Published
from tests.store.support import (
    NOON,
    a_receipt,
    add_driver,
    ampherd,
    change_driver,
    opened,
    site_config,
    write,
)
from tests.support import wait_for

JANUARY = Month(2026, 1)
TO_FEBRUARY_H = 16 * 24 + 11
"""From `NOON` to midnight in Oslo."""


@pytest.fixture
def local(tmp_path):
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store:
        yield store


def month(folder, store, *flags, name="2026-01", terms=""):
    config = site_config(folder, store.database.config.url.get_secret_value(), terms)
    text = ampherd("statements", config, "--month", name, *(flags or ["--json"]))
    return json.loads(text) if text.startswith("{") else text


def rows(found, *names):
    return [tuple(each[name] for name in names) for each in found["statements"]]


def test_each_driver_gets_energy_fee_and_vat_and_nobodys_energy_is_shown(tmp_path, local):
    one = add_driver(local, "Flat 1", tags=["A1", "A2"])
    add_driver(local, "Flat 2", monthly_fee=4)
    add_driver(local, "Flat 3", at=NOON + timedelta(days=20))
    add_driver(local, "Flat 4", at=NOON - timedelta(days=20), blocked=True)
    write(
        local,
        a_receipt("a", driver="A1", driver_id=one.id, cost=10.004, energy_kwh=30),
        a_receipt("b", hours=TO_FEBRUARY_H - 0.01, driver_id=one.id, cost=2.001, energy_kwh=10),
        a_receipt("c", hours=TO_FEBRUARY_H, driver_id=one.id),
        a_receipt("d", driver="guest", cost=1, energy_kwh=2),
        a_receipt("e", driver="GUEST", hours=1, cost=1, energy_kwh=2),
        a_receipt("f", cost=3, energy_kwh=7),
    )
    found = month(tmp_path, local, terms="monthly_fee = 10\nvat_percent = 25")
    assert rows(found, "driver", "energy_kwh", "energy_cost", "fee", "vat", "total") == [
        ("Flat 1", 40, 12.01, 10, 5.5, 27.51),
        ("Flat 2", 0, 0, 4, 1, 5),
        ("GUEST", 4, 2, 0, 0.5, 2.5),
        ("(no driver)", 7, 3, 0, 0, 3),
    ]
    assert [(each["unassigned_kwh"], each["total"]) for each in found["totals"]] == [(7, 38.01)]
    assert rows(month(tmp_path, local, "--json", "--driver", "a2"), "driver") == [("Flat 1",)]
    assert "7.00 kWh belong to no driver" in month(tmp_path, local, "--preview")


def test_vat_that_the_prices_include_is_shown_and_not_added(tmp_path, local):
    write(local, a_receipt(driver="x", cost=119))
    found = month(tmp_path, local, terms="vat_percent = 19\nvat_included = true")
    assert rows(found, "vat", "total") == [(19, 119)]


def test_stays_add_up_to_their_statement_and_that_agrees_with_the_receipts(tmp_path, local):
    draw = random.Random(1)
    costs = [round(draw.uniform(-1, 9), 4) for _ in range(300)]
    write(local, *(a_receipt(str(n), driver=f"t{n % 7}", cost=c) for n, c in enumerate(costs)))
    found = month(tmp_path, local)
    for number, each in enumerate(found["statements"]):
        exact = sum(Decimal(str(cost)) for cost in costs[number::7])
        billed = sum(Decimal(str(stay["cost"])) for stay in each["stays"])
        assert (
            billed == Decimal(str(each["total"])) == exact.quantize(Decimal("0.01"), ROUND_HALF_UP)
        )
        assert all(abs(s["cost"] - costs[int(s["charger_id"])]) < 0.01 for s in each["stays"])
    assert found["totals"][0]["receipts_cost"] == pytest.approx(sum(costs), abs=0.005)


def test_currencies_are_never_added_together(tmp_path, local):
    write(
        local,
        *(
            a_receipt(str(n), driver="x", currency=c)
            for n, c in enumerate(["NOK", "NOK", None, "EUR"])
        ),
    )
    assert sorted(rows(month(tmp_path, local), "currency", "total")) == [
        ("EUR", 0.75),
        ("NOK", 2.25),
    ]


def test_a_closed_month_never_changes_and_a_late_receipt_is_billed_in_the_next(tmp_path, store):
    account = add_driver(store, "Flat 1")
    write(store, first := a_receipt("a", driver_id=account.id))
    assert month(tmp_path, store, "--json", "--preview")["closed"] is None
    closed = month(tmp_path, store, terms="monthly_fee = 1")
    change_driver(store, account, name="Another name", monthly_fee=99)
    write(store, a_receipt("late", driver_id=account.id, cost=5), Published(first))
    assert month(tmp_path, store, terms="vat_percent = 25") == closed
    assert closed["closed"] and rows(closed, "driver", "total") == [("Flat 1", 1.75)]
    february = month(tmp_path, store, name="2026-02")
    assert rows(february, "stay_count", "energy_cost") == [(1, 5)]
    assert "after it was closed" in february["warnings"][0]
    assert rows(month(tmp_path, store, name="2026-03"), "stay_count") == [(0,)]


def test_a_month_stays_open_for_corrections_and_the_daemon_then_closes_it(
    tmp_path, local, monkeypatch
):
    config = load_config(site_config(tmp_path, "sqlite:///ampherd.db"))
    account, stay = add_driver(local, "Flat 1"), ("garage", "a", "s1", NOON)
    write(local, a_receipt("a"))

    def after(hours):
        return Origin(NOON + timedelta(hours=TO_FEBRUARY_H + hours), "operator")

    with pytest.raises(Refused, match="is not over yet"):
        local.months.close(JANUARY, config, after(-1))
    assert local.months.statements(JANUARY, config, after(71)).closed is None
    local.months.assign(account.id, stay, after(71))

    monkeypatch.setattr("controller.daemon.drivers.LOOK_EVERY_S", 0.01)
    clock = SimpleNamespace(now=lambda: Now(after(73).time.timestamp(), 0))
    watcher = DriverWatcher(SimpleNamespace(config=config, clock=clock), local)
    watcher.start()
    wait_for(local.months.closed_months, "January to be closed")
    watcher.stop()
    assert rows(month(tmp_path, local), "driver") == [("Flat 1",)]
    with pytest.raises(Refused, match="was billed in 2026-01"):
        local.months.assign(account.id, stay, after(74))


def test_names_stay_text_and_each_sheet_is_in_its_drivers_language(tmp_path, local):
    names = {"de": "=1+1 <b>{name}", "nb": "Åse & co"}
    for language, name in names.items():
        account = add_driver(local, name, language=language)
        write(local, a_receipt(f"<i>{language}", driver_id=account.id, cost=1234.5))
    table = list(csv.DictReader(io.StringIO(month(tmp_path, local, "--csv"))))
    assert [(each["driver"], each["total"]) for each in table] == [
        ("'=1+1 <b>{name}", "1234.5"),
        ("Åse & co", "1234.5"),
    ]
    page = month(tmp_path, local, "--html")
    assert "<b>" not in page and "<i>" not in page and "=1+1 &lt;b&gt;{name}" in page
    assert all(each in page for each in ("Januar 2026", "1.234,50", "1\xa0234,50", "språkmodell"))


def test_the_first_releases_store_is_listed_as_it_is_and_billed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ampherd.db")) as old:
        old.executescript((Path(__file__).with_name("formats") / "0001.sql").read_text())
        config = site_config(tmp_path, "sqlite:///ampherd.db")
        assert len(json.loads(ampherd("sessions", config, "--json"))["sessions"]) == 2
        assert old.execute("SELECT * FROM alembic_version").fetchall() == [("0001",)]
    found = json.loads(ampherd("statements", config, "--month", "2026-01", "--json"))
    assert rows(found, "driver", "total") == [("04A2B3C4", 0.75), ("(no driver)", 0.75)]


@pytest.mark.parametrize("text", ["2026-13", "January", "2026-01-15", "0001-01"])
def test_a_month_that_is_none_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="--month: should be a year and a month"):
        ampherd("statements", site_config(tmp_path, "sqlite://"), "--month", text)
