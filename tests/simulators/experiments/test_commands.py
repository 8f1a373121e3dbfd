import json

from pytest import approx
from typer.testing import CliRunner

from simulators.cli import app
from tests.support import run


def test_the_demo_serves_and_bills_ordinary_cars():
    done = run("simulators", "demo", "--realistic", "--cars=2", "--seconds=0", "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["sessions_served"], result["caused_overload_kwh"]) == (2, 0)
    assert result["billed_cost"] == approx(result["cost"], abs=0.01)


def test_the_column_of_a_regulation_signal_can_be_named(tmp_path):
    (tmp_path / "signal.csv").write_text("time,up,down\n0,7,0.1\n2,0.2,0.3\n")
    result = CliRunner().invoke(
        app, ["regulation", str(tmp_path / "signal.csv"), "--column", "signal=up"]
    )
    assert "'7' is outside -1 to 1" in str(result.exception)
