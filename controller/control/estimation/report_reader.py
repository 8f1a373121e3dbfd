"""What a car draws, from reports that may lack currents, or say zero while it charges."""

from controller.control.estimation.car_timeline import STARTING_S, CarTimeline
from controller.control.estimation.counter_rate import CounterRate
from controller.control.estimation.measurement import (
    DRAWING_KW,
    HIGHEST_VOLTAGE,
    NO_DRAW,
    STANDBY_KW,
    Measurement,
    PhaseObserver,
    measure,
)
from controller.model.events import Telemetry


class ReportReader:
    """For one car. It reads the timeline, and never changes it. Times are steady."""

    def __init__(self, timeline: CarTimeline) -> None:
        self._timeline, self._offers = timeline, timeline.offers
        self._counter_rate = CounterRate()
        self._phases = PhaseObserver()

    @property
    def counted_kw(self) -> float | None:
        """What the energy counter shows, while that contradicts the reported power."""
        return self._counter_rate.kw

    def power_kw(self, event: Telemetry, booked_kwh: float, at_s: float) -> tuple[float, bool]:
        """The power, and whether it was measured or only follows from the counter."""
        offers, connection = self._offers, self._timeline.connection
        power_kw = max(event.power_kw, 0.0)
        is_idle = max(offers.kw, offers.held_kw) > 0 and power_kw <= DRAWING_KW
        # Where it was paused since its last report, it may have drawn before that.
        lowest_kw = min(offers.kw, offers.lowest_kw(self._timeline.heard_s, at_s))
        counted_kw = self._counter_rate.observe(
            booked_kwh, at_s, is_idle=is_idle and lowest_kw > STANDBY_KW
        )
        if not is_idle:
            return power_kw, True
        if event.current_a and connection.kw_per_a and max(event.current_a) > 2:
            wires = connection.live_wires
            total_a = sum(event.current_a[:wires]) * (wires if len(event.current_a) == 1 else 1)
            return total_a * connection.kw_per_a / wires, True
        return (power_kw, True) if counted_kw is None else (min(counted_kw, offers.kw), False)

    def phases(
        self, event: Telemetry, power_kw: float, volts: float, at_s: float
    ) -> tuple[int, bool]:
        """The phases that the report shows, and whether the car will surely use no more."""
        offers = self._offers
        offered_a = max(offers.kw, offers.held_kw) * self._timeline.connection.a_per_kw
        return self._phases.observe(
            power_kw, event.current_a, offered_a, volts, offers.switched_s, at_s
        )

    def measurement(
        self,
        event: Telemetry,
        power_kw: float,
        at_s: float,
        *,
        is_measured: bool,
        phases_known: bool,
        has_line_to_line: bool,
    ) -> Measurement:
        timeline, offers, connection = self._timeline, self._offers, self._timeline.connection
        latest_a = max(offers.kw, timeline.uncontrolled_kw) * connection.a_per_kw
        offered_a = max(latest_a, offers.held_kw * connection.a_per_kw)
        is_balanced = phases_known and at_s - offers.switched_s > STARTING_S
        seen = measure(
            power_kw,
            event.current_a,
            (latest_a, offered_a),
            connection,
            # A load between two phases keeps the meter from showing a high voltage.
            HIGHEST_VOLTAGE if has_line_to_line else timeline.voltage_ratio,
            is_balanced=is_balanced or connection.live_wires == 1,
        )
        if is_measured:
            return seen
        offered = (offered_a / connection.a_per_kw, offered_a, offered_a, offered_a)
        return seen._replace(low=NO_DRAW, high=offered)
