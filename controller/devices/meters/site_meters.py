"""All meters of one transformer as one source of readings, however each is reached."""

import math
import threading
from collections.abc import Callable
from functools import partial

import structlog

from controller.config.transformer import TransformerConfig
from controller.devices.meters import meter_of, polled_meter_of
from controller.devices.meters.meter import BaseMeter, Meter, Sample
from controller.devices.meters.poller import Poller
from controller.devices.payloads import DeviceCommand
from controller.model.errors import Refused
from controller.model.events import LoadReading
from controller.model.time import Clock, Now
from controller.mqtt.native.adapter import MESSAGES_PER_S
from controller.mqtt.transport.connection import Handler, Message
from controller.mqtt.transport.throttle import Throttle

log = structlog.get_logger()

_ASK_OVER_MQTT_S = 2.0
_BURST = 200
_PASSING_FAULT_S = 10.0


class SiteMeters:
    """Call `subscribe` once, `poll` every second or oftener, and `close` at the end.

    `take` gets each reading with its topic or address, and `refuse` each unreadable message. Both
    run on network threads.
    """

    def __init__(
        self,
        site: TransformerConfig,
        clock: Clock,
        take: Callable[[str, LoadReading], None],
        refuse: Callable[[str, Refused], None] = lambda topic, refusal: None,
    ) -> None:
        self._site = site
        self._clock = clock
        self._take = take
        self._refuse = refuse
        self._lock = threading.Lock()
        self._messages = Throttle(MESSAGES_PER_S, _BURST)
        self._log_lines = Throttle(per_s=1 / 60, burst=1)
        self._on_broker: list[Meter] = []
        self._pollers: list[Poller] = []
        for circuit_id, config in site.meters():
            if config.is_polled:
                meter = polled_meter_of(config, site, circuit_id)
                deliver = partial(self._take_poll, meter, meter.location)
                self._pollers.append(Poller(meter, clock, deliver))
            else:
                self._on_broker.append(meter_of(config, site, circuit_id))
        self._asked_s = -math.inf
        self._read_s: dict[BaseMeter, float] = {}
        self._faults: dict[BaseMeter, str] = {}
        """The last cause of a failure since the meter's last reading."""

    def subscribe(self, subscribe: Callable[[str, Handler], None]) -> None:
        for meter in self._on_broker:
            for topic in meter.topics():
                subscribe(topic, partial(self._hear, meter))

    def poll(self, now: Now) -> list[DeviceCommand]:
        """Starts the polls that are due. The caller publishes the commands, which poll the rest."""
        for poller in self._pollers:
            self._read_s.setdefault(poller.meter, now.steady_s)
            poller.poll_if_due(now)
        if now.steady_s - self._asked_s < _ASK_OVER_MQTT_S:
            return []
        self._asked_s = now.steady_s
        return [command for meter in self._on_broker for command in meter.poll()]

    def wait_until_idle(self, timeout_s: float) -> bool:
        """Waits for the polls under way. For simulations, whose clock must not move meanwhile."""
        return all(poller.wait_until_idle(timeout_s) for poller in self._pollers)

    def close(self) -> None:
        for poller in self._pollers:
            poller.close()

    def problem(self, now: Now) -> str | None:
        """Names each meter that has given no reading for a while, where the cause is known."""
        sentences, timeout_s = [], self._site.meter_timeout_s
        for meter in (*self._on_broker, *(poller.meter for poller in self._pollers)):
            silent_s = now.steady_s - self._read_s.get(meter, -math.inf)
            cause = self._faults.get(meter)
            if cause is None and meter.config.is_polled and math.inf > silent_s > timeout_s:
                cause = meter.setup_hint
            if cause and silent_s >= min(_PASSING_FAULT_S, timeout_s):
                circuit = meter.circuit_id
                name = "The main meter" if circuit is None else f"The meter of circuit {circuit}"
                sentences.append(f"{name} gives no usable reading: {cause}.")
        return " ".join(sentences) or None

    def _hear(self, meter: Meter, message: Message) -> None:
        if message.retained:
            return
        try:
            with self._lock:
                now = self._clock.now()
                if not self._messages.allows(message.topic, now.steady_s):
                    raise Refused(
                        f"rate: more than {MESSAGES_PER_S} messages a second on this topic"
                    )
                reading = meter.reading(message.topic, message.payload, now)
        except Refused as refusal:
            self._faults[meter] = f"{message.topic}: {refusal}"
            self._refuse(message.topic, refusal)
        else:
            if reading is not None:
                self._pass_on(meter, message.topic, reading)

    def _take_poll(self, meter: BaseMeter, location: str, result: Sample | Refused) -> None:
        try:
            if isinstance(result, Refused):
                raise result
            reading = meter.checked_reading(result)
        except Refused as refusal:
            self._faults[meter] = f"{location}: {refusal}"
            with self._lock:
                is_logged = self._log_lines.allows(location, self._clock.now().steady_s)
            if is_logged:
                log.warning("a meter could not be read", meter=location, cause=str(refusal))
        else:
            self._pass_on(meter, location, reading)

    def _pass_on(self, meter: BaseMeter, source: str, reading: LoadReading) -> None:
        self._read_s[meter] = self._clock.now().steady_s
        self._faults.pop(meter, None)
        self._take(source, reading)
