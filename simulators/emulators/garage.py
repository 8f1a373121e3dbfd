"""A plant whose cars hang on emulated chargers, and whose meters are emulated too."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from controller.config.address import Address
from controller.config.meter import LinkSettings
from controller.config.transformer import TransformerConfig
from controller.model.errors import InputError
from controller.model.site import PHASES, Phase
from simulators.emulators.device import VOLTS, Device, Wallbox
from simulators.emulators.go_e import GoE
from simulators.emulators.http_meters import HomeWizardP1, HttpMeter, HttpServer, Shelly3Em
from simulators.emulators.meters import DsmrReader, Meter, Shelly, Tasmota
from simulators.emulators.modbus_meters import MODELS, ModbusMeter
from simulators.emulators.modbus_server import ModbusServer
from simulators.emulators.openevse import OpenEvse
from simulators.emulators.smartevse import SmartEvse
from simulators.emulators.warp import Warp
from simulators.plant.plant import Plant

_CHARGERS: dict[str, Callable[[str, float, int], Wallbox]] = {
    "openevse": OpenEvse,
    "go-e": GoE,
    "warp": Warp,
    "mqtt": SmartEvse,
}
_METERS: dict[str, type[Meter]] = {
    "shelly": Shelly,
    "tasmota": Tasmota,
    "dsmr": DsmrReader,
    "homewizard": HomeWizardP1,
    "shelly-3em": Shelly3Em,
    **MODELS,
}
"""By kind, or by Modbus model."""


class Garage:
    def __init__(self, site: TransformerConfig, plant: Plant) -> None:
        self.site = site
        self.plant = plant
        self.chargers = {
            each.id: _CHARGERS[each.kind](each.topic, plant.now_s, each.max_current_a)
            for each in site.charger
            if each.kind in _CHARGERS
        }
        self.meters = {
            circuit_id: _METERS[meter.model or meter.kind](
                meter.topic, plant.now_s, partial(self.currents_a, circuit_id, meter.phases)
            )
            for circuit_id, meter in site.meters()
            if (meter.model or meter.kind) in _METERS
        }

    @property
    def devices(self) -> list[Device]:
        """Those that speak MQTT."""
        meters = (m for m in self.meters.values() if not isinstance(m, ModbusMeter | HttpMeter))
        return [*self.chargers.values(), *meters]

    @contextmanager
    def serving(self) -> Iterator[list[ModbusServer]]:
        """Serves the Modbus and HTTP meters at their addresses, which must be on loopback."""
        units: dict[LinkSettings, dict[int, ModbusMeter]] = {}
        with ExitStack() as servers:
            for circuit_id, config in self.site.meters():
                meter = self.meters.get(circuit_id)
                if isinstance(meter, ModbusMeter):
                    units.setdefault(config.link, {})[config.unit_id] = meter
                elif isinstance(meter, HttpMeter):
                    servers.enter_context(HttpServer(_on_loopback(config.link), meter))
            yield [
                servers.enter_context(
                    ModbusServer(_on_loopback(link), meters, rtu=link.protocol == "rtu")
                )
                for link, meters in units.items()
            ]

    def advance(self, to_s: float) -> None:
        self.plant.advance(to_s)
        for name, charger in self.chargers.items():
            car, charger.now_s = self.plant.cars.get(name), to_s
            if charger.car is not None and charger.car is not car:
                charger.unplug()
            if car is not None and charger.car is None:
                charger.plug(car)
        for device in (*self.chargers.values(), *self.meters.values()):
            device.step(to_s)

    def currents_a(self, circuit_id: str | None, phases: Sequence[Phase] = PHASES) -> list[float]:
        """Through a circuit, or with None through the transformer."""
        base_kw = self.plant.feeder.base_load.phases_kw(self.plant.now_s)
        total_a = {phase: kw * 1000 / VOLTS for phase, kw in zip(PHASES, base_kw, strict=True)}
        if circuit_id is not None:
            total_a = dict.fromkeys(PHASES, self.site.circuits_above(circuit_id)[0].base_current_a)
        for each in self.site.charger:
            above = [None, *(circuit.id for circuit in self.site.circuits_above(each.circuit))]
            if each.id in self.chargers and circuit_id in above:
                for phase, amperes in zip(
                    each.phases, self.chargers[each.id].currents_a, strict=False
                ):
                    total_a[phase] += amperes
        return [total_a[phase] for phase in phases]


def _on_loopback(link: LinkSettings) -> Address:
    if not (isinstance(link.endpoint, Address) and link.endpoint.is_loopback):
        raise InputError(f"{link.endpoint}: an emulated meter needs an address on 127.0.0.1")
    return link.endpoint
