"""The command around an exercise. tests/devices/exercise has what it finds."""

import io
import json
import threading

import pytest

from controller.cli import exercise
from controller.daemon.startup import duplicate_check
from controller.store.locks import already_controlled
from tests.support import Probe, wait_for, write_config

BAYS = """metered = false
[[transformer.charger]]
id = "bay"
kind = "go-e"
topic = "go-e/1"
[[transformer.charger]]
id = "app"
"""
EXERCISE = ("--live", "--exercise", "--timeout-s", 1)


@pytest.fixture(autouse=True)
def stop(monkeypatch):
    """Stands for Ctrl-C, so that the test's process keeps its own signal handlers."""
    stop = threading.Event()
    monkeypatch.setattr(exercise, "stop_on_signal", lambda: stop)
    return stop


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--exercise"], "needs --live"),
        (["--live", "--yes"], "needs --exercise"),
        ([*EXERCISE, "--charger", "bya"], "did you mean 'bay'?"),
        ([*EXERCISE, "--charger", "bay", "--charger", "app"], "a native one"),
    ],
)
def test_wrong_flags_are_named(ampherd, tmp_path, flags, expected):
    done = ampherd("check", write_config(tmp_path, "", BAYS), *flags)
    assert done.status == 2 and expected in done.err


def test_nothing_is_sent_without_a_yes(ampherd, mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    with Probe(mosquitto.port, base="go-e") as probe:
        done = ampherd("check", write_config(tmp_path, mosquitto, BAYS), *EXERCISE)
        probe.send("end", 1)
        probe.wait("end")
        assert [message.topic for message in probe.messages] == ["go-e/end"]
    assert done.status == 1 and "Go on?" in done.err and "no command was sent" in done.err


def test_it_does_not_run_beside_a_daemon(ampherd, mosquitto, tmp_path, monkeypatch):
    def refuse(*_):
        raise already_controlled("garage")

    monkeypatch.setattr(duplicate_check, "refuse_duplicate_daemon", refuse)
    done = ampherd("check", write_config(tmp_path, mosquitto, BAYS), *EXERCISE, "--yes")
    assert done.status == 1 and "already running" in done.err


def test_a_yes_pauses_the_charger_and_nothing_proved_is_no_pass(
    ampherd, mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    with Probe(mosquitto.port, base="go-e") as probe:
        done = ampherd("check", write_config(tmp_path, mosquitto, BAYS), *EXERCISE, "--json")
        wait_for(lambda: probe.heard("1/frc/set") == [1], "the pause")
    (result,) = json.loads(done.out)["exercises"]
    assert (done.status, result["charger"], result["verdict"]) == (1, "bay", "unknown")
    assert "not connected" in result["causes"][0]
