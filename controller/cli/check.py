"""`ampherd check`."""

import time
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

if TYPE_CHECKING:
    from controller.config import Config
    from controller.devices.survey import Finding


def check(
    config_file: ConfigArgument,
    live: Annotated[
        bool, typer.Option("--live", help="Also listen to the devices. Sends no command.")
    ] = False,
    timeout_s: Annotated[
        float, typer.Option(min=1, max=3600, help="The longest that --live listens.")
    ] = 40,
    as_json: JsonOption = False,
) -> None:
    """Validate the configuration and the files that it names."""
    from controller.config import load_config

    config = load_config(config_file)
    report = _inspect(config)
    if not as_json:
        _print_report(report, config_file)
    if live:
        findings = report["devices"] = _listen(config, timeout_s)
        report["ok"] = all(finding.verdict != "failed" for finding in findings)
        if not as_json:
            _print_findings(findings)
    if as_json:
        print_json(report)
    if not report["ok"]:
        raise typer.Exit(1)


def _inspect(config: "Config") -> dict[str, Any]:
    from controller.config.ocpp import station_warnings
    from controller.model.time import slot_edges
    from controller.mqtt.client import tls_context

    prices = config.prices.read(config.timezone)
    if config.broker.uses_tls:
        tls_context(config.broker)
    chargers = [charger for each in config.transformer for charger in each.charger]
    warnings = station_warnings(config.ocpp, chargers, len(config.driver))
    if prices.estimated(slot_edges(time.time(), time.time(), 900)).any():
        warnings.append("no price is known for the present; plans will rest on an estimate")
    transformers = []
    for transformer in config.transformer:
        config.setup(transformer, prices)
        transformers.append(
            {
                "id": transformer.id,
                "capacity_kw": transformer.capacity_kw,
                "blind_limit_kw": transformer.blind_limit_kw,
                "circuits": len(transformer.circuit),
                "chargers": len(transformer.charger),
            }
        )
    return {"ok": True, "transformers": transformers, "warnings": warnings}


def _listen(config: "Config", timeout_s: float) -> list["Finding"]:
    from controller.devices.survey import listen
    from controller.logs import configure_logs

    configure_logs("critical")
    console(stderr=True).print(f"Listening at {config.broker.address} for up to {timeout_s:g} s.")
    return listen(config, timeout_s)


def _print_report(report: dict[str, Any], config_file: Path) -> None:
    headers = ["Transformer", "Capacity kW>", "Blind limit kW>", "Circuits>", "Listed chargers>"]
    print_table(headers, (each.values() for each in report["transformers"]))
    for warning in report["warnings"]:
        print(f"warning: {printable(warning)}")
    print(f"{config_file} is valid.")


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
