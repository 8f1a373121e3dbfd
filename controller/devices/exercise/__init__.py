"""Commissioning with a car: steps a charger's limit, and compares what the car and meters show."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack

import numpy as np

from controller.config import Config
from controller.config.base_load import base_load_curve
from controller.config.transformer import ChargerConfig
from controller.devices.exercise.hub import ExerciseHub
from controller.devices.exercise.procedure import Procedure
from controller.devices.exercise.results import ExerciseResult
from controller.model.curves import means_or_estimates
from controller.model.errors import ServiceError
from controller.model.time import Clock, SystemClock
from controller.mqtt.transport.connection import Connection

__all__ = ["Exercise", "ExerciseResult", "exercise"]

_TICK_S = 0.1
_BROKER_ANSWERS_S = 10.0
_LAST_PAUSE_S = 20.0


class Exercise:
    """Of some chargers of one transformer. Start `hub.adapters`, and then call `advance` often."""

    def __init__(
        self,
        config: Config,
        transformer_id: str,
        chargers: Sequence[ChargerConfig],
        clock: Clock,
        connection: Connection,
        timeout_s: float,
        say: Callable[[str], None],
    ) -> None:
        self.hub = hub = ExerciseHub(config, transformer_id, clock, connection)
        curve = base_load_curve(hub.site.base_load, config.timezone, hub.site.capacity_kw)
        next_hour_s = clock.now().utc_s + np.arange(0.0, 3601.0, 900.0)
        base_load_kw = float(means_or_estimates(curve, next_hour_s).max())
        self.procedure = Procedure(hub.recording, hub.limits_a, clock, base_load_kw, say)
        self._say = say
        self._progress: Iterator[None] = self.procedure.run(chargers, timeout_s)

    def advance(self) -> bool:
        """False once it is over."""
        if self.hub.has_rival:
            raise ServiceError("a daemon has started and now has the chargers; stop it first")
        self.hub.receive()
        goes_on = next(self._progress, False) is None
        self.hub.send()
        return goes_on

    def tell_unbilled_charges(self) -> None:
        """A station forgets a charge once we have acknowledged its end."""
        for charger in self.hub.site.charger:
            for charge in self.hub.recording.ended[charger.id] * (charger.kind == "ocpp"):
                self._say(f"{charger.id}: the daemon will not hear of this charge's end: {charge}")

    def abort(self) -> None:
        """From here on, `advance` only pauses the chargers and waits for them to confirm."""
        self._progress = self.procedure.pause_all(_LAST_PAUSE_S)


def exercise(
    config: Config,
    transformer_id: str,
    chargers: Sequence[ChargerConfig],
    timeout_s: float,
    say: Callable[[str], None],
    stop: threading.Event,
) -> list[ExerciseResult]:
    """The broker must be running. Whatever ends it, it first pauses the chargers."""
    connection = Connection(config.broker)
    run = Exercise(config, transformer_id, chargers, SystemClock(), connection, timeout_s, say)
    with ExitStack() as started:
        started.callback(run.tell_unbilled_charges)
        started.callback(connection.close)
        for adapter in run.hub.adapters:
            adapter.start()
            started.callback(adapter.stop)
        connection.open()
        if not connection.connected.wait(_BROKER_ANSWERS_S):
            silence = f"the broker at {config.broker.address} does not answer"
            raise ServiceError(connection.trouble or silence)
        try:
            while not stop.is_set() and run.advance():
                time.sleep(_TICK_S)
        finally:
            if any(run.hub.limits_a.values()) or stop.is_set():
                run.abort()
                while run.advance():
                    time.sleep(_TICK_S)
    if stop.is_set():
        names = ", ".join(run.procedure.unpaused())
        state = f"no pause was confirmed by {names}" if names else "the chargers are paused"
        raise ServiceError(f"the exercise was interrupted; {state}")
    return run.procedure.results
