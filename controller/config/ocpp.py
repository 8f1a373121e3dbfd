"""The `[ocpp]` section, and the keys of an OCPP charger."""

import re
import ssl
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from controller.config.address import ListenAddress
from controller.config.paths import ExistingPath
from controller.model.errors import InputError
from controller.model.fields import Name, Section
from controller.model.site import Charger

_OCPP_KEYS = ("station", "connector", "reverts_on_expiry", "auto_start", "start_by_link")

OcppVersion = Literal["1.6", "2.0.1"]


def password_variable(station: str) -> str:
    return f"AMPHERD_OCPP__PASSWORDS__{_plain(station).upper()}"


def _plain(station: str) -> str:
    """As much of an identity as survives in the name of an environment variable."""
    return re.sub(r"[^a-z0-9]+", "_", station.lower()).strip("_")


class StationKeys(Section):
    version: OcppVersion | None = Field(None, description="Use only this, whatever it offers")
    without_password: bool = Field(False, description="Let in whoever gives its identity")

    @field_validator("version", mode="before")
    @classmethod
    def _as_text(cls, version: object) -> object:
        """TOML reads 1.6 as a number, and stations call it 1.6J."""
        is_written = isinstance(version, str | float)
        return str(version).strip().lower().removesuffix("j") if is_written else version


class OcppConfig(Section):
    listen: ListenAddress = "127.0.0.1:9000"
    cert_file: ExistingPath | None = Field(None, description="With it, stations connect over TLS")
    key_file: ExistingPath | None = None
    authorize: Literal["listed", "anyone"] = Field(
        "listed", description="Whose tags may charge: those of the [[driver]] tables, or all"
    )
    passwords: dict[str, SecretStr] = Field(default_factory=dict, description="By station")
    station: dict[str, StationKeys] = Field(default_factory=dict, description="By identity")

    @field_validator("station")
    @classmethod
    def _merge_spellings(cls, tables: dict[str, StationKeys]) -> dict[str, StationKeys]:
        """The environment spells an identity in its own way. Its keys come last, so they win."""
        merged: dict[str, StationKeys] = {}
        for station, keys in tables.items():
            earlier = merged.get(_plain(station), keys)
            merged[_plain(station)] = earlier.model_copy(update=keys.model_dump(exclude_unset=True))
        return merged

    @field_validator("passwords")
    @classmethod
    def _by_plain_name(cls, passwords: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for station, password in passwords.items():
            if not password.get_secret_value():
                raise ValueError(f"the one for {station!r} is empty; give it a value")
        # The environment's entries come last, so they win.
        return {_plain(station): password for station, password in passwords.items()}

    @model_validator(mode="after")
    def _can_serve_tls(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: is required with key_file")
        self.tls_context()
        return self

    def station_keys(self, station: str) -> StationKeys:
        return self.station.get(_plain(station)) or StationKeys()

    def admits(self, station: str) -> bool:
        return self.password_of(station) is not None or self.station_keys(station).without_password

    def password_of(self, station: str) -> str | None:
        password = self.passwords.get(_plain(station))
        return password.get_secret_value() if password else None

    def tls_context(self) -> ssl.SSLContext | None:
        if self.cert_file is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise ValueError(
                f"cert_file: cannot be used ({error.strerror}); it and key_file must hold a "
                "certificate and its unencrypted key, as PEM"
            ) from None
        return context


class OcppKeys(Charger):
    """A charger's kind, and the keys that only OCPP chargers have."""

    kind: Literal["native", "openevse", "go-e", "warp", "mqtt", "ocpp"] = "native"
    station: Name | None = Field(None, description="The identity it logs in with; else `id`")
    connector: Annotated[int, Field(ge=1, le=1000)] = Field(1, description="In 2.0.1, the EVSE")
    reverts_on_expiry: bool = Field(
        False, description="The station has been seen to drop a limit once it expires"
    )
    auto_start: bool = Field(False, description="Start any car that is plugged in, without a tag")
    start_by_link: bool = Field(False, description="The driver's page may start it, without a tag")

    @property
    def station_id(self) -> str:
        return self.station or self.id

    @property
    def setpoints_expire(self) -> bool:
        return self.reverts_on_expiry if self.kind == "ocpp" else super().setpoints_expire

    @model_validator(mode="after")
    def _fits_ocpp(self) -> Self:
        if self.kind != "ocpp":
            for key in _OCPP_KEYS:
                if getattr(self, key) != OcppKeys.model_fields[key].default:
                    raise ValueError(f'{key}: is only for kind = "ocpp"; add that or remove it')
        elif not _plain(self.station_id) or ":" in self.station_id:
            raise ValueError("station: needs a letter or digit, and a login allows no colon in it")
        return self


def check_stations(ocpp: OcppConfig, chargers: Sequence[OcppKeys]) -> None:
    """Raises `ValueError` for what only shows across chargers."""
    stations: dict[str, str] = {}
    outlets: dict[tuple[str, int], OcppKeys] = {}
    for charger in (each for each in chargers if each.kind == "ocpp"):
        station = charger.station_id
        if (twin := stations.setdefault(_plain(station), station)) != station:
            raise ValueError(
                f"station: {twin!r} and {station!r} would share {password_variable(station)}; "
                "spell them alike if they are one station, or else rename one"
            )
        if (other := outlets.setdefault((station, charger.connector), charger)) is not charger:
            raise ValueError(
                f"connector: chargers {other.id!r} and {charger.id!r} are both connector "
                f"{charger.connector} of station {station!r}; give each its own"
            )
    for key, named, what in (
        ("passwords", ocpp.passwords, "password"),
        ("station", ocpp.station, "table"),
    ):
        if strays := named.keys() - stations.keys():
            raise ValueError(
                f'ocpp.{key}: no charger of kind "ocpp" has the station {min(strays)!r}; '
                f"correct the name or remove the {what}"
            )
    for station in stations.values():
        if ocpp.station_keys(station).without_password and ocpp.password_of(station):
            raise ValueError(
                f"ocpp.station: {station!r} has both without_password and a password; remove one"
            )


def check_one_transformer_each(chargers_by_transformer: Sequence[Sequence[OcppKeys]]) -> None:
    seen: set[str] = set()
    for chargers in chargers_by_transformer:
        stations = {each.station_id for each in chargers if each.kind == "ocpp"}
        if shared := stations & seen:
            raise InputError(
                f"station: {min(shared)!r} has connectors on two transformers; list them under one"
            )
        seen |= stations


def station_warnings(ocpp: OcppConfig, chargers: Sequence[OcppKeys], drivers: int) -> list[str]:
    """What is valid, but keeps cars from charging or lets strangers in."""
    stations = dict.fromkeys(each.station_id for each in chargers if each.kind == "ocpp")
    warnings = [
        f"station {station} has no password and will be refused; set {password_variable(station)}"
        for station in stations
        if not ocpp.admits(station)
    ]
    warnings += [
        f"station {station} is let in without a password, so anyone who reaches {ocpp.listen} "
        "can pose as it and falsify its readings and bills; keep that network closed"
        for station in stations
        if ocpp.station_keys(station).without_password
    ]
    needs_tags = any(
        each.kind == "ocpp" and not (each.auto_start or each.start_by_link) for each in chargers
    )
    if needs_tags and ocpp.authorize == "listed" and not drivers:
        warnings.append(
            'no tag may charge; add [[driver]] tables, or set ocpp.authorize = "anyone"'
        )
    return warnings
