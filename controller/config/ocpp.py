"""The `[ocpp]` section."""

from collections.abc import Sequence
from typing import Literal

from controller.config.address import ListenAddress
from controller.model.fields import Section
from controller.model.site import Charger


class OcppConfig(Section):
    listen: ListenAddress = "127.0.0.1:9000"


class OcppKeys(Charger):
    """A charger's kind, and the keys that only OCPP chargers have."""

    kind: Literal["native", "openevse", "go-e", "warp", "mqtt", "ocpp"] = "native"


def check_stations(ocpp: OcppConfig, chargers: Sequence[OcppKeys]) -> None:
    """Raises `ValueError` for what only shows across chargers."""
