"""Bare ends of LSL and MQTT, each run as a process: `python -m benchmarks.speed.ends ROLE ...`.

Each says `ready`, works until its input closes, and then prints what it has received as JSON.
`perf_counter` is one clock for all processes of a computer.
"""

import json
import socket
import sys
import threading
import time
from itertools import count
from time import perf_counter

_PERIOD_S = 0.01
_PADDING = "x" * 170  # to the length of an intent


def mqtt_client(port):
    import paho.mqtt.client as mqtt

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", int(port))
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while not client.is_connected():
        client.loop()
    return client


def _paced():
    print("ready", flush=True)
    start = perf_counter()
    for step in count(1):
        time.sleep(max(0, start + step * _PERIOD_S - perf_counter()))
        yield


def subscribe(got, port, topic):
    client = mqtt_client(port)
    client.on_message = lambda _, __, m: got.append((perf_counter(), m.payload.decode()))
    client.on_subscribe = lambda *_: print("ready", flush=True)
    client.subscribe(topic)
    client.loop_forever()


def publish(_, port, topic):
    client = mqtt_client(port)  # with no thread of its own, paho writes at once
    for _ in _paced():
        client.publish(topic, f'{{"pad":"{_PADDING}","held":{perf_counter()}}}')


def push(_, name):
    import numpy as np
    import pylsl

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EMG", 64, 2000, "float32", name))
    block = np.ones((20, 64), np.float32)
    for _ in _paced():
        outlet.push_chunk(block, perf_counter())  # the stamp of the last sample


def pull(got, name):
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
    inlet.open_stream(30)
    print("ready", flush=True)
    received = 0
    while True:
        _, times = inlet.pull_chunk(1, 200, min_samples=1, as_numpy=True)
        arrived, received = perf_counter(), received + len(times)
        if len(times) and received % 20 == 0:
            got.append((arrived, float(times[-1])))


def broker(_, port):
    import asyncio

    from acqd.service.embedded_broker import EmbeddedBroker

    asyncio.run(EmbeddedBroker(int(port)).open())
    print("ready", flush=True)


if __name__ == "__main__":
    import os

    received = []
    role = globals()[sys.argv[1]]
    threading.Thread(target=role, args=(received, *sys.argv[2:]), daemon=True).start()
    sys.stdin.read()
    print(json.dumps(received[:]), flush=True)
    os._exit(0)
