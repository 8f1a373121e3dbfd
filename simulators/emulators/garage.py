"""A plant whose cars hang on emulated chargers, and whose meters are emulated too."""

from collections.abc import Callable, Sequence
from functools import partial

from controller.config.transformer import TransformerConfig
from controller.model.site import PHASES, Phase
from simulators.emulators.device import VOLTS, Device, Wallbox
from simulators.emulators.go_e import GoE
from simulators.emulators.meters import DsmrReader, Meter, Shelly, Tasmota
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
_METERS: dict[str, type[Meter]] = {"shelly": Shelly, "tasmota": Tasmota, "dsmr": DsmrReader}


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
            circuit_id: _METERS[meter.kind](
                meter.topic, plant.now_s, partial(self.currents_a, circuit_id, meter.phases)
            )
            for circuit_id, meter in site.meters()
            if meter.kind in _METERS
        }

    @property
    def devices(self) -> list[Device]:
        return [*self.chargers.values(), *self.meters.values()]

    def advance(self, to_s: float) -> None:
        self.plant.advance(to_s)
        for name, charger in self.chargers.items():
            car, charger.now_s = self.plant.cars.get(name), to_s
            if charger.car is not None and charger.car is not car:
                charger.unplug()
            if car is not None and charger.car is None:
                charger.plug(car)
        for device in self.devices:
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
