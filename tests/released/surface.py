"""Lists everything that users can program against, one name a line.

At a release, add what is new: `python -m tests.released.surface > tests/released/NAME.txt`.
"""

import inspect
from enum import Enum
from importlib import import_module
from typing import get_args

import typer

import controller
from controller import asyncapi
from controller.cli import app as ampherd
from controller.config import Config
from controller.logs import configure_logs
from simulators.cli import app as ampherd_sim
from tests.web.support import Site

# Beside `controller.__all__`: what the docs name, and what released examples import.
_OTHER_PYTHON = [
    "controller.config.load_config",
    "controller.model.curves.Constant",
    "controller.model.errors.InputError",
    "controller.mqtt.client.new_client",
    "simulators.emulators.device.Device",
    "simulators.emulators.garage.Garage",
    "simulators.emulators.ocpp_hardware.Quirks",
    "simulators.emulators.ocpp_hardware.Vehicle",
    "simulators.emulators.ocpp_station.OcppStation",
    "simulators.feeder.BaseLoad",
    "simulators.feeder.Feeder",
    "simulators.plant.Plant",
    "simulators.visits.Visit",
]
_UNDESCRIBED_ROUTES = ["/", "/qr", "/driver", "/docs", "/openapi.json"]
REQUIRED = " is required"
"""Ends the line of an input that cannot be left out."""


def surface():
    config = Config.model_json_schema()
    return {
        *_commands("ampherd", ampherd),
        *_commands("ampherd-sim", ampherd_sim),
        *_fields("key ", config, config, is_input=True),
        *_topics(),
        *_routes(),
        *_python(),
    }


def _commands(program, app):
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {program} {name}"
        annotations = inspect.signature(command.callback, eval_str=True).parameters
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for parameter in command.params:
            flags = [*parameter.opts, *parameter.secondary_opts]
            if parameter in arguments:
                flags = [f"argument {arguments.index(parameter) + 1}"]
            choices = _choices(annotations[parameter.name].annotation)
            for flag in flags:
                yield (line := f"command {program} {name} {flag}")
                yield from (f"{line} = {each}" for each in choices)
                if parameter.required:
                    yield line + REQUIRED


def _choices(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [each.value for each in annotation]
    return [choice for each in get_args(annotation) for choice in _choices(each)]


def _fields(path, schema, root, *, is_input):
    """The fields of a JSON schema at any depth, and the values of its enumerations."""
    if "$ref" in schema:
        target = root
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        yield from _fields(path, target, root, is_input=is_input)
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{path.rstrip('.')} = {value}"
    for name, field in schema.get("properties", {}).items():
        yield path + name
        if is_input and name in schema.get("required", ()):
            yield path + name + REQUIRED
        yield from _fields(f"{path}{name}.", field, root, is_input=is_input)
    nested = [schema.get("items"), schema.get("additionalProperties")]
    for each in (*nested, *schema.get("anyOf", ()), *schema.get("oneOf", ())):
        if isinstance(each, dict):
            yield from _fields(path, each, root, is_input=is_input)


def _topics():
    document = asyncapi.document()
    for name, channel in document["channels"].items():
        operation = document["operations"][name]
        topic, mqtt = f"topic {channel['address']}", operation["bindings"]["mqtt"]
        yield f"{topic} {operation['action']} qos={mqtt['qos']} retain={mqtt['retain']}"
        payload, is_input = channel["messages"][name]["payload"], operation["action"] == "receive"
        yield from _fields(f"{topic} ", payload, document, is_input=is_input)


def _routes():
    with Site() as site:
        document = site.http.get("/openapi.json").json()
        served = [each for each in _UNDESCRIBED_ROUTES if site.http.get(each).is_success]
    yield from (f"route GET {path}" for path in served)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield (route := f"route {method.upper()} {path}")
            for parameter in operation.get("parameters", ()):
                yield (line := f"{route} {parameter['in']} {parameter['name']}")
                if parameter.get("required"):
                    yield line + REQUIRED
            parts = {"body": operation.get("requestBody", {}), **operation["responses"]}
            for part in ("body", "200"):
                for content in parts.get(part, {}).get("content", {}).values():
                    prefix, schema = f"{route} {part} ", content.get("schema", {})
                    yield from _fields(prefix, schema, document, is_input=part == "body")


def _python():
    for name in (*(f"controller.{each}" for each in controller.__all__), *_OTHER_PYTHON):
        module, _, attribute = name.rpartition(".")
        thing = getattr(import_module(module), attribute)
        yield f"python {name}"
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield from _parameters(f"python {name}", thing)
        if attribute == "OcppStation":
            for method, function in inspect.getmembers(thing, inspect.isfunction):
                if not method.startswith("_"):
                    yield from _parameters(f"python {name}.{method}", function)


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        yield (line := f"{name} {parameter.name}")
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{line} = position {position}"
        if parameter.default is parameter.empty:
            yield line + REQUIRED


if __name__ == "__main__":
    configure_logs("error")
    lines = surface()
    print(*sorted(lines), sep="\n")
