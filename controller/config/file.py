"""The whole file: TOML, overridden by `AMPHERD_SECTION__KEY` environment variables."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, ValidationError, field_validator, model_validator
from pydantic_settings import (
    BaseSettings,
    PydanticBaseSettingsSource,
    SettingsConfigDict,
    SettingsError,
)

from controller.config.base_load import base_load_curve
from controller.config.broker import BrokerConfig
from controller.config.cluster import ClusterConfig
from controller.config.history import HistoryConfig
from controller.config.home_assistant import HomeAssistantConfig
from controller.config.meter import MeterConfig, check_polled_meters
from controller.config.notify import NotifyConfig
from controller.config.ocpp import OcppConfig, check_one_transformer_each, check_stations
from controller.config.paths import CONFIG_FOLDER
from controller.config.prices import PricesConfig
from controller.config.statements import StatementsConfig
from controller.config.store import StoreConfig
from controller.config.transformer import TransformerConfig, check_devices
from controller.config.web import WebConfig
from controller.control.aggregator import Setup
from controller.inputs.tables.text import decode, read_bytes
from controller.model.errors import InputError, describe_problems
from controller.model.options import LiveOptions, Scheme
from controller.model.prices import Prices
from controller.model.site import Driver, require_unique

_PASTED = re.compile("[\xa0\u201c\u201d]")
_USE_ENVIRONMENT = ContextVar("use_environment", default=True)


class Config(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="AMPHERD_", env_nested_delimiter="__", extra="forbid", frozen=True
    )

    timezone: ZoneInfo
    broker: BrokerConfig = BrokerConfig()
    store: StoreConfig = Field(default_factory=StoreConfig)
    cluster: ClusterConfig = ClusterConfig()
    web: WebConfig = WebConfig()
    ocpp: OcppConfig = OcppConfig()
    home_assistant: HomeAssistantConfig = HomeAssistantConfig()
    notify: NotifyConfig = NotifyConfig()
    history: HistoryConfig = HistoryConfig()
    planning: LiveOptions = LiveOptions()
    prices: PricesConfig
    statements: StatementsConfig = StatementsConfig()
    transformer: Annotated[list[TransformerConfig], Field(min_length=1)]
    driver: list[Driver] = Field(default_factory=list)

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return (env_settings, init_settings) if _USE_ENVIRONMENT.get() else (init_settings,)

    @classmethod
    def without_environment(cls, table: dict[str, Any]) -> Self:
        """For simulations, which are configured by their own options alone."""
        before = _USE_ENVIRONMENT.set(False)
        try:
            return cls(**table)
        except ValidationError as error:
            raise InputError("\n".join(describe_problems(error, quote_values=False))) from None
        finally:
            _USE_ENVIRONMENT.reset(before)

    @field_validator("timezone", mode="before")
    @classmethod
    def _is_known_zone(cls, name: Any) -> ZoneInfo:
        return name if isinstance(name, ZoneInfo) else timezone_named(str(name))

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        require_unique("transformer", [transformer.id for transformer in self.transformer])
        require_unique("driver", [driver.tag for driver in self.driver], key="tag")
        self.cluster.check_fits(self.broker, self.store)
        check_one_transformer_each([each.charger for each in self.transformer])
        check_devices(self.transformer)
        check_polled_meters(self._meters(), is_cluster=self.cluster.shared)
        check_stations(
            self.ocpp, [charger for each in self.transformer for charger in each.charger]
        )
        if self.planning.scheme is Scheme.STATIC:
            raise ValueError(
                'planning.scheme: "static" must know every car in advance, which only '
                '`ampherd plan` can; use "updating"'
            )
        return self

    def _meters(self) -> Iterator[tuple[str, str, MeterConfig]]:
        """Each with its key and the id of its transformer."""
        for number, site in enumerate(self.transformer):
            circuits = [(f".circuit[{n}]", each.meter) for n, each in enumerate(site.circuit)]
            for key, meter in [("", site.meter), *circuits]:
                if meter is not None:
                    yield f"transformer[{number}]{key}.meter", site.id, meter

    def setup(self, transformer: TransformerConfig, prices: Prices) -> Setup:
        """What one transformer's aggregator needs. Reads its base-load file."""
        return Setup(
            transformer=transformer,
            prices=prices,
            timezone=self.timezone,
            options=self.planning,
            base_load_kw=base_load_curve(
                transformer.base_load, self.timezone, transformer.capacity_kw
            ),
            drivers=self.driver,
        )

    def transformer_named(self, name: str | None) -> TransformerConfig:
        """With no name, the only transformer."""
        matches = [each for each in self.transformer if name in (None, each.id)]
        if len(matches) != 1:
            names = ", ".join(each.id for each in self.transformer)
            raise InputError(f"choose a transformer with --transformer: {names}")
        return matches[0]


def timezone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f'{name!r} is no time zone; use a name such as "Europe/Oslo"') from None


def load_config(path: Path) -> Config:
    """`InputError` names the file, the key and the fix."""
    table = _read_toml(path)
    private = next((key for key in table if key.startswith("_")), None)
    if private is not None:
        raise InputError(f"{path}: {private}: is not a known key; remove it")
    folder = CONFIG_FOLDER.set(path.parent)
    try:
        return Config(**table)
    except ValidationError as error:
        problems = describe_problems(error, quote_values=False, toml=True)
        raise InputError("\n".join(f"{_origin(each, path)}: {each}" for each in problems)) from None
    except SettingsError as error:
        section = re.search(r'field "(\w+)"', str(error))
        name = f"AMPHERD_{section[1].upper() if section else ''}"
        raise InputError(f"{name}: names a whole section; set one key, as {name}__KEY") from None
    finally:
        CONFIG_FOLDER.reset(folder)


def _read_toml(path: Path) -> dict[str, Any]:
    # TOML is UTF-8. Guessing a code page would silently change topics and passwords.
    text = decode(read_bytes(path), str(path), code_page="utf-8")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        pasted = "; it holds no-break spaces or curly quotes" if _PASTED.search(text) else ""
        raise InputError(f"{path}: is not valid TOML: {error}{pasted}") from None


def _origin(problem: str, path: Path) -> str:
    """The environment variable that set the key at fault, or else the file."""
    variable = "AMPHERD_" + problem.partition(":")[0].replace(".", "__").upper()
    return variable if variable in map(str.upper, os.environ) else str(path)
