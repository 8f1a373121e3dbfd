"""`ampherd check`."""

import time
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.shell import (
    ConfigArgument,
    JsonOption,
    console,
    print_json,
    print_table,
    printable,
)
from controller.model.errors import InputError, ServiceError

if TYPE_CHECKING:
    from controller.config import Config
    from controller.devices.survey import Finding
    from controller.inputs.summary import Summary

_MOMENT = "%Y-%m-%d %H:%M"


def check(
    config_file: ConfigArgument,
    live: Annotated[
        bool, typer.Option("--live", help="Also listen to the devices. Sends no command.")
    ] = False,
    timeout_s: Annotated[
        float, typer.Option(min=1, max=3600, help="The longest that --live listens.")
    ] = 40,
    as_json: JsonOption = False,
    exercise: Annotated[
        bool,
        typer.Option(
            "--exercise",
            help="With --live: after asking, test each charger that has a car. Sends commands.",
        ),
    ] = False,
    charger: Annotated[
        list[str] | None, typer.Option(help="Exercise only this one. May be repeated.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Exercise without asking.")] = False,
    notify: Annotated[
        bool, typer.Option("--notify", help="Also send a test message to each URL of [notify].")
    ] = False,
) -> None:
    """Validate the configuration and the files that it names."""
    from controller.config import load_config

    if exercise and not live:
        raise InputError("--exercise: needs --live")
    if (charger or yes) and not exercise:
        raise InputError(f"{'--charger' if charger else '--yes'}: needs --exercise")
    config = load_config(config_file)
    report = _inspect(config)
    if not as_json:
        _print_report(report, config_file)
    if notify:
        report["notify"] = _send_test_messages(config)
        report["ok"] = all(each["sent"] for each in report["notify"])
        for each in () if as_json else report["notify"]:
            print(printable(f"{each['key']}: {'sent' if each['sent'] else each['cause']}"))
    if live:
        from controller.cli import exercise as exercising
        from controller.devices.survey import served_broker
        from controller.logs import configure_logs

        configure_logs("critical")
        choice = exercising.choose(config, charger or []) if exercise else None
        # One broker serves both parts, so that the devices need not reconnect in between.
        with served_broker(config):
            findings = report["devices"] = _listen(config, timeout_s)
            report["ok"] &= all(finding.verdict != "failed" for finding in findings)
            if not as_json:
                _print_findings(findings)
            if choice is not None:
                results = exercising.run_exercise(config, choice, timeout_s, ask=not yes)
                verdicts = {each.verdict for each in results}
                report["ok"] &= "failed" not in verdicts and verdicts != {"unknown"}
                report["exercises"] = results
                if not as_json:
                    exercising.print_results(results)
    if as_json:
        print_json(report)
    if not report["ok"]:
        raise typer.Exit(1)


def _stored_drivers(config: "Config") -> int:
    """None are counted in a store that cannot be read, since the file is what is checked."""
    from controller.store import schema
    from controller.store.database import Database
    from controller.store.drivers import DriverStore

    with closing(Database(config.store)) as database, suppress(ServiceError):
        if schema.stored_format(database) is not None:
            return len(DriverStore(database).refresh().accounts)
    return 0


def _inspect(config: "Config") -> dict[str, Any]:
    from controller.config.ocpp import station_warnings
    from controller.config.warnings import transformer_warnings
    from controller.model.time import slot_edges
    from controller.mqtt.client import tls_context

    prices = config.prices.read(config.timezone)
    if config.broker.uses_tls:
        tls_context(config.broker)
    chargers = [charger for each in config.transformer for charger in each.charger]
    has_stations = any(charger.kind == "ocpp" for charger in chargers)
    drivers = len(config.driver) or (_stored_drivers(config) if has_stations else 0)
    warnings = station_warnings(config.ocpp, chargers, drivers)
    warnings += config.home_assistant.warnings(config.broker)
    if prices.estimated(slot_edges(time.time(), time.time(), 900)).any():
        warnings.append("no price is known for the present; plans will use an estimate")
    files = [*_price_files(config), *_load_files(config)]
    warnings += [f"{file['key']}: {note}" for file in files for note in file["notes"]]
    transformers, highest = [], {file["key"]: file["highest"] for file in files}
    for transformer in config.transformer:
        base_kw = highest.get(f"{transformer.id}: base_load", transformer.base_load)
        warnings += transformer_warnings(transformer, base_kw)
        transformers.append(
            {
                "id": transformer.id,
                "capacity_kw": transformer.capacity_kw,
                "blind_limit_kw": transformer.blind_limit_kw,
                "circuits": len(transformer.circuit),
                "chargers": len(transformer.charger),
            }
        )
    return {"ok": True, "transformers": transformers, "files": files, "warnings": warnings}


def _price_files(config: "Config") -> list[dict[str, Any]]:
    from controller.inputs.summary import summarise

    update = config.prices.first_update
    reading = update.reading
    if reading is None:
        return []
    currency = config.prices.currency or reading.currency
    summary = summarise(reading.energy_per_kwh, config.timezone, config.prices.scale)
    failures = [f"a request failed: {each}" for each in reading.failures]
    read_as = f"{', '.join(reading.formats)}, in {', '.join(reading.units)}"
    unit = f"{currency}/kWh" if currency else "per kWh"
    return [
        _file("prices.source", read_as, unit, summary, reading.skipped, reading.notes + failures)
    ]


def _load_files(config: "Config") -> list[dict[str, Any]]:
    from controller.config.base_load import LoadSource, read_base_load
    from controller.inputs.summary import summarise

    files = []
    for each in config.transformer:
        if isinstance(each.base_load, LoadSource | Path):
            reading = read_base_load(each.base_load, config.timezone, each.capacity_kw)
            read_as = f"{'; '.join(reading.columns) or 'values'}, in {', '.join(reading.units)}"
            summary, remarks = summarise(reading.load_kw, config.timezone), reading.remarks
            key = f"{each.id}: base_load"
            files.append(_file(key, read_as, "kW", summary, remarks.skipped, remarks.notes))
    return files


def _file(
    key: str, read_as: str, unit: str, summary: "Summary", skipped: dict[str, int], notes: list[str]
) -> dict[str, Any]:
    """`unit` is that of the summary's figures; `read_as` names the file's own."""
    facts = {"key": key, "read_as": read_as, "unit": unit, **asdict(summary)}
    return facts | {"skipped": dict(skipped), "notes": notes}


def _send_test_messages(config: "Config") -> list[dict[str, Any]]:
    from controller.daemon.alerts.outbox import Notification, send

    urls = {f"notify.urls[{number}]": url for number, url in enumerate(config.notify.urls)}
    if config.notify.mail_url is not None:
        urls["notify.mail_url"] = config.notify.mail_url
    if not urls:
        raise InputError("--notify: the configuration has no notify.urls; add one")
    names = ", ".join(each.id for each in config.transformer[:5])
    test = Notification("Ampherd: test", f"Alerts for {names} will arrive here.", "info")
    results = []
    for key, url in urls.items():
        try:
            send(url, test)
        except ServiceError as error:
            results.append({"key": key, "sent": False, "cause": f"not sent: {error}"})
        else:
            results.append({"key": key, "sent": True, "cause": None})
    return results


def _listen(config: "Config", timeout_s: float) -> list["Finding"]:
    from controller.devices.survey import listen

    console(stderr=True).print(f"Listening at {config.broker.address} for up to {timeout_s:g} s.")
    return listen(config, timeout_s)


def _print_report(report: dict[str, Any], config_file: Path) -> None:
    headers = ["Transformer", "Capacity kW>", "Blind limit kW>", "Circuits>", "Listed chargers>"]
    print_table(headers, (each.values() for each in report["transformers"]))
    for file in report["files"]:
        _print_file(file)
    if report["files"]:
        print()
    for warning in report["warnings"]:
        print(f"warning: {printable(warning)}")
    print(f"{config_file} is valid.")


def _print_file(file: dict[str, Any]) -> None:
    from controller.inputs.skipped import Skipped

    span = "one day, repeated"
    if file["start"]:
        until = f" to {file['end']:{_MOMENT}}" if file["end"] else ", with no end"
        span = f"{file['start']:{_MOMENT}}{until}"
    figures = (f"{name} {round(file[name], 5):,g}" for name in ("lowest", "mean", "highest"))
    facts = {
        "Read as": file["read_as"],
        "Span": span,
        "Values": f"{', '.join(figures)} {file['unit']}",
        "Gaps": file["gaps"] or "none",
        "Skipped": Skipped(file["skipped"]).describe() or "none",
    }
    print(f"\n{printable(file['key'])}")
    for name, fact in facts.items():
        print(f"  {name:9}{printable(fact)}")


def _print_findings(findings: list["Finding"]) -> None:
    print()
    print_table(
        ["Transformer", "Device", "Kind", "Result", "Heard"],
        ([each.transformer, each.device, each.kind, each.verdict, each.heard] for each in findings),
    )
    for finding in findings:
        missing = [f"not heard: {', '.join(finding.missing)}"] if finding.missing else []
        if lines := missing + finding.causes:
            print(f"\n{printable(finding.device)}:")
        for line in lines:
            print(f"  {printable(line)}")
