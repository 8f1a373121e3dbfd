"""`ampherd-sim fleet`. The demo runs in tests/end_to_end/test_wheel.py."""

import json
import signal
import subprocess

from tests.mqtt.support import running_site
from tests.support import (
    PATIENCE_S,
    Probe,
    command_line,
    environment,
    run,
    wait_for,
    write_config,
)


def test_its_cars_charge_within_the_limit_and_leave_on_ctrl_c(mosquitto, tmp_path):
    config_file = write_config(tmp_path, mosquitto, "base_load = 2", capacity_kw=8)
    options = ["--cars", 3, "--arrive-within-s", 0, "--stay-minutes", 30, "--seconds", 120]
    command = command_line("simulators", "fleet", config_file, *options, "--json")
    with (
        running_site(config_file),
        Probe(mosquitto.port) as probe,
        subprocess.Popen(command, stdout=subprocess.PIPE, env=environment()) as fleet,
    ):
        try:
            wait_for(lambda: any(each["power_kw"] > 7 for each in probe.heard("load")), "charging")
        finally:
            fleet.send_signal(signal.SIGINT)
        result = json.loads(fleet.communicate(timeout=PATIENCE_S)[0])
    assert fleet.returncode == 0
    assert result["sessions"] == result["receipts"] == 3
    assert 7 < result["peak_kw"] <= 8 + 1e-6
    assert result["overload_kwh"] == 0


def test_with_no_daemon_it_says_so(mosquitto, tmp_path):
    config_file = write_config(tmp_path, mosquitto)
    done = run("simulators", "fleet", config_file, "--cars", 1, "--seconds", 1)
    assert done.returncode == 1
    assert "is `ampherd run` running" in done.stderr
