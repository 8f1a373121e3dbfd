"""A charger with one car plugged in. Usage: python charger.py [HOST [PORT]]; Ctrl-C unplugs."""

import json
import sys
import time
from datetime import UTC, datetime, timedelta

import paho.mqtt.client as mqtt

EV, session = "ampherd/garage/ev/bay-2", str(time.time_ns())
departure = (datetime.now(UTC) + timedelta(hours=2)).isoformat()
stay = {"session": session, "departure": departure, "energy_kwh": 21, "max_kw": 11}
offer = (0, 0, 0)  # kW, until when, and kW after that


def on_message(client, _userdata, message):
    global offer
    if message.topic == "ampherd/status":
        if message.payload == b"online":  # Also after every restart of the daemon.
            client.publish(f"{EV}/connect", json.dumps(stay), qos=1)
    elif (new := json.loads(message.payload))["session"] == session:
        offer = (new["power_kw"], time.monotonic() + new["valid_for_s"], new["fallback_kw"])


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.on_connect = lambda *_: client.subscribe([(f"{EV}/setpoint", 0), ("ampherd/status", 0)])
client.on_message = on_message
client.connect(sys.argv[1] if sys.argv[1:] else "127.0.0.1", *map(int, sys.argv[2:]))
client.loop_start()
try:
    while True:
        offer_kw, until, fallback_kw = offer
        power_kw = offer_kw if time.monotonic() < until else min(offer_kw, fallback_kw)
        print(f"drawing {power_kw:g} kW", flush=True)  # Set your hardware here.
        client.publish(f"{EV}/telemetry", json.dumps({"power_kw": power_kw}))
        time.sleep(1)
except KeyboardInterrupt:
    client.publish(f"{EV}/disconnect", json.dumps({"session": session}), qos=1).wait_for_publish(5)
