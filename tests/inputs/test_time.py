"""Clock changes, mixed resolutions and gaps."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.model.errors import InputError
from tests.inputs.samples import at, iso, read, rows, save, slots

AUTUMN = "2026-10-25T00:00+02:00"
SPRING = "2026-03-29T00:00+01:00"


def table(tmp_path, times, header="time"):
    """The prices count up from 0."""
    lines = "".join(f"{time},{index}\n" for index, time in enumerate(times))
    return save(tmp_path, f"{header},price per kWh\n{lines}")


@pytest.mark.parametrize(
    ("start", "hours"), [(AUTUMN, [0, 1, 2, *range(2, 24)]), (SPRING, [0, 1, *range(3, 24)])]
)
@pytest.mark.parametrize("minutes", [60, 15])
def test_days_of_23_and_25_hours(tmp_path, start, hours, minutes):
    times = [f"{start[:10]} {h:02}:{m:02}" for h in hours for m in range(0, 60, minutes)]
    counts = list(range(len(times)))
    assert rows(read(table(tmp_path, times)).energy_per_kwh) == slots(start, minutes, counts)
    newest_first = read(table(tmp_path, times[::-1]))
    assert rows(newest_first.energy_per_kwh) == slots(start, minutes, counts[::-1])


@pytest.mark.parametrize(
    ("start", "spans"),
    [
        (AUTUMN, ["00:00 - 01:00", "01:00 - 02:00", "02:00 - 03:00", "02:00 - 03:00"]),
        (AUTUMN, ["00:00 - 01:00", "01:00 - 02:00", "02:00 - 02:00", "02:00 - 03:00"]),
        (SPRING, ["00:00 - 01:00", "01:00 - 03:00", "03:00 - 04:00"]),
        (SPRING, ["00:00-00:59", "01:00-01:59", "03:00-03:59"]),
        ("2026-01-13T22:00+01:00", ["22:00 - 23:00", "23:00 - 00:00"]),
        ("2026-01-13T22:00+01:00", ["22:00 - 23:00", "23:00 - 24:00"]),
    ],
)
def test_spans_on_the_clock(tmp_path, start, spans):
    expected = slots(start, 60, list(range(len(spans))))
    in_one_cell = table(tmp_path, [f"{start[:10]},{span}" for span in spans], "date,period")
    assert rows(read(in_one_cell).energy_per_kwh) == expected
    apart = table(tmp_path, [f"{start[:10]},{s.replace('-', ',')}" for s in spans], "date,from,to")
    assert rows(read(apart).energy_per_kwh) == expected


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2026-01-13T00:00+01:00", range(24)),
        ("2026-01-13T00:00+01:00", range(1, 25)),
        (AUTUMN, range(1, 26)),
        (AUTUMN, [0, 1, 2, *range(2, 24)]),
        (SPRING, range(1, 24)),
        (SPRING, [0, 1, *range(3, 24)]),
    ],
)
def test_numbered_hours(tmp_path, start, hours):
    header = "date,hour" if 0 in hours or 24 in hours else "date,hour ending"
    path = table(tmp_path, [f"{start[:10]},{hour}" for hour in hours], header)
    assert rows(read(path).energy_per_kwh) == slots(start, 60, list(range(len(hours))))


@pytest.mark.parametrize(
    ("minutes", "missing"),
    [
        ([60] * 4 + [30] * 4 + [15] * 4, []),
        ([15] * 96 + [60] * 24, [7, 100]),
        ([60] * 10, [3, 5]),
        ([15] * 10, [4]),
        ([60] * 4, [2]),
        ([1440] * 6, [3]),
    ],
)
def test_mixed_resolutions_and_gaps(tmp_path, minutes, missing):
    values = [None if index in missing else index for index in range(len(minutes))]
    expected = slots("2026-01-13T00:00Z", minutes, values)
    lines = "".join(f"{iso(start_s)},{value}\n" for start_s, _, value in expected)
    assert rows(read(save(tmp_path, f"time,price per kWh\n{lines}")).energy_per_kwh) == expected


def test_uneven_changes_hold_until_the_next(tmp_path):
    times = ["2026-01-13 00:00", "2026-01-13 06:00", "2026-01-13 22:00", "2026-01-14 06:00"]
    series = read(table(tmp_path, times)).energy_per_kwh
    assert list(series.ends_s[:-1]) == list(series.starts_s[1:])


def test_times_that_end_their_interval(tmp_path):
    path = table(tmp_path, ["2026-01-13 00:30", "2026-01-13 01:00"], "Interval End")
    assert rows(read(path).energy_per_kwh) == slots("2026-01-13T00:00+01:00", 30, [0, 1])


@pytest.mark.parametrize(
    ("header", "offset"),
    [("time", "+02:00"), ("Time (UTC)", "Z"), ("HourUTC", "Z"), ("Time (UTC+1)", "+01:00")],
)
def test_the_header_can_name_the_zone(tmp_path, header, offset):
    path = table(tmp_path, ["2026-07-01 00:00", "2026-07-01 01:00"], header)
    assert read(path).energy_per_kwh.starts_s[0] == at(f"2026-07-01T00:00{offset}")
    elsewhere = read(path, file_timezone=ZoneInfo("Asia/Tokyo"))
    assert elsewhere.energy_per_kwh.starts_s[0] == at("2026-07-01T00:00+09:00")


def test_the_zone_is_asked_for(tmp_path):
    with pytest.raises(InputError, match=r"no UTC offset.*--timezone"):
        read(table(tmp_path, ["2026-07-01 00:00", "2026-07-01 01:00"]), timezone=None)


def test_a_time_that_never_was(tmp_path):
    reading = read(table(tmp_path, [f"2026-03-29 0{hour}:00" for hour in range(5)]))
    assert rows(reading.energy_per_kwh) == slots(SPRING, 60, [0, 1, 3, 4])
    assert reading.skipped == {"a time that the clock change leaves out": 1}


@pytest.mark.parametrize(
    ("start", "expected"), [(AUTUMN, [0, 1, 2, 2, 3]), (SPRING, [0, 1, 3, 4, 5])]
)
@pytest.mark.parametrize(
    "hours", [[f"{hour:02}:00" for hour in range(24)], range(24), range(1, 25)]
)
def test_a_daily_profile_follows_the_local_clock(tmp_path, start, expected, hours):
    profile = read(table(tmp_path, hours, "hour")).energy_per_kwh
    assert list(profile.means(at(start) + np.arange(6) * 3600.0)) == expected


def test_a_daily_profile_has_no_holes(tmp_path):
    with pytest.raises(InputError, match="row 3: has no usable number"):
        read(save(tmp_path, "hour,price per kWh\n00:00,1\n06:00,\n22:00,1\n"))
