"""The history's pages on a year of one stay per bay and day, and the size of that store."""

import re
import tempfile
import time
from datetime import timedelta
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import httpx

from benchmarks import statements
from benchmarks.figures import Figure, Sizes, check
from controller.model.commands import Receipt
from controller.model.past import SAMPLE_S, Asked, LoadSample, LoggedProblem, StayKey, Step, Trace
from controller.model.time import DAY_S, to_datetime
from controller.store.archive import Store
from controller.store.changes import Published
from tests.store.support import opened
from tests.support import PATIENCE_S, DaemonProcess, Mosquitto, write_config

STEPS_PER_STAY = 20
_STAY_S = 12 * 3600
_BAYS_PER_DAILY_PROBLEM = 5


def measure(sizes: Sizes) -> list[Figure]:
    days = 365 if sizes.cars >= Sizes.cars else 3
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        file = Path(folder) / "ampherd.db"
        with opened(f"sqlite:///{file}") as store:
            fill(store, sizes.cars, days)
            statements.add_drivers(store, sizes.cars, days)
        size_mb = file.stat().st_size / 1e6
        with DaemonProcess(config_file := write_config(folder, broker)) as daemon:
            url = re.findall(r"http://[\d.:]+/", daemon.wait_until_connected().log())[0]
            times_s = _page_times_s(url, days, min(sizes.repeats, 3))
            of_statements = statements.figures(url, config_file, sizes.cars, days)
    stays = f"{sizes.cars * days:,} stays of {STEPS_PER_STAY} steps over {days} days"
    detail = ", ".join(f"{name} {1000 * each:.0f} ms" for name, each in times_s.items())
    return [
        Figure("Slowest history page", 1000 * max(times_s.values()), "ms", detail, at_most=2000),
        *of_statements,
        Figure("SQLite store with that history", size_mb, "MB", stays),
    ]


def fill(store: Store, bays: int, days: int) -> None:
    random, today_s = Random(0), int(time.time() // DAY_S * DAY_S)
    for day_s in range(today_s - days * int(DAY_S), today_s, int(DAY_S)):
        keys = [StayKey(day_s + n, f"bay-{n}", f"{day_s}-{n}") for n in range(bays)]
        samples = [
            LoadSample(at_s, 300, 300, *(round(random.uniform(0, 400), 3),) * 3, bays, 500, 0.25)
            for at_s in range(day_s, day_s + int(DAY_S), SAMPLE_S)
        ]
        problems = [
            LoggedProblem(
                session, "garage", "short", bay, None, f"{bay} is short.", at_s, at_s + 60
            )
            for at_s, bay, session in keys[::_BAYS_PER_DAILY_PROBLEM]
        ]
        store.history.write("garage", samples, {key: _trace(random) for key in keys}, problems)
        store.write("garage", [Published(_receipt(key, random)) for key in keys])
    store.history.summarise_months("garage", today_s, ZoneInfo("Europe/Oslo"), 900)


def _trace(random: Random) -> Trace:
    ends_s = sorted(random.sample(range(1, _STAY_S), STEPS_PER_STAY))
    steps = [Step(end_s, *(round(random.random(), 4),) * 2, "spare-room") for end_s in ends_s]
    return Trace([Asked(0, _STAY_S, 20, False, False, False)], steps)


def _receipt(key: StayKey, random: Random) -> Receipt:
    arrival, short_kwh = to_datetime(key.arrival_s), 2.0 * (random.random() < 0.02)
    left = arrival + timedelta(seconds=_STAY_S)
    return Receipt(
        *key[1:], 18, 4.5, short_kwh, arrival, left, 20, 6, False, False, 1, key[1], "EUR"
    )


def _page_times_s(url: str, days: int, repeats: int) -> dict[str, float]:
    """The worst of a few loads, each of all that the page asks the history for."""
    day = to_datetime(time.time()).date() - timedelta(days=days - 1)
    span = f"since={day}T00:00&until={day + timedelta(1)}T00:00&limit=200"
    with httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as http:

        def get(part: str) -> httpx.Response:
            answer = http.get(f"api/transformers/garage/history/{part}")
            check(answer.is_success and answer.json(), f"{part} gave nothing")
            return answer

        stay = get(f"stays?{span}").json()[0]["receipt"]
        pages = {
            "day": [f"days/{day}", f"stays?{span}", f"problems?{span}"],
            "months": ["months"],
            "stays": ["stays?limit=200"],
            "one bay's": ["stays?limit=200&charger=bay-1"],
            "problems": ["problems?limit=200"],
            "one stay": [f"stay?charger={stay['charger_id']}&session={stay['session']}"],
        }
        times_s = dict.fromkeys(pages, 0.0)
        for name, parts in [*pages.items()] * repeats:
            began_s = time.monotonic()
            answers = [get(part) for part in parts]
            times_s[name] = max(times_s[name], time.monotonic() - began_s)
        check(len(answers[0].json()["steps"]) == STEPS_PER_STAY, "the stay has lost its trace")
    return times_s
