import numpy as np
import pytest

from acqd.lsl.inlet import Inlet, StreamLost
from acqd.lsl.outlet import Outlet
from acqd.lsl.search import find_named
from acqd.streams import Block, Channel, StreamSpec
from tests.harness import until


def joined(spec):
    outlet = Outlet(spec)
    inlet = Inlet(until(lambda: find_named(spec.name))[0])
    inlet.open()
    return outlet, inlet


def received(inlet, count):
    blocks = []
    while sum(len(block.times) for block in blocks) < count:
        blocks.append(until(lambda: inlet.pull(0.1)))
    return np.concatenate([b.times for b in blocks]), np.concatenate([b.values for b in blocks])


def test_samples_arrive_exactly_whatever_their_layout(rig):
    outlet, inlet = joined(StreamSpec(rig, 100, tuple(map(Channel, "abc"))))
    times, values = 1 + np.arange(300) / 97, np.random.default_rng(0).normal(size=(3, 300)).T
    for rows in (slice(1), slice(1, 1), slice(1, 300)):
        outlet.push(Block(rig, times[rows], values[rows]))
    got = received(inlet, 300)
    np.testing.assert_array_equal(got[0], times)
    np.testing.assert_array_equal(got[1], values.astype(np.float32))
    assert inlet.pull(0) is None
    assert inlet.offset() == 0
    with pytest.raises(ValueError, match="cannot take"):
        outlet.push(Block(rig, times[:2], values))
    del outlet
    with pytest.raises(StreamLost):
        until(lambda: inlet.pull(0.1))


def test_markers_arrive_in_order(rig):
    outlet, inlet = joined(StreamSpec.markers(rig))
    texts = ["", "µ", *map(str, range(100))]
    for time, text in enumerate(texts, 1):
        outlet.mark(time, text)
    assert received(inlet, len(texts))[1][:, 0].tolist() == texts
