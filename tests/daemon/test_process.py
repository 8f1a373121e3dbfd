"""The daemon as a process: signals, and a terminal that goes away."""

import os
import pty
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from controller.daemon.process import IGNORED_SIGNALS, STOP_SIGNALS
from tests.daemon.support import plug_in, presence
from tests.support import PATIENCE_S, Probe, command_line, environment, wait_for, write_config


def test_only_faults_and_uncatchable_signals_can_still_end_or_suspend_the_daemon():
    left = signal.valid_signals() - STOP_SIGNALS - IGNORED_SIGNALS
    harmless = "CHLD CONT URG WINCH INFO PIPE XFSZ TTIN TTOU"
    fatal = "KILL STOP ABRT SEGV BUS FPE ILL TRAP SYS EMT"
    assert {each.name[3:] for each in left} <= {*harmless.split(), *fatal.split()}


def workers_of(process):
    workers = []
    for child in psutil.Process(process.pid).children():
        with suppress(psutil.NoSuchProcess):
            workers += [child] * ("spawn_main" in " ".join(child.cmdline()))
    return workers


@pytest.mark.parametrize(
    ("open_stream", "last_signal"), [(pty.openpty, signal.SIGQUIT), (os.pipe, signal.SIGINT)]
)
def test_it_outlives_its_terminal_or_pipe_and_stray_signals_and_then_stops_safely(
    tmp_path, mosquitto, open_stream, last_signal
):
    site = write_config(tmp_path, mosquitto, "metered = false\nreaction_s = 0.2")
    reader, writer = open_stream()
    variables = environment(PYTHONUNBUFFERED="")
    arguments = command_line("controller", "run", site)
    daemon = subprocess.Popen(arguments, stderr=writer, env=variables, start_new_session=True)
    os.close(writer)
    try:
        with Probe(mosquitto.port) as probe:
            (worker,) = wait_for(lambda: workers_of(daemon), "the solver")
            os.killpg(daemon.pid, signal.SIGHUP)
            log = b""
            while b"SIGHUP" not in log:
                log += (more := os.read(reader, 4096))
                assert more, log
            os.close(reader)
            for number in IGNORED_SIGNALS:
                os.killpg(daemon.pid, number)
            wait_for(lambda: presence(probe))
            plug_in(probe, "a", energy_kwh=32)
            probe.wait("ev/a/setpoint", lambda setpoint: setpoint["power_kw"] == 4)
            assert workers_of(daemon) == [worker]
            worker.kill()
            plug_in(probe, "b")
            wait_for(lambda: set(workers_of(daemon)) - {worker}, "a new solver")

            site.write_text(site.read_text().replace("capacity_kw = 20", "capacity_kw = 15"))
            os.kill(daemon.pid, signal.SIGHUP)
            probe.wait("status", lambda status: status["capacity_kw"] == 15)

            os.killpg(daemon.pid, last_signal)
            assert daemon.wait(PATIENCE_S) == 0
            assert probe.wait("ev/a/setpoint", lambda each: each["reason"] == "shutdown")
    finally:
        daemon.kill()
        daemon.wait()
