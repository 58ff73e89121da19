"""The things that go wrong on a bad day. Each returns once its cause has been taken away."""

import time
from contextlib import suppress

import psutil

from tests.harness import until

NI_OVERFLOW = -200279


def unplugged_device(day):
    device = day.random.choice(day.devices)
    device.unplug()
    time.sleep(day.random.uniform(0.5, 3))
    device.plug()


def silent_device(day):
    device = day.random.choice(day.devices)
    device.mute()
    time.sleep(day.random.uniform(0.5, 3))
    device.plug()


def corrupt_bytes(day):
    for _ in range(day.random.randint(1, 10)):
        day.shank.corrupt()
        time.sleep(0.05)


def ni_overflow(day):
    day.card.cards.fail(NI_OVERFLOW)


def killed_worker(day):
    day.service.child("inference").kill()


def frozen_worker(day):
    _freeze(day.service.child("inference"), day.random.uniform(0.5, 10))


def restarted_broker(day):
    day.broker.stop()
    time.sleep(day.random.uniform(0, 2))
    day.broker.start()


def frozen_broker(day):
    _freeze(psutil.Process(day.broker.process.pid), day.random.uniform(0.5, 5))


def full_disk(day):
    filler, said = day.disk / "filler", len(day.service.lines)
    with suppress(OSError), filler.open("wb", buffering=0) as file:
        while True:
            file.write(bytes(1 << 20))
    until(lambda: "cannot be written" in "".join(day.service.lines[said:]))  # the alarm
    time.sleep(day.random.uniform(0, 5))
    filler.unlink()


def stepped_wall_clock(day):
    staged = day.wall_clock.with_suffix(".new")
    staged.write_text(f"{day.random.choice((-1, 1)) * day.random.randint(60, 7200):+d}\n")
    staged.replace(day.wall_clock)
    time.sleep(1.5)  # libfaketime looks once a second


def _freeze(process, seconds):
    process.suspend()
    time.sleep(seconds)
    with suppress(psutil.NoSuchProcess):  # the supervisor has replaced it
        process.resume()


FAULTS = (
    unplugged_device,
    silent_device,
    corrupt_bytes,
    ni_overflow,
    killed_worker,
    frozen_worker,
    restarted_broker,
    frozen_broker,
    full_disk,
    stepped_wall_clock,
)
