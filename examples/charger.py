"""A charger with one car plugged in. Ctrl-C unplugs.

Usage: python charger.py [HOST [PORT [USERNAME [PASSWORD]]]]; or put the password in MQTT_PASSWORD.
"""

import json
import os
import sys
import time
from datetime import UTC, datetime, timedelta

import paho.mqtt.client as mqtt

EV, session = "ampherd/garage/ev/bay-2", str(time.time_ns())
departure = (datetime.now(UTC) + timedelta(hours=2)).isoformat()
stay = {"session": session, "departure": departure, "energy_kwh": 21, "max_kw": 11}
offer = (0, 0, 0)  # kW, until when, and kW after that
refusals = []


def on_connect(client, _userdata, _flags, reason, _properties):
    if reason.is_failure:
        refusals.append(f"the broker refused the login ({reason}); give a username and a password")
    topics = (f"{EV}/setpoint", "ampherd/status", "ampherd/garage/error")
    client.subscribe([(topic, 0) for topic in topics])


def on_message(client, _userdata, message):
    global offer
    if message.topic.endswith("/error"):
        if (error := json.loads(message.payload))["topic"].startswith(f"{EV}/"):
            print(f"{error['topic']}: {error['message']}", file=sys.stderr)
    elif message.topic == "ampherd/status":
        if message.payload == b"online":  # Also after every restart of the daemon.
            client.publish(f"{EV}/connect", json.dumps(stay), qos=1)
    elif (new := json.loads(message.payload))["session"] == session:
        offer = (new["power_kw"], time.monotonic() + new["valid_for_s"], new["fallback_kw"])


defaults = ["127.0.0.1", 1883, None, os.environ.get("MQTT_PASSWORD")]
host, port, username, password = sys.argv[1:5] + defaults[len(sys.argv) - 1 :]
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
client.username_pw_set(username, password)
client.on_connect, client.on_message = on_connect, on_message
try:
    client.connect(host, int(port))
except OSError as error:
    sys.exit(f"no broker answers at {host}:{port}: {error}")
client.loop_start()
try:
    while not refusals:
        offer_kw, until, fallback_kw = offer
        power_kw = offer_kw if time.monotonic() < until else min(offer_kw, fallback_kw)
        waiting = "" if until else ", as no setpoint has come yet"
        print(f"drawing {power_kw:g} kW{waiting}", flush=True)  # Set your hardware here.
        client.publish(f"{EV}/telemetry", json.dumps({"power_kw": power_kw}))
        time.sleep(1)
    sys.exit(refusals[0])
except KeyboardInterrupt:
    client.publish(f"{EV}/disconnect", json.dumps({"session": session}), qos=1).wait_for_publish(5)
