from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.model.peaks import PeakMeter, peak_interval_edges


def local_s(text, zone):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


@pytest.mark.parametrize(
    "zone", ["UTC", "Asia/Kolkata", "Asia/Kathmandu", "Australia/Lord_Howe", "America/St_Johns"]
)
@pytest.mark.parametrize("minutes", [60, 30, 20, 15])
def test_a_load_that_fills_one_local_interval_is_the_peak_of_its_local_month(zone, minutes):
    meter = PeakMeter(minutes * 60, ZoneInfo(zone), {})
    start_s = local_s("2026-07-01T00:00", zone)
    meter.add(10, start_s - 7200, start_s)
    for minute in range(minutes):
        meter.add(100, start_s + minute * 60, start_s + minute * 60 + 60)
    meter.add(0, start_s + minutes * 60, start_s + 7200)
    assert meter.peaks_kw == pytest.approx({"2026-06": 10, "2026-07": 100})


@pytest.mark.parametrize(
    ("zone", "day", "clock_times", "minutes"),
    [
        ("Europe/Oslo", "2026-03-29", "01:00 03:00 04:00 05:00", [60, 60, 60]),
        ("Europe/Oslo", "2026-10-25", "01:00 02:00 02:00 03:00", [60, 60, 60]),
        ("Pacific/Chatham", "2026-09-27", "01:00 02:00 04:00 05:00", [60, 60, 60]),
        ("Australia/Lord_Howe", "2026-10-04", "01:00 02:30 03:00 04:00", [60, 30, 60]),
        ("Australia/Lord_Howe", "2026-04-05", "01:00 01:30 02:00 03:00", [60, 30, 60]),
        ("America/Caracas", "2016-05-01", "01:00 02:00 03:00 04:00", [60, 30, 60]),
    ],
)
def test_hours_follow_the_clock_through_a_change(zone, day, clock_times, minutes):
    timezone, start_s = ZoneInfo(zone), local_s(f"{day}T01:10", zone)
    edges_s = peak_interval_edges(start_s, start_s + 7200, 3600, timezone)
    assert [f"{datetime.fromtimestamp(s, timezone):%H:%M}" for s in edges_s] == clock_times.split()
    assert list(np.diff(edges_s) / 60) == minutes
    inside_s = edges_s[1] + 600.5
    assert list(peak_interval_edges(inside_s, inside_s, 3600, timezone)) == list(edges_s[1:3])
    meter = PeakMeter(3600, timezone, {})
    meter.add(100, *edges_s[1:3])
    assert list(meter.peaks_kw.values()) == [100]
