from acqd.lsl import feed as feed_module
from acqd.lsl.feed import Feed
from acqd.lsl.network import now
from acqd.lsl.outlet import Outlet
from acqd.streams import StreamSpec
from tests.harness import until


def test_a_feed_with_a_steady_pulse_misses_nothing(rig, monkeypatch):
    monkeypatch.setattr(feed_module, "_TICK_S", 0.04)  # it would give up after a second
    pulse, sent, heard = Outlet(StreamSpec.markers(f"{rig}.health")), [], []
    feed = Feed(pulse.spec.name, lambda block: heard.extend(block.values[:, 0]))

    def beat():
        sent.append(str(len(sent)))
        pulse.mark(now(), sent[-1])
        return len(sent) > 200

    try:
        until(lambda: feed.open)
        until(beat)
        until(lambda: sent[-1] in heard)
    finally:
        feed.close()
    assert heard == sent
