"""A month's statements, on the store that `history` has filled."""

import time
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx

from benchmarks.figures import Figure, check
from controller.logs import configure_logs
from controller.model.audit import Origin
from controller.model.drivers import Account, DriverDetails
from controller.model.time import DAY_S, to_datetime
from controller.statements.month import Month
from controller.store.archive import Store
from tests.support import PATIENCE_S, run


def add_drivers(store: Store, bays: int, days: int) -> None:
    """Each takes the stays of one tag."""
    added_s = time.time() - days * DAY_S
    details = (DriverDetails(name=f"Flat {n}", tags=(f"bay-{n}",)) for n in range(bays))
    accounts = [Account.new(each, added_s) for each in details]
    configure_logs("warning")
    store.drivers.change(lambda _: accounts, Origin(to_datetime(added_s), "command-line"))


def figures(url: str, config_file: Path, bays: int, days: int) -> list[Figure]:
    month = Month.of(time.time() - (days // 2 + 1) * DAY_S, ZoneInfo("Europe/Oslo"))
    asked = {
        "open": f"statements?month={month}&preview=true",
        "closing": f"statements?month={month}",
        "closed": f"statements?month={month}",
        "CSV": f"statements.csv?month={month}",
        "all to print": f"statements.html?month={month}",
    }
    times_s, texts = {}, {}
    with httpx.Client(base_url=url, timeout=PATIENCE_S, trust_env=False) as http:
        for name, path in asked.items():
            began_s = time.monotonic()
            texts[name] = http.get(f"api/{path}").text
            times_s[name] = time.monotonic() - began_s
    began_s = time.monotonic()
    other = month + -1 if days > 62 else month
    texts["command"] = run(
        "controller", "statements", config_file, "--month", other, "--csv"
    ).stdout
    command_s = time.monotonic() - began_s
    for name, text in texts.items():
        check(text.count("Flat ") == bays, f"{name}: not every driver has a statement")
    detail = ", ".join(f"{name} {1000 * each:.0f} ms" for name, each in times_s.items())
    return [
        Figure("A month's statements", 1000 * max(times_s.values()), "ms", detail, at_most=2000),
        Figure("`ampherd statements`", 1000 * command_s, "ms", "with its start", at_most=2000),
    ]
