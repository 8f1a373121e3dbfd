"""One module per make of charger, which translates its messages and its commands."""

from controller.config.transformer import ChargerConfig
from controller.devices.chargers.brand import Brand
from controller.devices.chargers.go_e import GoE
from controller.devices.chargers.mapped import Mapped
from controller.devices.chargers.openevse import OpenEvse
from controller.devices.chargers.warp import Warp

_BRANDS: dict[str, type[Brand]] = {"openevse": OpenEvse, "go-e": GoE, "warp": Warp, "mqtt": Mapped}


def brand_of(charger: ChargerConfig, site_voltage: float) -> Brand:
    return _BRANDS[charger.kind](charger, site_voltage)
