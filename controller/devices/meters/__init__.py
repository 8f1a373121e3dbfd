"""One module per make of meter, which turns its messages into samples."""

from controller.config.meter import MeterConfig
from controller.devices.meters.dsmr import Dsmr
from controller.devices.meters.mapped import Mapped
from controller.devices.meters.meter import Meter
from controller.devices.meters.shelly import Shelly
from controller.devices.meters.tasmota import Tasmota
from controller.model.site import Transformer

_METERS: dict[str, type[Meter]] = {
    "shelly": Shelly,
    "tasmota": Tasmota,
    "dsmr": Dsmr,
    "mqtt": Mapped,
}


def meter_of(config: MeterConfig, site: Transformer, circuit_id: str | None) -> Meter:
    return _METERS[config.kind](config, site, circuit_id)
