"""The alert rules."""

import re
import subprocess

import httpx
import pytest
import yaml

from tests.mqtt.support import running_site
from tests.support import ROOT, Probe, free_port, need_program, wait_for, write_config

FOLDER = ROOT / "deploy/prometheus"
RULES = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]


@pytest.mark.parametrize("command", ["check rules alerts.yml", "test rules alerts.test.yml"])
def test_promtool_passes(command):
    arguments = [need_program("promtool"), *command.split()]
    done = subprocess.run(arguments, cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_rule_is_seen_to_fire():
    tests = yaml.safe_load((FOLDER / "alerts.test.yml").read_text())["tests"]
    checks = [check for test in tests for check in test["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in RULES}


def test_the_rules_name_metrics_that_the_daemon_serves(mosquitto, tmp_path):
    port = free_port()
    config_file = write_config(tmp_path, mosquitto, web=f"127.0.0.1:{port}")
    named = set(re.findall(r"ampherd_\w+", " ".join(rule["expr"] for rule in RULES)))
    page = ""

    def scrape():
        nonlocal page
        page += httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
        return page

    with running_site(config_file), Probe(mosquitto.port) as probe:
        wait_for(lambda: 'kind="meter-silent"' in scrape(), "the silent meter")
        probe.send("load", {"power_kw": 25})
        wait_for(lambda: 'kind="overload"' in scrape(), "the overload")
    assert named - set(re.findall(r"^ampherd_\w+", page, re.M)) == set()
