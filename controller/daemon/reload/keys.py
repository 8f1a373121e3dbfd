"""Which keys a reload can change, and the configuration that results from keeping the others."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.config import Config
from controller.config.transformer import TransformerConfig
from controller.model.errors import InputError, describe_problems

RESTART_SECTIONS = ("timezone", "broker", "store", "cluster", "web", "home_assistant", "planning")
RESTART_OCPP_KEYS = ("listen", "cert_file", "key_file")
RESTART_TRANSFORMER_KEYS = (
    "voltage",
    "neutral",
    "reaction_s",
    "charger_timeout_s",
    "setpoint_valid_s",
)
"""The offers in force were made under these."""


def applicable(running: Config, wanted: Config, *, serves_ocpp: bool) -> tuple[Config, list[str]]:
    """`wanted` with the running value of every key that needs a restart, and those that differ."""
    waiting = [
        key
        for name in RESTART_SECTIONS
        for key in _differences(name, getattr(running, name), getattr(wanted, name))
    ]
    kept: dict[str, Any] = {name: getattr(running, name) for name in RESTART_SECTIONS}
    if serves_ocpp:
        listener = {key: getattr(running.ocpp, key) for key in RESTART_OCPP_KEYS}
        kept["ocpp"] = wanted.ocpp.model_copy(update=listener)
        waiting += _differences("ocpp", kept["ocpp"], wanted.ocpp)
    if dict(running.prices) == dict(wanted.prices):
        kept["prices"] = running.prices

    sites = {each.id: each for each in wanted.transformer}
    tables = []
    for before in running.transformer:
        if (after := sites.pop(before.id, None)) is None:
            waiting.append(f"transformer {before.id!r} (removed)")
        own = {key: getattr(before, key) for key in RESTART_TRANSFORMER_KEYS}
        changed = (key for key in own if after and getattr(after, key) != own[key])
        waiting += [f"{key} of transformer {before.id!r}" for key in changed]
        tables.append(dict(after or before) | own)
    waiting += [f"transformer {name!r} (added)" for name in sites]
    try:
        kept["transformer"] = [TransformerConfig.model_validate(table) for table in tables]
        return Config.without_environment(dict(wanted) | kept), waiting
    except ValidationError as error:
        cause = "; ".join(describe_problems(error, quote_values=False))
    except InputError as error:
        cause = str(error)
    raise InputError(
        f"{', '.join(waiting)}: needs a restart, and the other changes do not work without it "
        f"({cause})"
    )


def _differences(key: str, before: object, after: object) -> Iterator[str]:
    if isinstance(before, BaseModel) and isinstance(after, BaseModel):
        for name, value in before:
            yield from _differences(f"{key}.{name}", value, getattr(after, name))
    elif before != after:
        yield key
