import json
from dataclasses import replace

import pytest
from sqlalchemy import text

from controller.control.memory import SiteMemory
from controller.store.changes import RECORD
from controller.store.damaged import DamagedRow
from tests.store.support import a_record, opened, write


def altered(**fields):
    return json.dumps(json.loads(RECORD.dump_json(a_record())) | fields)


@pytest.mark.parametrize(
    "value",
    [
        "''",
        "'null'",
        "x'ff00'",
        "CAST(x'7bff7d' AS TEXT)",
        *(
            f"'{altered(**fields)}'"
            for fields in (
                {"charger_id": "b"},
                {"arrival_s": 1e300},
                {"metered_until_s": float("nan")},
                {"max_kw": 0},
                {"phases": 0},
            )
        ),
    ],
    ids=range(9),
)
def test_a_stay_that_cannot_be_resumed_is_set_apart(value):
    with opened("sqlite://") as store:
        write(store, a_record("a"), a_record("b"))
        with store.database.writing() as connection:
            connection.exec_driver_sql(f"UPDATE stays SET record = {value} WHERE charger_id = 'a'")
        saved = store.saved("garage")
        assert saved.records == [a_record("b")]
        assert [row.charger_id for row in saved.damaged] == ["a"]
        write(store, *saved.damaged)
        assert store.saved("garage") == saved


def test_copies_outlive_the_rows_until_they_are_deleted(store):
    write(store, a_record("50% é"), SiteMemory())
    with store.database.writing() as connection:
        connection.execute(text("UPDATE stays SET record = 'stay'"))
        connection.execute(text("UPDATE memories SET memory = 'memory'"))
    damaged = {DamagedRow("50% é", "stay"), DamagedRow(None, "memory")}
    write(store, *store.saved("garage").damaged, a_record("50% é", "s2"), SiteMemory())
    saved = store.saved("garage")
    assert (set(saved.damaged), store.saved("Garage").damaged) == (damaged, [])
    for row in damaged:
        store.set_value(row.key("garage"), None)
    assert store.saved("garage") == replace(saved, damaged=[])
