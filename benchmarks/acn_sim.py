"""Ampherd as a scheduling algorithm in Caltech's ACN-Sim, beside that simulator's own.

    python benchmarks/acn_sim.py jpl-2019.csv.gz

ACN-Sim plays the cars and the garage's wiring, and makes the bill. Needs the `benchmark` extra.
"""

import argparse
import math
import sys
from dataclasses import asdict, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

if not __package__:
    sys.path.insert(0, str(Path(__file__).parents[1]))

from benchmarks.acn.algorithm import PERIOD_S, Ampherd
from benchmarks.acn.referee import (
    TIMEZONE,
    hindsight_kwh,
    least_laxity_first,
    simulate,
    tariff_prices,
)
from benchmarks.acn.sites import MAX_KW, RATED_KW, configured, network_of
from controller.cli.shell import print_json, print_table
from controller.control.aggregator import Setup
from controller.inputs.hints import Hints
from controller.inputs.sessions import read_sessions
from controller.model.errors import InputError
from controller.model.site import Transformer
from controller.model.time import DAY_S
from simulators.experiments.replay.garage import Garage, build_garage

LEARN_DAYS = 28
# ACN-Sim names Caltech's stations by the parking spaces in ACN-Data's export.
_EXPORT_HINTS = Hints(columns={"charger": "spaceID"})


def recorded_garage(sessions: Path, site: Transformer, start: datetime, days: int) -> Garage:
    """Stays begin and end on a minute. One at a station that is taken or unknown is left out.

    Another garage's stations are put on this one's in the order of their names.
    """
    found = read_sessions(
        sessions,
        timezone=TIMEZONE,
        start_s=start.timestamp() - LEARN_DAYS * DAY_S,
        end_s=(start + timedelta(days=days)).timestamp(),
        hints=_EXPORT_HINTS if sessions.suffix == ".json" else Hints(),
    )
    names, own = {each.charger_id for each in found.records}, {each.id for each in site.charger}
    stations = {name: name for name in names & own}
    stations = stations or dict(zip(sorted(names, key=str), sorted(own), strict=False))
    records = [
        replace(each, charger_id=station, arrival_s=arrival_s, departure_s=departure_s, driver=None)
        for each in found.records
        if (station := stations.get(each.charger_id))
        and (arrival_s := math.ceil(each.arrival_s / PERIOD_S) * PERIOD_S)
        < (departure_s := math.floor(each.departure_s / PERIOD_S) * PERIOD_S)
    ]
    setup = Setup(site, tariff_prices(start, days), TIMEZONE)
    garage = build_garage(setup, records, start.timestamp(), MAX_KW)
    visits = [visit for visit in garage.visits if visit.charger_id in own]
    if not visits:
        raise InputError(f"{sessions}: these days have no charge at this site's stations")
    if left_out := sum(each.arrival_s >= garage.start_s for each in found.records) - len(visits):
        print(f"left out {left_out} stays at stations that are taken or unknown", file=sys.stderr)
    return replace(garage, visits=visits, setup=replace(garage.setup, transformer=site))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sessions", type=Path, help="charging records of the site")
    parser.add_argument("--site", choices=list(RATED_KW), default="jpl")
    parser.add_argument("--capacity-kw", type=float, help="of its transformers together")
    parser.add_argument("--continuous", action="store_true", help="chargers that take any rate")
    parser.add_argument("--from", dest="day", type=date.fromisoformat, default=date(2019, 7, 8))
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    start = datetime.combine(arguments.day, time(), TIMEZONE)
    capacity_kw = (
        RATED_KW[arguments.site] if arguments.capacity_kw is None else arguments.capacity_kw
    )
    if not capacity_kw > 0:
        parser.error("--capacity-kw: must be above zero")
    ours, theirs = (
        network_of(arguments.site, capacity_kw, continuous=arguments.continuous) for _ in range(2)
    )
    try:
        site = configured(ours, capacity_kw)
        garage = recorded_garage(arguments.sessions, site, start, arguments.days)
    except InputError as error:
        parser.error(str(error))
    ampherd, most_kwh = Ampherd(garage), hindsight_kwh(ours, garage.visits)
    whole_kwh = hindsight_kwh(ours, garage.visits, whole_amperes=True)
    outcomes = {
        "ampherd": simulate(ours, garage.visits, start, ampherd),
        "least-laxity": simulate(theirs, garage.visits, start, least_laxity_first()),
    }
    results = {
        name: asdict(each)
        | {
            "percent_of_hindsight": 100 * each.delivered_kwh / most_kwh,
            "percent_of_hindsight_in_whole_amperes": 100 * each.delivered_kwh / whole_kwh,
        }
        for name, each in outcomes.items()
    }
    if arguments.json:
        print_json(results)
    else:
        rows = ([key, *(each[key] for each in results.values())] for key in results["ampherd"])
        print_table(["", *(f"{name}>" for name in results)], rows)
    if ampherd.site.refused:
        sys.exit(f"error: the aggregator refused {ampherd.site.refused} messages")


if __name__ == "__main__":
    main()
