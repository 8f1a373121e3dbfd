"""A real aggregator's evening, recorded into a store in virtual time."""

import threading
from types import SimpleNamespace

from controller.control.stays.record import StayRecord
from controller.daemon.history.recorder import Recorder
from controller.daemon.problems import ProblemWatch
from controller.model import events
from controller.model.commands import Notice, Receipt
from tests.control.rig import Rig


class Night(Rig):
    """It starts at 19:00 in Oslo on Monday 12 January 2026, on 20 kW."""

    def __init__(self, config, store):
        super().__init__(id="garage")
        self.config, self.store = config, store
        self.clock = SimpleNamespace(now=lambda: self.now)
        self.start_recorder()

    def owns(self, transformer_id):
        return True

    def start_recorder(self):
        connection = SimpleNamespace(connected=threading.Event())
        connection.connected.set()
        self.watch = ProblemWatch(self, connection, list)
        self.recorder = Recorder(self, self.store.history, self.watch)

    def stop_recorder(self):
        self.recorder.start()
        self.recorder.stop()

    def play(self, minutes, base_kw=5.0, has_meter=True):
        for _ in range(3 * minutes):
            self.wait(20)
            for name in self.aggregator.stays:
                self.report(name, self.kw(name))
            if has_meter:
                self.meter(base_kw + sum(map(self.kw, self.aggregator.stays)))
            self.record()

    def record(self):
        self.step()
        commands, self.commands = self.commands, []
        if stored := [each for each in commands if isinstance(each, Receipt | StayRecord)]:
            self.store.write("garage", stored)
        notices = [each for each in commands if isinstance(each, Notice)]
        for notice in (*notices, self.aggregator.status(self.now)):
            self.watch.tell("garage", notice)
            self.recorder.tell("garage", notice)
        self.recorder.look()

    def play_a_short_stay(self, charger):
        """Ten minutes each: at 10 kW, held to 4 kW, no meter, no meter after a restart, 10 kW."""
        self.play(1)
        self.connect(charger, kwh=8, hours=50 / 60)
        self.play(10)
        self.play(10, base_kw=16)
        self.send(events.Requested(charger, demand=events.Demand(energy_kwh=9)))
        self.play(10, has_meter=False)
        self.stop_recorder()
        self.start_recorder()
        self.play(10, has_meter=False)
        self.play(10)
        self.send(events.Disconnected(charger))
        self.play(1)
