"""The reference job as an ezmsg graph: acquire and record in one process, decide in another.

It is spared whatever acqd does besides: device clocks, gaps, waiting for the slowest stream,
sensor checks, gait events, status, and recording the decisions.
"""

import asyncio
import json
import os
import sys
from pathlib import Path

import ezmsg.core as ez
import numpy as np
from ezmsg.core.backend import GraphRunner
from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
from ezmsg.lsl.outlet import LSLOutletUnit
from ezmsg.sigproc.window import Window
from ezmsg.util.messages.axisarray import AxisArray

from benchmarks.speed.ends import mqtt_client
from benchmarks.speed.peers.window_features import KERNELS
from benchmarks.speed.tape import Tape

JOB = json.loads(sys.argv[1])
RATES, WIDTHS = {"emg": 2000, "imu": 240}, {"emg": 64, "imu": 48}
WINDOW_S, STEP_S, ORIGIN_S = 0.256, 0.01, 1000.0
LABELS = ("sit", "stand", "walk", "stair_ascent")


class Named(ez.Settings):
    sensor: str


class Source(ez.Unit):
    SETTINGS = Named
    OUTPUT = ez.OutputStream(AxisArray)

    @ez.publisher(OUTPUT)
    async def play(self):
        name = self.SETTINGS.sensor
        tape = Tape(JOB[name], Path(JOB["folder"], f"ezmsg-{name}.log"))
        early = JOB["link"] == "lsl"  # ezmsg-lsl stamps each sample one period late
        while True:
            values, first = await tape.take()
            axis = AxisArray.TimeAxis(fs=tape.rate, offset=ORIGIN_S + (first - early) / tape.rate)
            block = AxisArray(values, ["time", "ch"], {"time": axis}, key=name, stream_dim="time")
            yield self.OUTPUT, block


class Recorder(ez.Unit):
    """Raw bytes, made durable four times a second as acqd's are."""

    INPUT = ez.InputStream(AxisArray)

    async def initialize(self):
        self._waiting = []

    @ez.subscriber(INPUT)
    async def keep(self, block):
        self._waiting += [np.float64(block.axes["time"].offset).tobytes(), block.data.tobytes()]

    @ez.task
    async def write(self):
        def save(pieces):
            file.write(b"".join(pieces))
            os.fsync(file.fileno())

        with Path(JOB["folder"], "ezmsg.raw").open("wb", buffering=0) as file:  # noqa: ASYNC230
            while True:
                await asyncio.sleep(0.25)
                pieces, self._waiting = self._waiting, []
                await asyncio.to_thread(save, pieces)


class Decider(ez.Unit):
    """Features, LDA and MQTT in one unit, which saves two messages. The weights are random."""

    EMG = ez.InputStream(AxisArray)
    IMU = ez.InputStream(AxisArray)

    async def initialize(self):
        lengths = {name: round(WINDOW_S * rate) for name, rate in RATES.items()}
        make = KERNELS[JOB["kernels"]]
        self._features = {name: make(lengths[name], WIDTHS[name]) for name in RATES}
        self._imu = np.random.default_rng(0).normal(size=(lengths["imu"], WIDTHS["imu"]))
        self._weights = np.random.default_rng(0).normal(size=(1120, len(LABELS))) / 1e4
        self._client, self._sent = mqtt_client(JOB["port"]), 0

    @ez.subscriber(IMU)
    async def keep(self, block):
        self._imu = np.concatenate([self._imu, block.data])[-len(self._imu) :]

    @ez.subscriber(EMG)
    async def decide(self, window):
        parts = self._features["emg"](window.data), self._features["imu"](self._imu)
        scores = np.concatenate(parts) @ self._weights
        scores = np.exp(scores - scores.max())
        best, self._sent = scores.argmax(), self._sent + 1
        first = round((window.axes["time"].offset - ORIGIN_S) * RATES["emg"])
        intent = {"seq": self._sent, "label": LABELS[best], "sample": first + len(window.data) - 1}
        intent["confidence"] = float(scores[best] / scores.sum())
        self._client.publish(JOB["topic"], json.dumps(intent))
        if self._sent == 1:
            print("ready", flush=True)


def stream_name(sensor):
    return f"{JOB['topic']}.{sensor}"


def outlet(sensor):
    """Without `sync_blocking`, ezmsg's inlet gets one sample at a time, and is far slower."""
    name = stream_name(sensor)
    return LSLOutletUnit(
        stream_name=name, stream_type=sensor.upper(), assume_lsl_clock=True, sync_blocking=True
    )


class Acquisition(ez.Collection):
    EMG, IMU, RECORDER = Source(Named("emg")), Source(Named("imu")), Recorder()
    if JOB["link"] == "lsl":
        EMG_OUT, IMU_OUT = outlet("emg"), outlet("imu")

    def network(self):
        links = [(self.EMG.OUTPUT, self.RECORDER.INPUT), (self.IMU.OUTPUT, self.RECORDER.INPUT)]
        if JOB["link"] == "lsl":
            links.insert(0, (self.EMG.OUTPUT, self.EMG_OUT.INPUT_SIGNAL))
            links.insert(0, (self.IMU.OUTPUT, self.IMU_OUT.INPUT_SIGNAL))
        return links


def inlet(sensor):
    info = LSLInfo(name=stream_name(sensor))
    return LSLInletUnit(info=info, use_lsl_clock=True, processing_flags=0)


class Inference(ez.Collection):
    WINDOW = Window(window_dur=WINDOW_S, window_shift=STEP_S, zero_pad_until="none")
    DECIDER = Decider()
    if JOB["link"] == "lsl":
        EMG_IN, IMU_IN = inlet("emg"), inlet("imu")

    def network(self):
        links = [(self.WINDOW.OUTPUT_SIGNAL, self.DECIDER.EMG)]
        if JOB["link"] == "lsl":
            links.append((self.EMG_IN.OUTPUT_SIGNAL, self.WINDOW.INPUT_SIGNAL))
            links.append((self.IMU_IN.OUTPUT_SIGNAL, self.DECIDER.IMU))
        return links


def main():
    near, far = Acquisition(), Inference()
    own = [(near.EMG.OUTPUT, far.WINDOW.INPUT_SIGNAL), (near.IMU.OUTPUT, far.DECIDER.IMU)]
    runner = GraphRunner(
        components={"NEAR": near, "FAR": far},
        connections=own if JOB["link"] == "own" else [],
        process_components=[near, far],
        graph_address=("127.0.0.1", JOB["graph_port"]),
        auto_start=True,
    )
    runner.start()
    sys.stdin.read()
    runner.stop()


if __name__ == "__main__":
    main()
