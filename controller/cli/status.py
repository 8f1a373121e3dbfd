"""`ampherd status`."""

import json
import time
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer
from pydantic import TypeAdapter, ValidationError

from controller.cli.shell import ConfigArgument, JsonOption, print_json, print_table, printable
from controller.model.errors import ServiceError
from controller.model.status import Status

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
    payloads = _listen(config, timeout_s)
    try:
        statuses = list(map(TypeAdapter(Status).validate_json, payloads))
    except ValidationError:
        raise ServiceError(
            f"what answers under {config.broker.prefix}/ is not this version of Ampherd; "
            "check broker.prefix, or restart the daemon after an upgrade"
        ) from None
    if as_json:
        print_json({"online": True, "transformers": list(map(json.loads, payloads))})
        return
    for each in statuses:
        _print_transformer(each, config.timezone)


def _listen(config: "Config", timeout_s: float) -> list[bytes]:
    """Waits for statuses published just now, since a retained one may outlive its daemon."""
    from controller.mqtt.transport.connection import Connection, Message

    presence = f"{config.broker.prefix}/status"
    names = {f"{config.broker.prefix}/{each.id}/status": each.id for each in config.transformer}
    heard: dict[str, bytes] = {}

    def hear(message: Message) -> None:
        if not message.retained or message.topic == presence:
            heard[message.topic] = message.payload

    def missing() -> list[str]:
        return [name for topic, name in names.items() if topic not in heard]

    connection = Connection(config.broker)
    for topic in (presence, *names):
        connection.subscribe(topic, 0, hear)
    connection.open()
    deadline_s = time.monotonic() + timeout_s
    while missing() and not connection.trouble and time.monotonic() < deadline_s:
        time.sleep(0.05)
    trouble, connected = connection.trouble, connection.connected.is_set()
    connection.close()
    if not missing():
        return [heard[topic] for topic in names]
    if trouble or not connected:
        raise ServiceError(trouble or f"the broker at {config.broker.address} does not answer")
    if heard.get(presence) == b"online":
        raise ServiceError(
            f"the daemon is online but says nothing of {', '.join(missing())}; "
            "see its log, and restart it if the configuration has changed"
        )
    state = "is offline" if presence in heard else "does not answer"
    raise ServiceError(f"the daemon {state}; start it with `ampherd run`")


def _print_transformer(status: Status, timezone: ZoneInfo) -> None:
    load = "unknown" if status.load_kw is None else f"{status.load_kw:.1f} kW"
    cars = "1 car" if len(status.cars) == 1 else f"{len(status.cars)} cars"
    print(
        f"{printable(status.transformer)}: load {load}, capacity {status.capacity_kw:g} kW, "
        f"{status.setpoints_kw:.1f} of {status.room_kw:.1f} kW given to {cars}, "
        f"price {status.price_per_kwh:.4f} per kWh"
    )
    for problem in status.health.problems:
        print(f"  ! {printable(problem.message)}")
    if status.cars:
        print_table(
            ["Charger", "Setpoint kW>", "Power kW>", "Has kWh>", "Wants kWh>", "Leaves", "Reason"],
            (
                [
                    car.id,
                    car.setpoint_kw,
                    car.power_kw,
                    car.delivered_kwh,
                    car.wanted_kwh,
                    f"{car.departure.astimezone(timezone):%a %H:%M}",
                    car.reason,
                ]
                for car in status.cars
            ),
        )
