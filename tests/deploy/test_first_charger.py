"""docs/guides/first-charger.md, with its own configuration and its rehearsal."""

import re
import subprocess

from tests.mqtt.support import running_site, wait_for_kw
from tests.support import (
    PATIENCE_S,
    ROOT,
    Probe,
    command_line,
    environment,
    free_port,
    run,
    wait_for,
)


def test_the_guide_ends_with_a_charging_car(tmp_path):
    site = re.search(
        r"```toml\n(.*?)```", (ROOT / "docs/guides/first-charger.md").read_text(), re.S
    )[1]
    port, config_file = free_port(), tmp_path / "ampherd.toml"
    site = re.sub(r'listen = ".*?"', f'listen = "127.0.0.1:{port}"', site)
    config_file.write_text(site + '[web]\nlisten = "127.0.0.1:0"')
    command = command_line("simulators", "rehearse", config_file)

    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment(), text=True) as devices:
        checked = run("controller", "check", config_file, "--live")
        assert (checked.returncode, checked.stdout.split().count("ok")) == (0, 2), checked.stdout
        with (
            running_site(config_file),
            Probe(port, prepare=lambda c: c.username_pw_set("ampherd", "choose-one")) as probe,
        ):

            def meter_shows(condition):
                probe.wait("status", lambda status: condition(status["load_kw"] or 0))

            meter_shows(lambda load_kw: load_kw > 0)
            print("car", file=devices.stdin, flush=True)
            wait_for(lambda: probe.heard("ev/bay-1/setpoint"), "the car")
            probe.send("ev/bay-1/request", {"charge_now": True})
            meter_shows(lambda load_kw: load_kw > 12.9)
            print("load", file=devices.stdin, flush=True)
            wait_for_kw(probe, "bay-1", lambda power_kw: 0 < power_kw <= 17 - 10.2)
            print("car", file=devices.stdin, flush=True)
            assert probe.wait("ev/bay-1/receipt")["energy_kwh"] > 0
        devices.stdin.close()
        assert devices.wait(PATIENCE_S) == 0
