"""`ampherd-sim panel`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli.shell import JsonOption, print_json
from controller.model.errors import InputError
from simulators.cli.options import ProcessesOption, print_tables
from simulators.cli.progress import progress_bar
from simulators.experiments.replay.policy import Half, Heard

if TYPE_CHECKING:
    from simulators.experiments.replay.panel import Site


class _Source(NamedTuple):
    sessions: str
    config: str
    max_kw: float
    location: str | None = None


# The five Norwegian sites with the most charges.
_SOURCES = {
    name: _Source("norway-apartments.csv", "replay-apartments.toml", 7.36, name)
    for name in ("OSL_S", "TRO_R", "ASK", "OSL_T", "TRO")
} | {"JPL": _Source("jpl-2019.csv.gz", "replay-workplace.toml", 6.656)}


def panel(
    data: Annotated[
        Path, typer.Argument(help="The folder with norway-apartments.csv and jpl-2019.csv.gz.")
    ],
    configs: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder with the two replay-*.toml files.")
    ] = Path("config"),
    half: Annotated[Half, typer.Option(help="Which weeks.")] = Half.PUBLISHED,
    weeks: Annotated[int, typer.Option(min=1, max=60, help="Of each site.")] = 2,
    site: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this site. Repeatable.")
    ] = None,
    shortfall_risk: Annotated[
        float | None, typer.Option(min=0, max=0.5, help="In place of the configured one.")
    ] = None,
    heard: Annotated[
        list[Heard] | None, typer.Option(help="Only what drivers state so. Repeatable.")
    ] = None,
    processes: ProcessesOption = None,
    as_json: JsonOption = False,
) -> None:
    """Replay real weeks of six sites, tight and roomy, informed and with nothing stated."""
    from simulators.experiments.replay.panel import chosen_weeks, play_panel
    from simulators.experiments.replay.panel_summary import tables

    for name in site or ():
        if name not in _SOURCES:
            raise InputError(f"--site: there is no {name!r}; choose from {', '.join(_SOURCES)}")
    sites = [_site(name, data, configs, shortfall_risk) for name in dict.fromkeys(site or _SOURCES)]
    chosen = [week for each in sites for week in chosen_weeks(each, half, weeks)]
    if not chosen:
        raise InputError(f"{data}: no week has four weeks of records before it")
    with progress_bar() as show:
        cases = play_panel(
            chosen,
            heard or [Heard.NOTHING, Heard.TRUTH, Heard.STATED],
            processes,
            lambda share: show(share, f"replaying {len(chosen)} weeks"),
        )
    if as_json:
        print_json({"half": half, "cases": cases})
    else:
        print_tables(tables(cases))


def _site(name: str, data: Path, configs: Path, shortfall_risk: float | None) -> "Site":
    from controller.config import load_config
    from controller.inputs.sessions import read_sessions
    from simulators.experiments.replay.panel import Site

    source = _SOURCES[name]
    config = load_config(configs / source.config)
    setup = config.setup(config.transformer_named(None), config.prices.read(config.timezone))
    if shortfall_risk is not None:
        options = setup.options.model_copy(update={"shortfall_risk": shortfall_risk})
        setup = replace(setup, options=options)
    where = {"location": source.location} if source.location else {}
    records = read_sessions(data / source.sessions, timezone=config.timezone, where=where).records
    # One week cannot bear a month's peak charge.
    return Site(
        name, replace(setup, prices=replace(setup.prices, peak_per_kw=0)), records, source.max_kw
    )
