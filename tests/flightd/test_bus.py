import math

import pytest

from flightd import topics
from flightd.bus import Bus
from flightd.topics import Event, Phase


def test_a_slow_reader_loses_its_oldest_messages_and_nobody_else_s():
    bus = Bus()
    slow, quick = bus.subscribe(topics.PHASE, size=2), bus.subscribe(topics.PHASE, size=9)
    for t in range(5):
        bus.publish(topics.PHASE, Phase(t, ""))
    assert ([m.t for _, m in slow.drain()], slow.dropped) == ([3, 4], 3)
    assert (len(quick.drain()), quick.dropped) == (5, 0)


def test_the_newest_value_and_its_age():
    bus = Bus()
    assert (bus.latest(topics.PHASE), bus.age(topics.PHASE, 5)) == (None, math.inf)
    bus.sink(topics.EVENT, topics.PHASE)(Phase(3, "a"))
    assert (bus.latest(topics.PHASE).text, bus.age(topics.PHASE, 5)) == ("a", 2)


def test_a_topic_takes_only_its_type():
    with pytest.raises(TypeError, match="carries Phase"):
        Bus().publish(topics.PHASE, Event(0, "", "", ""))
