"""`ampherd check --live --exercise` on emulators whose wiring may differ from the configuration."""

from collections import deque
from contextlib import ExitStack
from dataclasses import replace

import pytest

from controller.cli.exercise import print_results
from controller.devices.exercise import Exercise
from controller.devices.ocpp.server import CentralSystem
from controller.model.errors import ServiceError
from simulators.emulators.device import Wallbox
from simulators.emulators.ocpp_hardware import Quirks, Vehicle
from simulators.emulators.ocpp_station import OcppStation
from simulators.plant.behaviour import Behaviour
from tests.devices.bench import CHARGERS, METERS, Bench, Daemon, config_of
from tests.devices.meters.support import modbus
from tests.support import PATIENCE_S, free_port, wait_for

ROTATED = ["L2", "L3", "L1"]


class Site:
    """A bench with an exercise in its daemon's place. `wired` is how the charger really is."""

    adapters = ()
    hear, subscribe, publish = Daemon.hear, Daemon.subscribe, Daemon.publish
    subscribe_to_readings, when_connected = Daemon.subscribe_to_readings, Daemon.when_connected

    def __init__(self, stack, kind, meter="shelly", charger=(), wired=(), others=(), **site):
        self.port = free_port() if kind == "ocpp" else 1
        ocpp = {
            "listen": f"127.0.0.1:{self.port}",
            "passwords": {"bay": "x"} if kind == "ocpp" else {},
        }
        bay = {"id": "bay", **CHARGERS.get(kind, {"kind": kind}), **dict(charger)}
        site |= {"meter": METERS.get(meter) if isinstance(meter, str) else meter}
        self.config, real = (
            config_of(site | {"charger": [each, *others]}, ocpp=ocpp | {"authorize": "anyone"})
            for each in (bay, bay | dict(wired))
        )
        self.bench = self._bench = Bench(real)
        self.bench.kill_daemon()
        self.handlers, self.on_connected, self.said = [], [], []
        self.each_second = lambda: None
        self.station, self._stack = None, stack
        stack.enter_context(self.bench.garage.serving())
        self._running = stack.enter_context(ExitStack())

    def plug(self, name="bay", phases=3, **visit):
        car = self.bench.plug(name, phases=phases)
        car.visit = replace(car.visit, **visit)
        return self

    def add_station(self, version, **quirks):
        self.station = self.bench.garage.chargers["bay"] = Station(self, version, Quirks(**quirks))
        self._stack.callback(self.station.ocpp.close)
        return self

    def start(self):
        (site,) = self.config.transformer
        self.exercise = Exercise(
            self.config, site.id, site.charger, self.bench, self, 40, self.said.append
        )
        for adapter in self.exercise.hub.adapters:
            adapter.start()
            self._running.callback(adapter.stop)
        self.bench.daemon, self.goes_on = self, True
        for topic, payload in self.bench.retained.items():
            self.hear(topic, payload, retained=True)
        return self

    def stop(self):
        self._running.close()
        self.handlers.clear()
        return self

    def control(self):
        self.each_second()
        devices, *central = self.exercise.hub.adapters
        if self.station is not None:
            self.station.ocpp.step()
        self.goes_on = self.exercise.advance()
        assert devices.meters.wait_until_idle(PATIENCE_S)
        for each in central:
            assert isinstance(each, CentralSystem) and each.wait_until_idle(PATIENCE_S)

    def run_until(self, condition):
        for _ in range(1500):
            if condition():
                return self
            self.bench.run(1, step_s=1)
        pytest.fail("the exercise does not end")

    def finish(self):
        self.run_until(lambda: not self.goes_on)
        return self.exercise.procedure.results

    def result(self):
        result, *_ = self.start().finish()
        return result

    def reverse_clamp(self, channel):
        measure = self.bench.meter.measure
        self.bench.meter.measure = lambda: [
            -amperes if n == channel else amperes for n, amperes in enumerate(measure())
        ]
        return self

    def delay_meter(self, seconds):
        measure = self.bench.meter.measure
        history = deque([measure()], maxlen=seconds + 1)
        self.each_second = lambda: history.append(measure())
        self.bench.meter.measure = lambda: history[0]
        return self


class Station(Wallbox):
    """Hangs a car of the plant on the OCPP emulator."""

    def __init__(self, site, version, quirks):
        super().__init__("", site.bench.plant.now_s)
        url = f"ws://127.0.0.1:{site.port}"
        self.ocpp = OcppStation(url, "bay", "x", lambda: self.now_s, version, quirks=quirks)

    @property
    def pilot_a(self):
        return self.ocpp.outlets[1].limit_a

    def plug(self, car):
        self.ocpp.plug(Vehicle(phases=car.visit.phases), "04A1")
        super().plug(car)


@pytest.fixture
def site():
    with ExitStack() as stack:
        yield lambda *arguments, **keys: Site(stack, *arguments, **keys)


def said(result):
    return " | ".join([result.verdict, *result.causes])


def assert_only(result, *parts):
    assert (result.verdict, len(result.causes)) == ("failed", 1), said(result)
    assert all(part in result.causes[0] for part in parts), said(result)


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(("kind", "meter"), [*zip(CHARGERS, [*METERS, "shelly"], strict=True)])
def test_a_sound_site_passes_and_is_left_paused(site, kind, meter, phases):
    site = site(kind, meter, {"phases": ROTATED}).plug(phases=phases, reaction_s=2)
    result = site.result()
    assert said(result) == "ok"
    assert [(s.limit_a, s.accepted, s.drawn_a) for s in result.steps] == [
        (6, True, 6),
        (10, True, 10),
        (0, True, 0),
    ]
    (shown,) = result.steps[0].meters
    assert shown.change_a == {"L1": 6 * (phases == 3), "L2": 6, "L3": 6 * (phases == 3)}
    assert 2 <= shown.shown_s <= 14 and result.steps[2].car_s <= 14
    assert any("hides their order" in note for note in result.notes) == (phases == 3)
    assert site.bench.run(20).charger.pilot_a == 0


@pytest.mark.parametrize("kind", CHARGERS)
def test_a_swapped_phase_is_found(site, kind):
    result = site(kind, wired={"phases": ROTATED}).plug(phases=1).result()
    assert_only(result, "should load L1", "showed it on L2", "phase order")


@pytest.mark.parametrize(("meter", "phases"), [("shelly", 1), ("tasmota", 3), ("dsmr", 3)])
def test_a_reversed_clamp_is_found(site, meter, phases):
    result = site("go-e", meter).reverse_clamp(0).plug(phases=phases).result()
    assert_only(result, "clamp is reversed", "on L1 as")


@pytest.mark.parametrize(("kind", "late_s"), [("openevse", 6), ("go-e", 6), ("warp", 20)])
def test_a_late_meter_is_found_and_the_advice_mends_it(site, kind, late_s):
    result = site(kind).delay_meter(late_s).plug().result()
    assert_only(result, "late", "meter_lag_s")
    advised_s = int(result.causes[0].split()[-1])
    assert late_s <= advised_s <= late_s + 5
    assert said(site(kind, meter_lag_s=advised_s).delay_meter(late_s).plug().result()) == "ok"


def test_a_late_meter_is_found_behind_a_charger_that_seldom_reports(site):
    assert_only(site("mqtt").delay_meter(14).plug(reaction_s=2).result(), "meter_lag_s")


def test_a_slow_car_is_found_and_not_blamed_on_the_meter(site):
    assert_only(site("go-e").plug(reaction_s=9).result(), "reaction_s is 5")
    assert said(site("go-e", reaction_s=12).plug(reaction_s=9).result()) == "ok"


@pytest.mark.parametrize("kind", CHARGERS)
def test_a_charger_that_takes_no_command_is_found_and_never_raised(site, kind):
    site = site(kind, charger={"max_current_a": 16}).plug()
    site.bench.charger.read_only, site.bench.charger.watchdog_ma = True, None
    result = site.result()
    assert result.verdict == "failed" and "ignores its limit" in result.causes[0]
    assert [(step.limit_a, step.accepted) for step in result.steps] == [(0, False)]


@pytest.mark.parametrize("drawn_a", [16, 30])
def test_a_limit_that_is_echoed_but_not_kept_is_found_and_paused(site, drawn_a):
    site = site("go-e").plug(behaviour=Behaviour(offset_a=drawn_a - 6))
    site.start().run_until(lambda: site.said[-1:] == ["bay: 6 A"])
    before_h = site.bench.feeder.phases[None, 0].overload_h
    (result,) = site.finish()
    assert result.verdict == "failed" and f"at 6 A the car drew {drawn_a}.0 A" in result.causes[0]
    assert [step.limit_a for step in result.steps] == [6, 0] and site.bench.amperes == 0
    overload_s = (site.bench.feeder.phases[None, 0].overload_h - before_h) * 3600 / 10
    assert overload_s <= 3 * (drawn_a == 30)


@pytest.mark.parametrize("reversed_clamp", [False, True])
@pytest.mark.parametrize(("base_a", "limits_a"), [(16.5, [6, 8, 0]), (18, [6, 0]), (20, [])])
def test_it_stays_within_the_room(site, base_a, limits_a, reversed_clamp):
    site = site("go-e", "dsmr", {"phases": ["L1"]})
    site.bench.set_base_a(base_a)
    site.bench.charger.frc = 1
    result = site.reverse_clamp(0 if reversed_clamp else None).plug().result()
    assert [step.limit_a for step in result.steps] == limits_a
    assert site.bench.feeder.phases[None, 0].peak <= 25
    expected = "unknown" if not limits_a else "failed" if reversed_clamp else "ok"
    assert result.verdict == expected, said(result)


@pytest.mark.parametrize(
    "keys", [{"max_imbalance_a": 8}, {"primary": {"voltage": 2300, "max_current_a": 1.7}}]
)
def test_it_keeps_the_primary_and_the_limit_between_phases(site, keys):
    result = site("warp", None, metered=False, **keys).plug().result()
    assert [step.limit_a for step in result.steps] == [6, 8, 0]


def test_limits_without_a_meter_count_the_configured_load(site):
    level = {"id": "level", "max_current_a": 16, "base_current_a": 8}
    result = (
        site("warp", None, {"circuit": "level"}, metered=False, circuit=[level]).plug().result()
    )
    assert (result.verdict, [step.limit_a for step in result.steps]) == ("ok", [6, 8, 0])
    assert "no meter" in result.notes[0]
    assert "has room for 3.3 A" in said(
        site("warp", None, metered=False, base_load=5).plug().result()
    )


@pytest.mark.parametrize(
    ("upset", "expected"),
    [
        (lambda bench: bench.set_base_a(22), "ran out of room"),
        (lambda bench: setattr(bench.meter, "powered", False), "is silent"),
        (lambda bench: bench.unplug(), "unplugged"),
    ],
)
def test_it_pauses_when_it_cannot_go_on_safely(site, upset, expected):
    site = site("go-e").plug().start()
    upset(site.run_until(lambda: site.said[-1:] == ["bay: 10 A"]).bench)
    (result,) = site.finish()
    assert result.verdict == "unknown" and expected in said(result)
    assert site.bench.run(4).charger.pilot_a == 0


def test_a_charger_that_goes_silent_is_not_said_to_be_paused(site):
    site = site("go-e").plug().start()
    site.run_until(lambda: site.said[-1:] == ["bay: 10 A"]).bench.unreachable.add(
        site.bench.charger
    )
    assert "may still charge" in said(site.finish()[0])


@pytest.mark.parametrize("during", ["bay: 6 A", "bay: 10 A", "bay: pause"])
@pytest.mark.parametrize("base_a", [1, 12])
def test_another_load_that_switches_once_is_no_fault(site, during, base_a):
    site = site("go-e").plug(phases=1, reaction_s=3).start()
    site.run_until(lambda: site.said[-1:] == [during]).bench.set_base_a(base_a)
    assert said(site.finish()[0]) == "ok"


def test_a_car_that_needs_more_to_start_passes_and_a_full_one_proves_nothing(site):
    assert said(site("warp").plug(behaviour=Behaviour(start_a=8)).result()) == "ok"
    assert "unknown | the car drew nothing" in said(site("warp").plug(energy_kwh=0).result())


def test_a_charger_that_holds_its_car_back_ends_the_exercise_with_the_cause(site):
    site = site("warp").plug()
    site.bench.charger.other_slots_ma[6] = 0
    result = site.result()
    assert result.verdict == "unknown" and "NFC tag" in said(result)
    assert [step.limit_a for step in result.steps] == [6, 0]


def test_the_report_has_a_row_for_each_step(site, capsys):
    print_results([site("go-e", wired={"phases": ROTATED}).plug(phases=1, reaction_s=2).result()])
    title, _, first, _, pause, cause = capsys.readouterr().out.strip().splitlines()
    assert title == "Exercise of bay: failed" and "showed it on L2" in cause
    assert first.split()[:5] == ["6", "A", "yes", "6.0", "1.38"]
    assert "L1 +0.0 A, L2 -10.0 A, L3 +0.0 A, -2.30 kW" in pause


def test_a_meter_that_misses_the_car_or_has_the_wrong_scale_is_found(site):
    for factor, expected in [(0, "did not show the car"), (2, "200%"), (0.5, "50%")]:
        place = site("go-e", max_current_a=63).plug()
        measure = place.bench.meter.measure
        place.bench.meter.measure = lambda m=measure, f=factor: [5 + (a - 5) * f for a in m()]
        assert_only(place.result(), expected)


def test_a_charger_on_another_circuit_than_configured_is_found(site):
    level = {"id": "level", "max_current_a": 32, "meter": METERS["tasmota"]}
    result = site("go-e", wired={"circuit": "level"}, circuit=[level]).plug().result()
    assert_only(result, "the meter of level", "`circuit`")


def test_chargers_take_turns_and_an_empty_one_is_skipped(site):
    others = [{"id": name, "kind": "warp", "topic": name} for name in ("empty", "last")]
    site = site("go-e", others=others).plug().plug("last").start()
    site.run_until(lambda: site.said[-1:] == ["bay: 6 A"])
    peak_kw = []
    site.each_second = lambda: peak_kw.append(site.bench.plant.cars_kw)
    assert [each.verdict for each in site.finish()] == ["ok", "unknown", "ok"]
    assert max(peak_kw) == pytest.approx(6.9)


def test_an_abort_pauses_and_a_daemon_that_starts_ends_it(site):
    site = site("warp").plug().start()
    site.run_until(lambda: site.said[-1:] == ["bay: 10 A"]).exercise.abort()
    site.finish()
    assert site.bench.amperes == 0
    site.bench.publish("ampherd/garage/status", "{}")
    with pytest.raises(ServiceError, match="a daemon has started"):
        site.bench.run(4)


def test_a_native_meter_serves_too(site):
    site = site("go-e", None, wired={"phases": ROTATED}).plug(phases=1)

    def publish_load():
        currents_a = site.bench.garage.currents_a(None)
        load = {"power_kw": sum(currents_a) * 0.23, "current_a": currents_a}
        site.bench.publish("ampherd/garage/load", load)

    site.each_second = publish_load
    assert_only(site.result(), "showed it on L2")


def test_a_modbus_meter_serves_too(site):
    assert said(site("go-e", modbus(), meter_timeout_s=8).plug().result()) == "ok"
    wrong = site("go-e", modbus(), meter_timeout_s=8).reverse_clamp(1).plug()
    assert_only(wrong.result(), "on L2 as", "reversed")


def with_station(site, version, wired=(), **quirks):
    site = site("ocpp", wired=wired, meter_timeout_s=10).add_station(version, **quirks)
    each_second = site.plug(phases=1).each_second
    site.each_second = lambda: (each_second(), site.station.step(site.bench.plant.now_s))
    site.start().exercise.advance()
    site.station.ocpp.step()
    wait_for(lambda: site.exercise.hub.adapters[1].station("bay").offline_reason is None, "a login")
    return site


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_sound_station_passes_and_is_left_paused(site, version):
    site = with_station(site, version)
    (result,) = site.finish()
    assert said(result) == "ok" and [step.drawn_a for step in result.steps] == [6, 10, 0]
    site.station.now_s += 3600
    site.station.ocpp.step()
    assert site.station.pilot_a == 0


def test_a_charge_that_ends_at_a_station_meanwhile_is_printed(site):
    site = with_station(site, "1.6")
    site.run_until(lambda: site.said[-1:] == ["bay: 10 A"])
    vehicle = site.station.ocpp.outlets[1].vehicle
    vehicle.energy_kwh += 3
    site.station.ocpp.outlets[1].register_wh += 3000
    site.station.ocpp.unplug()
    assert "unplugged" in said(site.finish()[0])
    site.exercise.tell_unbilled_charges()
    assert site.said[-1].endswith(f"driver 04A1, {vehicle.energy_kwh:.2f} kWh")


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_station_whose_charge_began_under_the_daemon_is_exercised(site, version):
    """A second exercise knows as little of the first one's transaction."""
    site = with_station(site, version)
    site.run_until(lambda: site.said[-1:] == ["bay: 6 A"]).station.ocpp.close()
    site.stop().start().exercise.advance()
    assert said(site.finish()[0]) == "ok"


def test_a_station_on_the_wrong_phase_is_found(site):
    assert_only(with_station(site, "1.6", {"phases": ROTATED}).finish()[0], "showed it on L2")


def test_a_station_that_takes_no_profile_is_found(site):
    purposes = ("TxProfile", "TxDefaultProfile", "ChargePointMaxProfile")
    (result,) = with_station(site, "1.6", rejected_purposes=purposes).finish()
    assert result.verdict == "failed" and "ignores its limit" in result.causes[0]
