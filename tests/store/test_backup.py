"""`ampherd backup` and `ampherd restore`."""

import json
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from controller.model.errors import InputError, ServiceError
from controller.model.past import StayKey, Trace
from controller.model.stored_keys import LINK_SECRET
from controller.store.locks import locked
from tests.store.support import (
    OPERATOR,
    a_receipt,
    a_record,
    add_driver,
    ampherd,
    change_driver,
    opened,
    site_config,
    write,
)

KEY = StayKey(1, "a", "s1")


def statements(config):
    return json.loads(ampherd("statements", config, "--month", "2026-01", "--json"))


def fill(store):
    account = add_driver(store, "Flat 1", tags=["C0FFEE"])
    account = change_driver(store, account, link_secret="old")
    write(store, a_receipt("a", driver="C0FFEE", driver_id=account.id), a_record("open"))
    store.history.write("garage", traces={KEY: Trace()})
    for key in (LINK_SECRET, "ocpp/yard", "example"):
        store.set_value(key, "then")
    return account


def test_a_lost_store_comes_back_without_old_links_and_cars(tmp_path, url, store):
    account, config, file = fill(store), site_config(tmp_path, url), tmp_path / "backup.db"
    closed = statements(config)
    with locked(store.database, ["garage"]):
        ampherd("backup", config, file)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    written = file.read_bytes()

    for name, flags, secrets in (
        ("new", [], (False, None)),
        ("kept", ["--keep-links"], (True, "then")),
    ):
        config = site_config(tmp_path, f"sqlite:///{name}.db")
        done = json.loads(ampherd("restore", config, file, "--json", *flags))
        assert (done["open_stays_left_out"], done["needs_new_bay_codes"]) == (1, not flags)
        assert stat.S_IMODE((tmp_path / f"{name}.db").stat().st_mode) == 0o600
        assert statements(config) == closed
        with opened(f"sqlite:///{tmp_path}/{name}.db") as new:
            secret = new.drivers.refresh().get(account.id).link_secret
            assert secret and (secret == "old", new.value(LINK_SECRET)) == secrets
            assert (new.receipts(), new.saved("garage").records) == (store.receipts(), [])
            assert (new.value("example"), new.value("ocpp/yard")) == ("then", None)
            assert list(new.history.traces("garage", [KEY])) == [KEY]
    assert file.read_bytes() == written


def test_beside_a_running_daemon_a_restore_undoes_nothing(tmp_path, url, store):
    account, config, file = fill(store), site_config(tmp_path, url), tmp_path / "backup.db"
    gone = add_driver(store, "Zed Gone", tags=["DEAD"])
    write(store, a_receipt("z", driver="DEAD", driver_id=gone.id))
    ampherd("backup", config, file)
    write(store, a_receipt("open"), a_record("new"))
    change_driver(store, account, link_secret="new", blocked=True)
    store.set_value(LINK_SECRET, "now")
    store.personal_data.erase(gone.id, OPERATOR)
    receipts = store.receipts()
    with store.database.writing() as connection:
        connection.exec_driver_sql("DELETE FROM receipts WHERE charger_id <> 'open'")

    with locked(store.database, ["garage"]):
        for added in (2, 0):
            assert (
                json.loads(ampherd("restore", config, file, "--json"))["rows"]["receipts"] == added
            )
    (left,) = store.drivers.refresh().accounts
    assert (left.link_secret, left.blocked, store.value(LINK_SECRET)) == ("new", True, "now")
    assert [each.charger_id for each in store.saved("garage").records] == ["new"]
    assert store.receipts() == receipts
    assert [each.action for each in store.audit.entries(gone.id)] == ["driver-erased"]


def test_a_backup_of_the_first_format_replaces_a_damaged_store_which_is_kept(tmp_path):
    config, live = site_config(tmp_path, "sqlite:///ampherd.db"), tmp_path / "ampherd.db"
    with closing(sqlite3.connect(live)) as old:
        old.executescript((Path(__file__).with_name("formats") / "0001.sql").read_text())
    ampherd("backup", config, tmp_path / "backup.db")
    live.write_bytes(b"rubbish" * 999)
    with pytest.raises(ServiceError, match="not a database"):
        ampherd("backup", config, tmp_path / "backup.db")
    assert "It is kept as" in ampherd("restore", config, tmp_path / "backup.db")
    assert len(json.loads(ampherd("sessions", config, "--json"))["sessions"]) == 2
    assert [each.read_bytes()[:7] for each in tmp_path.glob("*.damaged-*")] == [b"rubbish"]


def test_the_wrong_file_is_refused_and_left_alone(tmp_path):
    config, file = site_config(tmp_path, "sqlite:///ampherd.db"), tmp_path / "backup.db"
    with pytest.raises(InputError, match="nothing to back up"):
        ampherd("backup", config, file)
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store:
        write(store, a_receipt())
    ampherd("backup", config, file)
    (tmp_path / "cut.db").write_bytes(file.read_bytes()[:10_000])
    for command, name, complaint in (
        ("backup", "ampherd.db", "is the store itself"),
        ("backup", "site.toml", "exists and is no backup"),
        ("backup", ".", "is a folder"),
        ("backup", "none/backup.db", "cannot be written"),
        ("restore", "site.toml", "is no backup"),
        ("restore", "none.db", "cannot be read"),
        ("restore", "cut.db", "cut.db.*(damaged|malformed)"),
    ):
        with pytest.raises(InputError, match=complaint):
            ampherd(command, config, tmp_path / name)
    assert len(json.loads(ampherd("sessions", config, "--json"))["sessions"]) == 1
