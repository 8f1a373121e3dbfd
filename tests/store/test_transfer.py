import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.model.errors import InputError, ServiceError
from controller.store.changes import Ended
from controller.store.locks import locked
from tests.store.support import a_receipt, opened, write
from tests.support import write_config


@pytest.fixture
def old(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript((Path(__file__).with_name("formats") / "0001.sql").read_text())
    with opened(f"sqlite:///{tmp_path}/old.db") as store:
        yield store


def import_store(folder, url, file):
    site = write_config(folder, "", top=f"[store]\nurl = '{url}'")
    arguments = ["import-store", str(site), str(file), "--json"]
    return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)["rows"]


def everything(store):
    return store.saved("garage"), store.receipts(), store.settlements(), store.value("example")


def test_a_site_moves_whole_and_only_once(tmp_path, old, url):
    write(old, *(a_receipt("nul\0", str(number)) for number in range(2500)))
    before = everything(old)
    assert import_store(tmp_path, url, old.database.name)["receipts"] == 2502
    with pytest.raises(InputError, match="already holds transformer 'garage'"):
        import_store(tmp_path, url, old.database.name)
    with opened(url) as new:
        assert everything(new) == everything(old) == before
        write(new, Ended("next", "s1"))
        assert new.saved("garage").ended[-1] == ("next", "s1")


def test_a_site_does_not_move_from_under_its_daemon(tmp_path, old):
    with locked(old.database, ["garage"]), pytest.raises(ServiceError, match="another daemon"):
        import_store(tmp_path, "sqlite:///new.db", old.database.name)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("missing.db", "no such file"), ("empty.db", "is no store"), ("new.db", "must name the new")],
)
def test_the_wrong_file_is_refused(tmp_path, name, complaint):
    for each in ("empty.db", "new.db"):
        (tmp_path / each).touch()
    with pytest.raises(InputError, match=complaint):
        import_store(tmp_path, "sqlite:///new.db", tmp_path / name)
