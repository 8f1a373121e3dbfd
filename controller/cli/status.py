"""`ampherd status`."""

import json
import threading
import time
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table, printable
from controller.model.errors import ServiceError

if TYPE_CHECKING:
    from controller.config import Config


def status(
    config_file: ConfigArgument,
    timeout_s: Annotated[float, typer.Option(min=0, help="How long to wait for an answer.")] = 5,
    as_json: JsonOption = False,
) -> None:
    """Show what a running daemon is doing."""
    from controller.config import load_config
    from controller.logs import configure_logs

    configure_logs("critical")
    config = load_config(config_file)
    transformers = _listen(config, timeout_s)
    if as_json:
        print_json({"online": True, "transformers": transformers})
        return
    for transformer in transformers:
        _print_transformer(transformer, config.timezone)


def _listen(config: "Config", timeout_s: float) -> list[dict[str, Any]]:
    """Waits for statuses published just now, since a retained one may outlive its daemon."""
    from controller.mqtt.connection import Connection, Message

    prefix = config.broker.prefix
    topics = [f"{prefix}/{transformer.id}/status" for transformer in config.transformer]
    heard: dict[str, bytes] = {}
    news = threading.Event()

    def hear(message: Message) -> None:
        if not message.retained or message.topic not in topics:
            heard[message.topic] = message.payload
            news.set()

    connection = Connection(config.broker)
    for topic in (f"{prefix}/status", *topics):
        connection.subscribe(topic, 0, hear)
    connection.open()
    deadline_s = time.monotonic() + timeout_s
    while not all(topic in heard for topic in topics):
        if connection.trouble or time.monotonic() > deadline_s:
            break
        news.wait(0.05)
        news.clear()
    trouble = connection.trouble
    connection.close()
    if not all(topic in heard for topic in topics):
        state = "is offline" if heard.get(f"{prefix}/status") == b"offline" else "does not answer"
        raise ServiceError(trouble or f"the daemon {state}; start it with `ampherd run`")
    try:
        return [json.loads(heard[topic]) for topic in topics]
    except ValueError:
        raise ServiceError(f"something else publishes under {prefix}/; check the prefix") from None


def _print_transformer(status: dict[str, Any], timezone: ZoneInfo) -> None:
    load = "unknown" if status["load_kw"] is None else f"{status['load_kw']:.1f}"
    print(
        f"{printable(status['transformer'])}: load {load} of {status['capacity_kw']:g} kW, "
        f"{status['setpoints_kw']:.1f} of {status['room_kw']:.1f} kW given to "
        f"{len(status['cars'])} cars, price {status['price_per_kwh']:.4f} per kWh"
    )
    for problem in status["health"]["problems"]:
        print(f"  ! {printable(problem['message'])}")
    if status["cars"]:
        print_table(
            ["Charger", "Setpoint kW>", "Power kW>", "Has kWh>", "Wants kWh>", "Leaves", "Reason"],
            (
                [
                    car["id"],
                    *(
                        car[key]
                        for key in ("setpoint_kw", "power_kw", "delivered_kwh", "wanted_kwh")
                    ),
                    f"{datetime.fromisoformat(car['departure']).astimezone(timezone):%a %H:%M}",
                    car["reason"],
                ]
                for car in status["cars"]
            ),
        )
