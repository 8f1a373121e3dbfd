from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from sqlalchemy import text

from controller.model.errors import ServiceError
from controller.store.claims import Claims
from controller.store.locks import locked
from tests.store.support import opened
from tests.support import wait_for

NAMES = [f"t{number}" for number in range(6)]
LONG_S, EXPIRED_S = 3600, -1


@pytest.fixture
def daemon(postgres):
    url = postgres.new_database()
    with ExitStack() as stores:

        def daemon(lasting_s=LONG_S, site="site"):
            database = stores.enter_context(opened(url)).database
            claims = Claims(database, site, NAMES, lasting_s)
            claims.enrol()
            claims.database = database
            return claims

        yield daemon


def test_no_transformer_is_taken_twice(daemon):
    daemons = [daemon() for _ in range(4)]
    for _ in range(5):
        with ThreadPoolExecutor(4) as pool:
            taken = list(pool.map(lambda each: each.take(2, also_expired=True), daemons))
        assert max(map(len, taken)) == 2
        assert sorted(name for names in taken for name in names) == NAMES
        for each in daemons:
            each.release(NAMES)


def test_the_share_counts_the_sites_living_daemons(daemon):
    one, other = daemon(), daemon()
    daemon(EXPIRED_S).renew(able=True)
    daemon(site="elsewhere").renew(able=True)
    assert one.renew(able=True) == (set(), 6)
    one.take(4, also_expired=False)
    assert one.renew(able=False) == (set(NAMES[:4]), 4), "nobody could do better"
    assert other.renew(able=True)[1] == 3
    assert one.renew(able=False)[1] == 0
    one.leave()
    assert other.renew(able=True)[1] == len(other.take(9, also_expired=False)) == 6


def test_an_owner_that_was_replaced_can_neither_renew_nor_write_nor_release(daemon):
    late, successor = daemon(EXPIRED_S), daemon()
    late.take(6, also_expired=False)
    assert successor.take(1, also_expired=False) == []
    assert successor.take(1, also_expired=True) == ["t0"]
    late.release(["t0"])
    assert late.renew(able=True)[0] == set(NAMES[1:])
    with late.database.writing() as transaction:
        assert late.pin(transaction, ["t0", "t1"]) == {"t1"}
    assert successor.renew(able=True)[0] == {"t0"}


def test_an_owner_frozen_in_a_commit_is_cut_off(daemon):
    frozen, successor = daemon(EXPIRED_S), daemon()
    frozen.take(6, also_expired=False)
    with pytest.raises(ServiceError), frozen.database.writing() as transaction:
        transaction.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
        frozen.pin(transaction, NAMES)
        wait_for(lambda: successor.take(6, also_expired=True))
    assert successor.renew(able=True)[0]


def test_a_daemon_that_does_not_share_and_those_that_do_keep_each_other_out(daemon):
    database = daemon().database
    with (
        locked(database, NAMES, shared=True),
        locked(database, NAMES, shared=True),
        pytest.raises(ServiceError, match="another daemon"),
        locked(database, NAMES),
    ):
        pass
