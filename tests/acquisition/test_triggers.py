import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acqd.acquisition.triggers import Triggers, TriggerSettings
from acqd.errors import UserError
from acqd.settings import validate
from acqd.streams import Block, Channel, StreamSpec

SPECS = [StreamSpec("lab.daq", 1000, (Channel("other"), Channel("daq_fz")))]


def fired(signal, cuts=(), **tables):
    settings = {name: TriggerSettings(channel="fz", **table) for name, table in tables.items()}
    triggers = Triggers("lab", "daq", settings, SPECS)
    values = np.column_stack([np.zeros(len(signal)), signal]).astype(np.float32)
    found = []
    for rows in np.split(np.arange(len(signal)), sorted(cuts)):
        assert triggers.push(Block("lab.elsewhere", rows / 1000, values[rows])) is None
        if block := triggers.push(Block("lab.daq", rows / 1000, values[rows])):
            assert block.stream == "lab.triggers"
            found += zip(np.rint(block.times * 1000).tolist(), block.values[:, 0], strict=True)
    return found


def test_seat_off_and_seat_on_come_in_order_at_their_samples():
    force = [600] * 300 + [0] * 500 + [600] * 200
    assert fired(force, on={"threshold": 50}, off={"threshold": 50, "edge": "falling"}) == [
        (300, "daq:off"),
        (800, "daq:on"),
    ]


def test_hysteresis_ignores_chatter_at_the_threshold():
    signal = [0, 2.6, 2.4, 2.6, np.nan, 2.6, 1.9, 2.6]
    assert fired(signal, t={"threshold": 2.5, "dead_time_ms": 0}) == [(1, "daq:t"), (7, "daq:t")]
    assert len(fired(signal, t={"threshold": 2.5, "dead_time_ms": 0, "hysteresis": 0})) == 3


def test_a_ringing_knock_of_either_sign_fires_once():
    ring = -5 * np.cos(np.arange(80) * 0.7) * np.exp(-np.arange(80) / 30)
    signal = np.concatenate([np.zeros(10), ring, np.zeros(200), -ring])
    knock = {"threshold": 1, "edge": "magnitude"}
    assert fired(signal, knock=knock) == [(10, "daq:knock"), (290, "daq:knock")]


@given(st.lists(st.sampled_from([0, 0.9, 2, np.nan]), max_size=60), st.lists(st.integers(0, 60)))
def test_blocks_never_change_the_markers(signal, cuts):
    table = {"threshold": 1, "dead_time_ms": 3.5}
    assert fired(signal, cuts, t=table) == fired(signal, t=table)


def test_mistakes_are_named():
    with pytest.raises(UserError, match=r"triggers\.t\.channel.*Did you mean daq_fz"):
        Triggers("lab", "daq", {"t": TriggerSettings(channel="daq_fx", threshold=1)}, SPECS)
    with pytest.raises(UserError, match="never fire"):
        validate(TriggerSettings, {"channel": "a", "threshold": -1, "edge": "magnitude"}, "file")
