"""The paper's cars in real time, against a daemon that someone else runs."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace

from controller.config import Config
from controller.config.transformer import TransformerConfig
from controller.model.errors import ServiceError
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.over_mqtt import MqttPlant
from simulators.plant.plant import Plant
from simulators.plant.visits import paper_fleet

_METER_PERIOD_S = 1.0
_TELEMETRY_PERIOD_S = 10.0


class LiveFleet:
    def __init__(
        self,
        config: Config,
        site: TransformerConfig,
        cars: int,
        seed: int,
        arrive_within_s: float,
        stay_s: float | None,
    ) -> None:
        """Listed native chargers are taken first, so that the site's circuits are exercised."""
        setup = config.setup(site, config.prices.read(config.timezone))
        start_s = time.time()
        listed = [charger.id for charger in site.charger if charger.kind == "native"]
        self.visits = []
        for number, visit in enumerate(paper_fleet(cars, seed, start_s)):
            arrival_s = start_s + arrive_within_s * number / cars
            self.visits.append(
                replace(
                    visit,
                    charger_id=listed[number] if number < len(listed) else f"sim-{number + 1}",
                    arrival_s=arrival_s,
                    departure_s=arrival_s + (stay_s or visit.departure_s - visit.arrival_s),
                )
            )
        feeder = Feeder(site, BaseLoad(setup.base_load_kw), _METER_PERIOD_S + site.reaction_s)
        self.plant = Plant(self.visits, feeder, setup.prices, start_s)
        self.wire = MqttPlant(self.plant, config.broker, site.id)

    def run(
        self,
        stop: threading.Event,
        seconds: float | None,
        meter: bool,
        progress: Callable[[float, str], None],
    ) -> None:
        plant, wire, start_s = self.plant, self.wire, self.plant.now_s
        end_s = max(visit.departure_s for visit in self.visits)
        end_s = end_s if seconds is None else min(end_s, start_s + seconds)
        metered_s = 0.0
        try:
            while not stop.is_set() and plant.now_s < end_s:
                plant.advance(time.time())
                meter_due = meter and plant.now_s - metered_s >= _METER_PERIOD_S
                metered_s = plant.now_s if meter_due else metered_s
                wire.report(_TELEMETRY_PERIOD_S, meter=meter_due)
                share = min((plant.now_s - start_s) / (end_s - start_s), 1.0)
                progress(share, f"{len(plant.cars)} cars draw {plant.cars_kw:.1f} kW")
                wire.pump(0.2)
            plant.unplug_all()
            wire.report(_TELEMETRY_PERIOD_S, meter=meter)
            wire.pump(5.0, lambda: not wire.awaits_receipts)
        finally:
            wire.close()

    def require_answers(self) -> None:
        if self.plant.account.sessions and not self.wire.setpoints_received:
            raise ServiceError("no car got a setpoint; is `ampherd run` running with this file?")
