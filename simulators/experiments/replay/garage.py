"""From charging records to the visits and the site that a replay plays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import count
from random import Random
from typing import Self

from controller.control.aggregator import Setup
from controller.inputs.sessions import ChargeRecord
from controller.model.errors import InputError
from controller.model.fields import MAX_NAME_LENGTH, MAX_STAY_DAYS
from controller.model.history import PastStay
from controller.model.site import PHASES, Charger, Circuit, Transformer
from controller.model.time import DAY_S, HOUR_S
from simulators.experiments.replay.policy import Heard
from simulators.plant.behaviour import IDEAL, ordinary_behaviour
from simulators.plant.car import Car
from simulators.plant.feeder import BaseLoad, Feeder
from simulators.plant.meter import MeterBehaviour, ordinary_meter
from simulators.plant.plant import SERVED_WITHIN_KWH, Plant
from simulators.plant.virtual_time import Pace
from simulators.plant.visits import Visit

REACTION_S = 2.0
"""How long every car takes to follow a setpoint."""
_LONGEST_STAY_S = MAX_STAY_DAYS * DAY_S - 1
_MOST_ON_ONE_PHASE_A = 32
_LEAST_CURRENT_A = 6


@dataclass(frozen=True)
class Garage:
    """All that a policy is played against."""

    setup: Setup
    visits: list[Visit]
    """In order of arrival."""
    start_s: float
    history: list[PastStay]
    """Stays that had ended by the start."""
    impossible_sessions: int
    impossible_kwh: float
    """Recorded energy that the charger could not have given in the stay; no visit asks for it."""
    meter: MeterBehaviour | None = None
    """Set where the cars and the meter are ordinary ones, and not ideal."""
    heard: Heard = Heard.TRUTH

    @property
    def end_s(self) -> float:
        return max(visit.departure_s for visit in self.visits)

    def new_plant(self) -> Plant:
        setup = self.setup
        feeder = Feeder(setup.transformer, BaseLoad(setup.base_load_kw), Pace().reaction_s)
        return Plant(self.visits, feeder, setup.prices, self.start_s, timezone=setup.timezone)

    def with_capacity(self, capacity_kw: float) -> Self:
        blind_limit_kw = min(self.setup.transformer.blind_limit_kw, capacity_kw)
        return self._with_site(capacity_kw=capacity_kw, blind_limit_kw=blind_limit_kw)

    def at_any_rate(self) -> Self:
        """The same cars as native clients, which know no minimum, whole amperes or pause rules."""
        return self._with_site(charger=())

    def stating_nothing(self) -> Self:
        visits = [
            replace(each, states_nothing=True, stated_departure_s=None, stated_energy_kwh=None)
            for each in self.visits
        ]
        history = [replace(each, stated_departure_s=None, stated_kwh=None) for each in self.history]
        return replace(self, visits=visits, history=history, heard=Heard.NOTHING)

    def with_ordinary_devices(self, seed: int) -> Self:
        """A car keeps its behaviour whatever else is replayed. It wants only what it can take."""
        visits = [
            replace(visit, behaviour=ordinary_behaviour(Random(f"{seed} {visit.session}")))
            for visit in self.visits
        ]
        garage = replace(self, visits=visits, meter=ordinary_meter(Random(seed)))
        pairs = zip(visits, garage.with_ideal_devices().visits, strict=True)
        visits = [replace(visit, energy_kwh=ideal.energy_kwh) for visit, ideal in pairs]
        return replace(garage, visits=visits)

    def with_ideal_devices(self) -> Self:
        """The same cars, as fast as they really are, under a control that knows all their ways."""
        feeder, visits = self.new_plant().feeder, []
        for visit in self.visits:
            car = Car(visit, feeder.kw_per_a(visit.charger_id, visit.phases))
            car.nominal_volts = car.volts = feeder.volts
            max_kw = car.takes_kw(visit.max_kw)
            hours = max(visit.departure_s - visit.arrival_s - REACTION_S, 0) / HOUR_S
            energy_kwh = min(visit.energy_kwh, max_kw * hours)
            visits.append(replace(visit, max_kw=max_kw, energy_kwh=energy_kwh, behaviour=IDEAL))
        return replace(self, visits=visits, meter=None)

    def _with_site(self, **changes: object) -> Self:
        site = self.setup.transformer.model_copy(update=changes)
        return replace(self, setup=replace(self.setup, transformer=site))


def build_garage(
    setup: Setup,
    records: Iterable[ChargeRecord],
    start_s: float,
    max_kw: float,
    heard: Heard = Heard.TRUTH,
    whole_amperes: bool = False,
) -> Garage:
    """Records from before `start_s` become history. Nothing depends on a later record."""
    bays = _Bays(setup.transformer, max_kw, whole_amperes)
    visits: list[Visit] = []
    history: list[PastStay] = []
    sessions: set[str] = set()
    beyond_kwh = []
    for record in sorted(records, key=lambda record: record.arrival_s):
        if record.arrival_s < start_s:
            # When a car that is still there will leave is not known yet.
            if record.departure_s <= start_s:
                history.append(_past_stay(record, max_kw, heard))
            continue
        departure_s = min(record.departure_s, record.arrival_s + _LONGEST_STAY_S)
        charger_id = bays.occupy(record, departure_s)
        car_kw, phases = bays.car_at(charger_id)
        possible_kwh = car_kw * max(departure_s - record.arrival_s - REACTION_S, 0) / HOUR_S
        session = next(name for name in _variants(record.session) if name not in sessions)
        sessions.add(session)
        visit = Visit(
            charger_id=charger_id,
            session=session,
            arrival_s=record.arrival_s,
            departure_s=departure_s,
            energy_kwh=min(record.energy_kwh, possible_kwh),
            max_kw=car_kw,
            driver=_driver_name(record),
            phases=phases,
            reaction_s=REACTION_S,
        )
        visits.append(_as_heard(visit, record, heard))
        if record.energy_kwh > visit.energy_kwh + SERVED_WITHIN_KWH:
            beyond_kwh.append(record.energy_kwh - visit.energy_kwh)
    setup = replace(setup, transformer=bays.site(), reports=False)
    impossible = (len(beyond_kwh), sum(beyond_kwh, 0.0))
    garage = Garage(setup, visits, start_s, history, *impossible, heard=heard)
    return garage.stating_nothing() if heard is Heard.NOTHING else garage


def _past_stay(record: ChargeRecord, max_kw: float, heard: Heard) -> PastStay:
    stated_s = record.departure_s if heard is Heard.TRUTH else record.stated_departure_s
    return PastStay(
        arrival_s=record.arrival_s,
        departure_s=record.departure_s,
        energy_kwh=min(
            record.energy_kwh, max_kw * (record.departure_s - record.arrival_s) / HOUR_S
        ),
        max_kw=max_kw,
        who=_driver_name(record) or _charger_name(record),
        stated_departure_s=stated_s,
        stated_kwh=record.stated_energy_kwh if heard is Heard.STATED else None,
    )


def _charger_name(record: ChargeRecord) -> str:
    """Fit for a topic, as a live charger's name is."""
    name = record.charger_id or record.driver or "bay"
    return "".join(c if c.isprintable() and c not in "/+#" else "_" for c in _shortened(name))


def _driver_name(record: ChargeRecord) -> str | None:
    return _shortened(record.driver) if record.driver else None


def _shortened(name: str) -> str:
    return name[: MAX_NAME_LENGTH - 10]


def _variants(name: str) -> Iterable[str]:
    yield _shortened(name)
    yield from (f"{_shortened(name)} ({number})" for number in count(2))


def _as_heard(visit: Visit, record: ChargeRecord, heard: Heard) -> Visit:
    if heard is Heard.TRUTH:
        return visit
    departure_s, energy_kwh = record.stated_departure_s, record.stated_energy_kwh
    if departure_s is None or not 1 <= departure_s - visit.arrival_s <= _LONGEST_STAY_S:
        return replace(visit, states_nothing=True)
    if heard is Heard.STATED_DEPARTURE:
        return replace(visit, stated_departure_s=departure_s)
    return replace(visit, stated_departure_s=departure_s, stated_energy_kwh=energy_kwh)


class _Bays:
    """Gives each record a charger. One that finds its own in use gets a twin of it."""

    def __init__(self, site: Transformer, max_kw: float, whole_amperes: bool) -> None:
        self._site = site
        self._max_kw = max_kw
        self._whole_amperes = whole_amperes
        self._free_from_s: dict[str, float] = {}
        # The plant plays every charger as a native one, whatever its make.
        self._listed = {
            charger.id: Charger(**{key: getattr(charger, key) for key in Charger.model_fields})
            for charger in site.charger
        }
        self._most_a = min(math.floor(max_kw * 1000 / site.voltage + 0.05), 1000)
        if whole_amperes and self._most_a < _LEAST_CURRENT_A:
            raise InputError(
                f"--max-kw: {max_kw:g} kW is less than {_LEAST_CURRENT_A} A at {site.voltage:g} V; "
                "raise it, or leave out --whole-amperes"
            )

    def occupy(self, record: ChargeRecord, departure_s: float) -> str:
        own = _charger_name(record)
        name = next(
            name
            for name in _variants(own)
            if self._free_from_s.get(name, -math.inf) <= record.arrival_s
        )
        self._free_from_s[name] = departure_s
        if name not in self._listed and own in self._listed:
            self._listed[name] = self._listed[own].model_copy(update={"id": name})
        elif name not in self._listed and self._whole_amperes:
            site, in_turn = self._site, (PHASES * 2)[len(self._listed) % 3 :]
            self._listed[name] = Charger(
                id=name,
                phases=in_turn[: 1 if site.neutral else 2],
                voltage=None if site.neutral else site.voltage,
                max_current_a=self._most_a,
            )
        return name

    def car_at(self, charger_id: str) -> tuple[float, int]:
        """The highest rate in kW, and the phases drawn on."""
        charger = self._listed.get(charger_id)
        volts = (charger and charger.voltage) or self._site.voltage
        phases = 3 if self._max_kw * 1000 / volts > _MOST_ON_ONE_PHASE_A + 0.5 else 1
        if charger is None:
            return self._max_kw, phases
        phases = phases if len(charger.phases) == 3 else 1
        volts = charger.voltage or (self._site.phase_voltage if phases == 3 else volts)
        amperes = math.floor(self._max_kw * 1000 / volts / phases + 0.05)
        amperes = min(max(amperes, charger.min_current_a), charger.max_current_a)
        return amperes * volts * phases / 1000, phases

    def site(self) -> Transformer:
        # The plant has no meters on circuits; each carries its `base_current_a`.
        circuits = [
            Circuit(
                **{key: getattr(each, key) for key in Circuit.model_fields} | {"metered": False}
            )
            for each in self._site.circuit
        ]
        chargers = tuple(self._listed.values())
        return self._site.model_copy(update={"charger": chargers, "circuit": circuits})
