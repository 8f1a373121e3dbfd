"""The live aggregator against a plant in virtual time, with no broker and no threads."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from controller.control.aggregator import Aggregator, Command, Setup
from controller.model.commands import Reason, Setpoint
from controller.model.errors import Refused
from controller.model.site import Transformer
from controller.model.time import Now
from controller.mqtt.native.messages import INBOUND
from controller.planning.live import PlanRequest, solve
from simulators.plant.car import Payload
from simulators.plant.plant import Message, Plant

MESSAGE_KINDS = {pattern.split("/")[-1]: kind for pattern, (kind, _) in INBOUND.items()}
_WHILE_WAKING_S = 60.0
"""An attempt to wake a car holds room. Real chargers answer it sooner than `quiet_s`."""
_OBEYED = (
    "session",
    "sequence",
    "power_kw",
    "current_a",
    "valid_for_s",
    "fallback_kw",
    "fallback_a",
)


@dataclass(frozen=True)
class Pace:
    """Devices report every `quiet_s`, and `reaction_s` after anything has changed."""

    quiet_s: float = 300.0
    reaction_s: float = 5.0

    def fit(self, site: Transformer) -> Transformer:
        """The site with time-outs that suit this pace."""
        return site.model_copy(
            update={
                "reaction_s": self.reaction_s,
                "meter_lag_s": 0.0,
                "meter_timeout_s": 3 * self.quiet_s,
                "charger_timeout_s": 3 * self.quiet_s,
                "setpoint_valid_s": 9 * self.quiet_s,
            }
        )


def setpoint_payload(setpoint: Setpoint) -> Payload:
    """The fields that a car reads."""
    return {name: getattr(setpoint, name) for name in _OBEYED}


class VirtualSite:
    """Messages arrive, and plans are made, in no time."""

    def __init__(self, setup: Setup, plant: Plant, pace: Pace | None = None) -> None:
        self.plant = plant
        self.pace = pace or Pace()
        self.aggregator = Aggregator(
            replace(
                setup,
                transformer=self.pace.fit(setup.transformer),
                options=setup.options.model_copy(update={"gather_s": 0.0}),
            )
        )
        self.refused = 0
        self._offers: dict[str, tuple[str, float]] = {}
        self._has_changed = False
        self.listeners: list[Callable[[Command], None]] = []

    @property
    def now(self) -> Now:
        return Now(self.plant.now_s, self.plant.now_s)

    def run(self, until_s: float = float("inf")) -> None:
        """Until then, or until the last car has left."""
        plant = self.plant
        plant.advance(plant.now_s)
        while True:
            changed = self.exchange()
            if plant.now_s >= until_s or plant.is_finished:
                return
            plant.advance(min(until_s, self._next_exchange_s(changed)))

    def exchange(self) -> bool:
        """All but idle cars report, and the aggregator answers. True if some offer has changed."""
        plant = self.plant
        for message in plant.take_comings_and_goings():
            self.deliver(message)
        woken = self._being_woken()
        for name, client in plant.clients.items():
            is_due = client.due_s(0.0) <= plant.now_s + 1e-6
            is_quiet = client.has_nothing_new(self.pace.quiet_s, plant.now_s)
            if is_due and (name in woken or not is_quiet):
                self.deliver(("telemetry", name, client.telemetry_payload(plant.now_s)))
        if self.aggregator.setup.transformer.metered:
            self.deliver(plant.meter_reading())
        return self.step()

    def deliver(self, message: Message) -> None:
        kind, subject, payload = message
        try:
            event = MESSAGE_KINDS[kind].model_validate(payload).event(subject)
            self.aggregator.apply(event, self.now)
        except (Refused, ValueError):
            self.refused += 1

    def step(self) -> bool:
        now, aggregator, self._has_changed = self.now, self.aggregator, False
        # Planning first spares the cars a setpoint from a plan that is about to be replaced.
        while (request := aggregator.plan_request(now)) is not None:
            self._carry_out(request)
        aggregator.needs_step = True
        while aggregator.needs_step:
            for command in aggregator.step(now):
                self._carry_out(command)
        return self._has_changed

    def _carry_out(self, command: Command) -> None:
        if isinstance(command, PlanRequest):
            self.aggregator.apply(solve(command), self.now)
        elif isinstance(command, Setpoint) and command.charger_id in self.plant.cars:
            car, offer = self.plant.cars[command.charger_id], (command.session, command.power_kw)
            self._has_changed |= offer != self._offers.get(command.charger_id, (offer[0], 0.0))
            self._offers[command.charger_id] = offer
            car.take_setpoint(setpoint_payload(command), self.plant.now_s)
        for listener in self.listeners:
            listener(command)

    def _being_woken(self) -> set[str]:
        """Also those whose attempt gets only a part of the room that it asks for."""
        return {
            name
            for name, stay in self.aggregator.stays.items()
            if stay.reason is Reason.WAKING
            or (stay.reason is Reason.LIMIT and stay.offers.kw and stay.acceptance.is_idle)
        }

    def _next_exchange_s(self, changed: bool) -> float:
        now_s, pace = self.plant.now_s, self.pace
        if changed:
            return now_s + pace.reaction_s
        periods_s = (pace.quiet_s, self.aggregator.setup.options.slot_s)
        routine_s = min((now_s // period_s + 1) * period_s for period_s in periods_s)
        if self._being_woken():
            routine_s = min(routine_s, now_s + _WHILE_WAKING_S)
        return min(routine_s, max(self.plant.next_change_s(), now_s + 1e-3))
