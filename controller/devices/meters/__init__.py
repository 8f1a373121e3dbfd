"""One module per make of meter, which turns its messages or registers into samples."""

from typing import Any

from controller.config.meter import MeterConfig
from controller.devices.meters.dsmr import Dsmr
from controller.devices.meters.homewizard import HomeWizard
from controller.devices.meters.mapped import Mapped
from controller.devices.meters.meter import Meter
from controller.devices.meters.modbus import Modbus
from controller.devices.meters.polled import PolledMeter
from controller.devices.meters.shelly import Shelly
from controller.devices.meters.shelly_3em import Shelly3Em
from controller.devices.meters.tasmota import Tasmota
from controller.model.site import Transformer

_METERS: dict[str, type[Meter]] = {
    "shelly": Shelly,
    "tasmota": Tasmota,
    "dsmr": Dsmr,
    "mqtt": Mapped,
}
_POLLED_METERS: dict[str, type[PolledMeter[Any]]] = {
    "modbus": Modbus,
    "homewizard": HomeWizard,
    "shelly-3em": Shelly3Em,
}


def meter_of(config: MeterConfig, site: Transformer, circuit_id: str | None) -> Meter:
    """For a meter on the broker. `SiteMeters` reads every kind."""
    return _METERS[config.kind](config, site, circuit_id)


def polled_meter_of(
    config: MeterConfig, site: Transformer, circuit_id: str | None
) -> PolledMeter[Any]:
    return _POLLED_METERS[config.kind](config, site, circuit_id)
