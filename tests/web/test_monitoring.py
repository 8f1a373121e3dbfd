import re
import subprocess
import time
from types import SimpleNamespace

from prometheus_client.parser import text_string_to_metric_families

from controller.model.status import Alert
from controller.model.time import Now
from tests.support import ROOT, need_program
from tests.web.support import MARKUP, car, receipt, status


def checks(site):
    return [site.http.get(path).status_code for path in ("/healthz", "/readyz")]


def eventful(site):
    cars = car(MARKUP, shortfall_kwh=3), car(guessed=True, shortfall_kwh=9), car("c", silent=True)
    site.tell(status(*cars, problems=[Alert("short", MARKUP, MARKUP)], grid_limit_kw=40))
    site.tell(receipt())
    site.refusals.counts["garage"] += 2
    site.adapter.timed("garage", "reaction", 0.004)
    site.adapter.timed("garage", "solve", 0.3)
    return site.http.get("/metrics").text


def test_the_checks_follow_the_loop_the_broker_and_each_transformer(site, monkeypatch):
    assert checks(site) == [200, 503]
    site.tell(status(problems=[Alert("meter-silent", "No fresh load reading")]))
    assert checks(site) == [200, 200]

    site.connection.connected.clear()
    assert checks(site) == [200, 503]
    assert site.http.get("/readyz").json()["reasons"] == ["The broker is not connected."]
    site.connection.connected.set()

    site.stalled_s = 11
    assert checks(site) == [503, 503]
    site.stalled_s = 0

    site.clock.now = lambda: Now(0, 31)
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + 31)
    monkeypatch.setattr("controller.web.status_cache.time", later)
    assert checks(site) == [200, 503]
    site.tell(status())
    assert checks(site) == [200, 200]


def test_metrics_have_the_right_values_and_no_names_from_mqtt(site):
    text = eventful(site)
    values = {
        sample.name.removeprefix("ampherd_"): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        "room_kw": 30, "cars": 3, "cars_short": 1, "shortfall_kwh": 3, "chargers_silent": 1,
        "limit_usage_ratio": 0.4, "problems": 1, "refused_messages_total": 2, "stays_total": 1,
        "delivered_kwh_total": 10, "reaction_seconds_sum": 0.004, "solve_seconds_sum": 0.3,
        "ready": 1, "meter_silent": 0,
    }  # fmt: skip
    assert {name: values[name] for name in expected} == expected
    assert "img" not in text
    site.tell(status(load_kw=None))
    assert "ampherd_load_kw{" not in site.http.get("/metrics").text


def test_the_manual_lists_exactly_the_metrics_served(site):
    served = set(re.findall(r"# TYPE (ampherd_\w+)(?<!_created) ", eventful(site)))
    assert served == set(
        re.findall(r"\| `(ampherd_\w+)`", (ROOT / "docs/reference/metrics.md").read_text())
    )


def test_promtool_finds_nothing_wrong(site):
    command = [need_program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=eventful(site), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
