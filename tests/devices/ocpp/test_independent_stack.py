"""`ampherd run` against a charge point on npm's ocpp-rpc, in strict mode and in real time."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support import PATIENCE_S, DaemonProcess, Probe, free_port, need_program, write_config

FOLDER = Path(__file__).parent / "independent"
STATIONS = {"CP-16": "ocpp1.6", "CP-201": "ocpp2.0.1"}


def test_a_limited_charge_completes_on_both_versions(tmp_path, mosquitto):
    node = need_program("node")
    if not (FOLDER / "node_modules" / "ocpp-rpc").is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"ocpp-rpc is not installed; run `npm install --no-package-lock` in {FOLDER}"
        )
    port = free_port()
    chargers = "".join(
        f'[[transformer.charger]]\nid = "{name}"\nkind = "ocpp"\ncircuit = "{name}"\n'
        f'[[transformer.circuit]]\nid = "{name}"\nmax_current_a = 10\n'
        for name in STATIONS
    )
    top = f'[ocpp]\nlisten = "127.0.0.1:{port}"\n[planning]\nscheme = "baseline"\n'
    top += '[[driver]]\ntag = "CAFE01"'
    config = write_config(tmp_path, mosquitto, f"metered = false\n{chargers}", top=top)
    passwords = {
        f"AMPHERD_OCPP__PASSWORDS__CP_{name[3:]}": f"secret of {name}" for name in STATIONS
    }

    with Probe(mosquitto.port) as probe, DaemonProcess(config, **passwords) as daemon:
        daemon.wait_until_connected()
        for name, protocol in STATIONS.items():
            result = subprocess.run(
                [
                    node,
                    FOLDER / "charge_point.js",
                    f"ws://127.0.0.1:{port}",
                    name,
                    protocol,
                    "cafe01",
                ],
                env={**os.environ, "OCPP_PASSWORD": f"secret of {name}"},
                capture_output=True,
                text=True,
                timeout=PATIENCE_S,
            )
            assert result.returncode == 0, result.stderr + daemon.log()
            seen = json.loads(result.stdout)
            assert seen["failures"] == []
            assert (seen["boot"], seen["driver"], seen["stranger"]) == (
                "Accepted",
                "Accepted",
                "Invalid",
            )
            assert seen["defaults"] == [0]
            assert max(seen["limits"]) == 10
            receipt = probe.wait(f"ev/{name}/receipt")
            assert receipt["energy_kwh"] == pytest.approx(seen["energy_wh"] / 1000)
            assert receipt["driver"] == "CAFE01"
    assert "secret of" not in daemon.log()
