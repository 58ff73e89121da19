import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from acqd.intent.freshness import Freshness


@given(
    offset=st.floats(-1e6, 1e6),
    drift=st.floats(-400e-6, 400e-6),
    freezes=st.lists(st.tuples(st.floats(0, 20), st.floats(0.3, 10)), max_size=3),
    seed=st.integers(0, 1000),
)
def test_a_message_never_seems_much_newer_than_it_is(offset, drift, freezes, seed):
    left = np.arange(0, 45, 0.02)
    arrived = left + np.random.default_rng(seed).exponential(0.001, len(left))
    for start, length in sorted(freezes):
        arrived[(arrived >= start) & (arrived < start + length)] = start + length
    arrived = np.maximum.accumulate(arrived) + 1e-5 * np.arange(len(left)) / 1000
    freshness = Freshness()
    judged = [
        freshness.sent_at("run", t * (1 + drift) + offset, a)
        for t, a in zip(left, arrived, strict=True)
    ]
    assert all(seems is None or seems < t + 0.06 for seems, t in zip(judged, left, strict=True))
    assert abs(judged[-1] - left[-1]) < 0.01


def test_a_backlog_that_is_all_we_ever_hear_is_not_believed():
    freshness = Freshness()
    judged = [freshness.sent_at("run", 0.02 * i, 500 + 0.001 * i) for i in range(1000)]
    assert judged == [None] * 1000


def test_a_restarted_sender_may_have_another_clock():
    freshness = Freshness()
    for i in range(20):
        freshness.sent_at("old", 9000 + 0.02 * i, 0.02 * i)
    judged = [freshness.sent_at("new", 0.02 * i, 5 + 0.02 * i) for i in range(20)]
    assert judged[0] is None
    assert abs(judged[-1] - 5.38) < 1e-6
