"""PostgreSQL's advisory locks end with their session."""

import pytest
from sqlalchemy import text

from controller.model.commands import Reason, Setpoint
from controller.model.errors import ServiceError
from controller.model.events import Connected
from controller.store import locks
from tests.daemon.support import AT_ONCE, Recorder, running
from tests.store.support import opened
from tests.support import wait_for, write_config

SITE = "metered = false\nreaction_s = 0.05"
HOLDERS = "FROM pg_locks JOIN pg_database ON database = oid WHERE datname = current_database()"


@pytest.fixture
def url(postgres, monkeypatch):
    monkeypatch.setattr(locks, "_CHECK_S", 0.02)
    return postgres.new_database()


@pytest.fixture
def site(tmp_path, mosquitto, url):
    depot = f'[[transformer]]\nid = "depot"\ncapacity_kw = 20\n{SITE}'
    top = f"{AT_ONCE}\n[store]\nurl = '{url}'"
    return write_config(tmp_path, mosquitto, f"{SITE}\n{depot}", top=top)


def count_locks(store):
    with store.database.reading() as connection:
        return connection.scalar(text(f"SELECT count(*) {HOLDERS} AND locktype = 'advisory'"))


def test_the_locks_are_taken_again_after_the_database_restarts(site, url, postgres):
    with running(site) as daemon, opened(url) as other:
        postgres.stop()
        postgres.start()
        wait_for(lambda: count_locks(other) == 2, "both locks")
        refusal = pytest.raises(ServiceError, match="already running")
        with refusal, locks.locked(other.database, ["garage"]):
            pass
        daemon.submit("garage", Connected("a", "s1", max_kw=4))
        wait_for(lambda: other.saved("garage").records, "the stay to be stored")


def take_the_garage(store):
    """Ends the daemon's session while queueing for its lock, so that it cannot be first."""
    key = int.from_bytes(locks._digest("garage"), signed=True)
    connection = store.database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
    holder = f"SELECT pid {HOLDERS} AND locktype = 'advisory' LIMIT 1"
    connection.execute(text(f"SELECT pg_terminate_backend(({holder})), pg_advisory_lock({key})"))
    return connection


def test_nothing_is_written_while_another_holds_the_lock_for_a_moment(site, url):
    with running(site) as daemon, opened(url) as other:
        told = Recorder(daemon)
        with take_the_garage(other) as intruder:
            daemon.submit("garage", Connected("a", "s1", max_kw=4))
            wait_for(lambda: "lock on the store" in (daemon._writer.trouble or ""))
            wait_for(lambda: any(isinstance(each, Setpoint) for each in told.notices), "a setpoint")
            assert other.saved("garage").records == []
            intruder.invalidate()
        wait_for(lambda: other.saved("garage").records, "the stay to be stored")


def test_a_daemon_that_cannot_get_a_lock_back_stops_and_leaves_that_transformer_alone(
    site, url, monkeypatch
):
    monkeypatch.setattr(locks, "PATIENCE_S", 0.1)
    with opened(url) as other:
        with (
            pytest.raises(ServiceError, match="another daemon took transformer 'garage'"),
            running(site) as daemon,
        ):
            told = Recorder(daemon)
            for name in ("garage", "depot"):
                daemon.submit(name, Connected(f"{name}-car", "s1", max_kw=4))
                wait_for(lambda name=name: other.saved(name).records)
            intruder = take_the_garage(other)
            intruder.execute(text("DELETE FROM stays"))
            wait_for(lambda: daemon.loop.is_stopping, "the daemon to stop")
        intruder.close()
        assert (len(other.saved("garage").records), len(other.saved("depot").records)) == (0, 1)
    stopped = [each for each in told.notices if getattr(each, "reason", 0) is Reason.SHUTDOWN]
    assert {each.charger_id for each in stopped} == {"depot-car"}
