"""A PostgreSQL server of the tests' own, and values to store."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.config.store import StoreConfig
from controller.control.stays.record import StayRecord
from controller.control.stays.wishes import Wish
from controller.model.audit import Origin
from controller.model.commands import Receipt, Settlement
from controller.model.drivers import Account, DriverDetails
from controller.store import schema
from controller.store.archive import Store
from controller.store.database import Database
from tests.support import free_port, need_program, wait_for, write_config

NOON = datetime(2026, 1, 15, 12, tzinfo=UTC)
OPERATOR = Origin(NOON, "operator", "127.0.0.1")


class Postgres:
    """On loopback and a free port. It will not run as root, so then it runs as `postgres`."""

    def __init__(self):
        self.psycopg = need_module("psycopg")
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self.programs = Path(need_program("initdb", *debian)).resolve().parent
        self.port = free_port()
        self.user = "postgres" if os.geteuid() == 0 else None
        self.names = count()

    def __enter__(self):
        self.folder = tempfile.mkdtemp(prefix="ampherd-postgres-")
        if self.user:
            shutil.chown(self.folder, self.user)
        settings = ["--no-sync", "--auth=trust", "--username=ampherd", "--encoding=UTF8"]
        assert self._launch("initdb", *settings, "--locale=C").wait() == 0
        return self.start()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        self.process = self._launch(
            "postgres", "-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"
        )
        wait_for(self._answers, "PostgreSQL to start")
        return self

    def stop(self):
        """As in a crash: every connection breaks, and the next start recovers from the log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def url(self, database="postgres"):
        return f"postgresql://ampherd@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        name = f"site{next(self.names)}"
        with self.psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def _launch(self, program, *arguments):
        return subprocess.Popen(
            [self.programs / program, "-D", self.folder, *arguments],
            user=self.user,
            cwd=self.folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def _answers(self):
        assert self.process.poll() is None, "PostgreSQL has exited"
        try:
            self.psycopg.connect(self.url()).close()
        except self.psycopg.OperationalError:
            return False
        return True


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


def need_module(name):
    """Without it the test skips, except in CI, where it fails."""
    return __import__(name) if os.environ.get("CI") else pytest.importorskip(name)


@contextmanager
def opened(url, **settings):
    with closing(Database(StoreConfig(url=url, **settings))) as database:
        schema.upgrade(database)
        yield Store(database)


def write(store, *changes, transformer="garage"):
    store.write(transformer, changes)


def a_record(charger="a", session="s1", **more):
    return StayRecord(charger, session, NOON.timestamp(), Wish(NOON.timestamp() + 7200, 5), **more)


def a_receipt(charger="a", session="s1", hours=2, **more):
    left = NOON + timedelta(hours=hours)
    receipt = Receipt(charger, session, 4.5, 0.75, 0.5, NOON, left, 5.0, 1.25, False, True, 1)
    return replace(receipt, **more)


def a_settlement(hours=0):
    start = NOON + timedelta(hours=hours)
    return Settlement(start, start + timedelta(hours=1), 10.0, 8.0, 3.5, 3.25, 0.93, 0.4, False)


def add_driver(store, name, at=NOON, **details):
    account = Account.new(DriverDetails(name=name, **details), at.timestamp())
    return store.drivers.change(lambda _: [account], OPERATOR)[0]


def change_driver(store, account, at=NOON, **fields):
    def edit(directory):
        return [directory.get(account.id).changed(at.timestamp(), **fields)]

    return store.drivers.change(edit, OPERATOR)[0]


def site_config(folder, url, statements=""):
    return write_config(folder, "", top=f"[store]\nurl = '{url}'\n[statements]\n{statements}")


def ampherd(*arguments):
    """What the command prints. Its refusals are raised."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout
