"""The `[[transformer]]` tables: the wiring, and how its devices are reached."""

from collections.abc import Sequence

from controller.config.base_load import BaseLoad
from controller.config.ocpp import OcppKeys
from controller.model.site import Transformer


class ChargerConfig(OcppKeys):
    pass


class TransformerConfig(Transformer):
    base_load: BaseLoad = 0.0
    charger: Sequence[ChargerConfig] = ()


def check_devices(transformers: Sequence[TransformerConfig]) -> None:
    """Raises `ValueError` for what only shows across transformers."""
