"""Daemons inside the test's own process."""

import sqlite3
from contextlib import closing, contextmanager

from controller.adapter import Adapter
from controller.config import load_config
from controller.daemon.service import Daemon
from controller.planning.live import solve
from tests.support import PATIENCE_S, in_hours, write_config

AT_ONCE = "[planning]\nscheme = 'baseline'\ngather_s = 0"
"""Every car wants its full rate now, so what it gets does not depend on the time of day."""


class InlineSolvers:
    def start(self):
        pass

    def submit(self, request, answer):
        answer(solve(request))

    def stop(self):
        pass


class Recorder(Adapter):
    def __init__(self, daemon):
        self.notices, self.timings, self.ownership = [], [], []
        daemon.loop.adapters.append(self)

    def tell(self, transformer_id, notice):
        self.notices.append(notice)

    def ownership_changed(self, transformer_id, owned):
        self.ownership.append((transformer_id, owned))

    def timed(self, transformer_id, what, seconds):
        self.timings.append((what, seconds > 0))


@contextmanager
def running(config_file):
    daemon = Daemon(load_config(config_file), solvers=InlineSolvers(), config_file=config_file)
    with daemon.running():
        assert daemon.connection.connected.wait(PATIENCE_S)
        yield daemon


@contextmanager
def locked(config_file):
    with closing(sqlite3.connect(config_file.with_name("ampherd.db"), timeout=30)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


def plug_in(probe, charger, session="s1", **more):
    wishes = {"departure": in_hours(8), "energy_kwh": 10, "max_kw": 4} | more
    probe.send(f"ev/{charger}/connect", {"session": session, **wishes})


def presence(probe):
    return [each.payload for each in list(probe.messages) if each.topic == "ampherd/status"]


def problems(status):
    return {problem["kind"]: problem["message"] for problem in status["health"]["problems"]}


def write_shared_config(folder, mosquitto, url, site, top="", garage=""):
    """For daemons that share the transformers `garage` and `depot`."""
    depot = f'[[transformer]]\nid = "depot"\ncapacity_kw = 20\n{site}'
    top = f"{top}\n[store]\nurl = '{url}'\n[cluster]\nshared = true"
    return write_config(folder, mosquitto, f"{site}\n{garage}\n{depot}", top=top)
