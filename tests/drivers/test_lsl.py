import asyncio

import numpy as np
import pylsl
import pytest

from acqd.drivers import Channel, DeviceError, UserError
from acqd.drivers.lsl import Lsl, LslSettings
from tests.harness import until
from tests.rigs import Service, inlet, pull, write_config


def outlet(name, source_id="one", form="int16"):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "EMG", 2, 100, form, source_id))


def opened(**settings):
    return asyncio.run(Lsl("other", LslSettings(**settings)).open())


def test_someone_elses_samples_keep_their_values_and_times(tmp_path, rig):
    theirs = outlet(f"{rig} o'brien")
    tables = f'[devices.other]\ndriver = "lsl"\nstream = "{rig} o\'brien"\n'
    tables += "channels = ['a', 'b']\nkind = 'emg'\nunit = 'uV'\n"
    with Service("run", "-c", write_config(tmp_path, rig, tables)), inlet(f"{rig}.other") as ours:
        sent = {}

        def arrived():
            time = pylsl.local_clock()
            if time - max(sent.values(), default=0) > 0.01:
                sent[len(sent)] = time
                theirs.push_sample([len(sent) - 1, -7], time)
            return ours.samples_available() >= 30

        until(arrived)
        times, values = pull(ours, 30)
        assert ours.info().get_channel_units() == ["uV", "uV"]
    assert set(values[:, 1]) == {-7}
    np.testing.assert_allclose(times, [sent[int(n)] for n in values[:, 0]], rtol=0, atol=1e-9)


def test_two_streams_of_one_name_are_refused_and_listed(rig):
    both = outlet(rig, "first"), outlet(rig, "second")
    with pytest.raises(UserError, match="source_id") as refused:
        opened(stream=rig)
    assert "'first'" in str(refused.value)
    assert "'second'" in str(refused.value)
    (spec,) = opened(stream=rig, source_id="second", channels=("a", "b"), kind="emg")
    assert spec.channels == (Channel("a", "", "emg"), Channel("b", "", "emg"))
    del both


def test_a_missing_stream_is_named_with_the_ports_to_open(rig):
    with pytest.raises(DeviceError, match=f"named {rig}.*UDP port 16571"):
        opened(stream=rig)
