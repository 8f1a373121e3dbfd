import json
import sqlite3
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect, text

from controller.config import load_config
from controller.config.store import StoreConfig
from controller.model.errors import InputError, ServiceError
from controller.store import schema, tables
from controller.store.database import Database
from controller.store.locks import locked
from tests.store.support import a_receipt, a_settlement, need_module, opened
from tests.support import free_port, write_config

FORMATS = Path(__file__).with_name("formats")


def test_the_migrations_make_todays_tables(store):
    with store.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []
    scripts = ScriptDirectory(str(Path(schema.__file__).with_name("migrations")))
    assert [each.revision for each in scripts.walk_revisions()] == schema.FORMATS[::-1]


def holds(now, then):
    """Later releases may add fields, and must keep every stored one."""
    if isinstance(then, dict):
        now = {str(key): value for key, value in now.items()}
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("name", schema.FORMATS)
def test_a_store_of_every_released_format_opens_whole(tmp_path, name):
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((FORMATS / f"{name}.sql").read_text())
        records = [json.loads(row) for (row,) in old.execute("SELECT record FROM stays")]
        (memory,) = old.execute("SELECT memory FROM memories").fetchone()
    with opened(f"sqlite:///{tmp_path}/old.db") as store:
        saved = store.saved("garage")
        assert len(records) == 2
        assert holds([asdict(record) for record in saved.records], records)
        assert holds(asdict(saved.memory), json.loads(memory))
        assert saved.ended == [("bay-3", "s1"), ("bay-4", "s1")]
        told = a_receipt("bay-3", driver="04A2B3C4", currency="NOK")
        untold = a_receipt("bay-4", hours=3)
        assert store.receipts() == [("garage", untold), ("garage", told)]
        assert store.settlements() == [("garage", a_settlement())]
        assert saved.unpublished == [untold]
        assert store.value("example") == "kept"
        if name >= "0002":
            account = store.drivers.refresh().with_tag("04d5e6f7")
            assert (account.name, account.schedule.minimum_kwh) == ("Flat 12", 4)
            assert [each.action for each in store.audit.entries(account.id)] == ["driver-added"]


def test_the_first_format_opens_whole_on_postgres(postgres):
    """The sample's rows, in the tables that its release made there."""
    url = postgres.new_database()
    with (
        closing(sqlite3.connect(":memory:")) as old,
        closing(Database(StoreConfig(url=url))) as new,
    ):
        old.executescript((FORMATS / "0001.sql").read_text())
        schema.upgrade(new, "0001")
        with new.writing() as connection:
            connection.execute(text("SET LOCAL TIME ZONE 'UTC'"))
            for name in ("stays", "receipts", "settlements", "memories", "edge_values"):
                for row in old.execute(f"SELECT * FROM {name}"):
                    texts = (None if each is None else str(each) for each in row)
                    values = {f"v{n}": each for n, each in enumerate(texts)}
                    marks = ", ".join(f":{each}" for each in values)
                    connection.execute(text(f"INSERT INTO {name} VALUES ({marks})"), values)
    with opened(url) as store:
        told = a_receipt("bay-3", driver="04A2B3C4", currency="NOK")
        assert store.receipts() == [("garage", a_receipt("bay-4", hours=3)), ("garage", told)]
        saved = store.saved("garage")
        assert [each.session for each in saved.records] == ["s7", "s1"]
        assert (saved.damaged, saved.memory.peaks_kw) == ([], {"2026-01": 31.5})
        assert (store.settlements(), store.value("example")) == (
            [("garage", a_settlement())],
            "kept",
        )


def test_a_newer_schema_is_refused_and_left_alone(url, store):
    with store.database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9000'"))
    for use in (schema.upgrade, schema.stored_format):
        with pytest.raises(ServiceError, match=r"schema 9000, which is newer .* upgrade Ampherd"):
            use(store.database)


def test_a_migration_that_fails_changes_nothing(url):
    with closing(Database(StoreConfig(url=url))) as database:
        with database.writing() as connection:
            connection.execute(text("CREATE TABLE receipts (shop TEXT)"))
        with pytest.raises(ServiceError, match=r"receipts.* already exists"):
            schema.upgrade(database)
        with database.reading() as connection:
            assert inspect(connection).get_table_names() == ["receipts"]


def test_a_file_that_is_no_database_is_named_and_kept(tmp_path):
    file = tmp_path / "notes.db"
    file.write_text("Call the electrician.\n" * 20)
    with (
        pytest.raises(ServiceError, match=r"notes\.db: file is not a database"),
        opened(f"sqlite:///{file}"),
    ):
        pass
    assert file.read_text() == "Call the electrician.\n" * 20


def test_no_password_shows_in_an_error():
    url = f"postgresql://ampherd:hunter2@127.0.0.1:{free_port()}/site?password=hunter2"
    need_module("psycopg")
    with pytest.raises(ServiceError, match=r"127\.0\.0\.1") as error, opened(url):
        pass
    assert "hunter2" not in f"{error.value} {StoreConfig(url=url)}"


@pytest.mark.parametrize(
    ("line", "name"), [("", "ampherd.db"), ("url = 'sqlite:///a/b?.db'", "a/b?.db")]
)
def test_the_file_lies_beside_the_configuration(tmp_path, line, name):
    config = load_config(write_config(tmp_path, "", top=line and f"[store]\n{line}"))
    assert config.store.file == tmp_path / name


@pytest.mark.parametrize("wrong", ["ampherd.db", "sqlite://ampherd.db", "mysql://u:hunter2@h/d"])
def test_other_urls_are_refused(tmp_path, wrong):
    with pytest.raises(InputError, match=r"store\.url: should look like") as error:
        load_config(write_config(tmp_path, "", top=f"[store]\nurl = '{wrong}'"))
    assert "hunter2" not in str(error.value)


def test_a_transformer_has_one_daemon_at_a_time(store):
    database = store.database
    with locked(database, ["garage", "depot"]), locked(database, ["yard"]):
        refusal = pytest.raises(ServiceError, match=r"another daemon .* 'depot'")
        with refusal, locked(database, ["roof", "depot"]):
            pass
    with locked(database, ["roof", "depot"]):
        pass
