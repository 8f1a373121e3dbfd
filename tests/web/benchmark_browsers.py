"""How much do busy browsers delay setpoints? Run: python -m tests.web.benchmark_browsers

The real daemon has 200 cars on Mosquitto. A meter reading overloads the transformer, and the time
until the last of the 200 cuts arrives is taken: alone, and beside clients that ask for the
operator's data without a pause. The two alternate, so that both see the same machine.
"""

import http.client
import json
import multiprocessing
import re
import statistics
import tempfile
import threading
import time

from tests.support import DaemonProcess, Mosquitto, Probe, in_hours, wait_for, write_config

CARS = 200
CLIENTS = 32
ROUNDS = 20
GARAGE = "/api/transformers/garage"
PATHS = ("/api/site", GARAGE, f"{GARAGE}/plans", f"{GARAGE}/outlook", "/metrics", "/api/receipts")


def browse(port, busy, answers):
    def client():
        while True:
            busy.wait()
            connection = http.client.HTTPConnection("127.0.0.1", port)
            for path in PATHS:
                connection.request("GET", path, headers={"accept-encoding": "gzip"})
                connection.getresponse().read()
                answers.value += 1
            connection.close()

    for _ in range(CLIENTS):
        threading.Thread(target=client).start()


def wait_for_offers(mqtt, fits):
    """Returns when the last car got an offer that fits."""

    def latest_s():
        fitting = {
            message.topic: message.timestamp
            for message in reversed(mqtt.messages[:])
            if message.topic.endswith("/setpoint") and fits(json.loads(message.payload)["power_kw"])
        }
        time.sleep(0.1)
        return len(fitting) == CARS and max(fitting.values())

    return wait_for(latest_s, "the setpoints")


def time_a_cut(mqtt):
    mqtt.messages.clear()
    mqtt.send("load", {"power_kw": 0}, qos=0)
    wait_for_offers(mqtt, lambda kw: kw > 0)
    mqtt.messages.clear()
    sent_s = time.monotonic()
    mqtt.send("load", {"power_kw": 9000}, qos=0)
    time.sleep(0.3)
    return wait_for_offers(mqtt, lambda kw: kw == 0) - sent_s


def measure(mqtt, port):
    for n in range(CARS):
        wishes = {"departure": in_hours(12), "energy_kwh": 50, "immediate_kwh": 50, "max_kw": 11}
        mqtt.send(f"ev/bay-{n}/connect", {"session": "s", **wishes})
    spawning = multiprocessing.get_context("spawn")
    busy, answers = spawning.Event(), spawning.Value("i", 0)
    browsers = spawning.Process(target=browse, args=[port, busy, answers], daemon=True)
    browsers.start()
    time_a_cut(mqtt)
    times_s = {False: [], True: []}
    for is_busy in [False, True] * ROUNDS:
        busy.set() if is_busy else busy.clear()
        time.sleep(0.3 if is_busy else 2)
        times_s[is_busy].append(time_a_cut(mqtt))
    browsers.kill()
    for name, each in zip(("alone", f"{CLIENTS} clients"), times_s.values(), strict=True):
        print(f"{name}: median {statistics.median(each):.3f} s, worst {max(each):.3f} s")
    print(f"{answers.value} requests answered")


def main():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(folder) as broker:
        keys = "reaction_s = 0.1\ncharger_timeout_s = 3600"
        config = write_config(folder, broker, keys, capacity_kw=3000)
        with DaemonProcess(config) as daemon, Probe(broker.port) as mqtt:
            log = daemon.wait_until_connected().log()
            measure(mqtt, int(re.search(r"http://127.0.0.1:(\d+)", log)[1]))


if __name__ == "__main__":
    main()
