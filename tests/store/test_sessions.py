import csv
import io
import json

import pytest
from typer.testing import CliRunner

from controller.cli import app
from controller.model.errors import InputError
from tests.store.support import a_receipt, opened, write
from tests.support import write_config


@pytest.fixture
def sessions(tmp_path):
    file = write_config(tmp_path, "")

    def invoke(*options):
        arguments = ["sessions", str(file), *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return invoke


@pytest.fixture
def receipts(tmp_path):
    with opened(f"sqlite:///{tmp_path}/ampherd.db") as store:
        # Oslo's midnight is eleven hours after noon UTC.
        write(store, a_receipt("b", hours=11, driver="=1+1\x1b[2J", cost=-0.25))
        write(store, a_receipt("a", hours=10.99), transformer="retired")
        yield store


def test_it_lists_and_exports_while_the_daemon_is_writing(sessions, receipts):
    with receipts.database.writing():
        table, document, export = sessions(), sessions("--json"), sessions("--csv")
    assert table.splitlines()[-1] == "2 stays, 9.00 kWh, cost 0.50"
    assert "\x1b" not in table
    first, second = json.loads(document)["sessions"]
    assert (first["transformer"], first["energy_kwh"]) == ("retired", 4.5)
    assert second["departure"] == "2026-01-16T00:00:00+01:00"
    rows = list(csv.DictReader(io.StringIO(export)))
    assert list(rows[0]) == list(first)
    assert (rows[1]["driver"], rows[1]["cost"]) == ("'=1+1\x1b[2J", "-0.25")


@pytest.mark.parametrize(
    ("options", "chargers"),
    [
        ("--from 2026-01-16", ["b"]),
        ("--from 2026-01-15 --to 2026-01-15", ["a"]),
        ("--transformer retired", ["a"]),
        ("--charger b", ["b"]),
        ("--driver nobody", []),
    ],
)
def test_filters(sessions, receipts, options, chargers):
    rows = json.loads(sessions("--json", *options.split()))["sessions"]
    assert [row["charger_id"] for row in rows] == chargers


@pytest.mark.parametrize(
    "options",
    ["--csv --json", "--from 2026-01-02 --to 2026-01-01", "--to 9999-12-31", "--transformer x"],
)
def test_bad_options_are_refused(sessions, receipts, options):
    with pytest.raises(InputError, match=options.split()[0]):
        sessions(*options.split())


def test_it_creates_no_store(sessions, tmp_path):
    assert json.loads(sessions("--json")) == {"sessions": []}
    assert not (tmp_path / "ampherd.db").exists()
