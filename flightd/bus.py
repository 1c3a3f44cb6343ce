"""The typed bus. Publishing never blocks, and a slow reader delays nobody."""

import asyncio
import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from drivers.vehicle import Publish
from estimation.state import Stamped

_M = TypeVar("_M", bound=Stamped)
_Keep = Callable[[Stamped], Stamped]


@dataclass(frozen=True, eq=False)
class Topic(Generic[_M]):
    name: str
    type: type[_M]


class Subscription:
    """A bounded queue. When it is full the oldest message is dropped, and counted."""

    def __init__(self, size: int, keep: _Keep) -> None:
        self.dropped = 0
        self._keep = keep
        self._queue: deque[tuple[Topic[Any], Stamped]] = deque(maxlen=size)
        self._filled = asyncio.Event()

    async def get(self) -> Stamped:
        """The oldest message, when there is one."""
        while not self._queue:
            self._filled.clear()
            await self._filled.wait()
        return self._queue.popleft()[1]

    def drain(self) -> list[tuple[Topic[Any], Stamped]]:
        """All that is waiting, each with its topic."""
        waiting = list(self._queue)
        self._queue.clear()
        return waiting

    def _put(self, topic: Topic[Any], message: Stamped) -> None:
        self.dropped += len(self._queue) == self._queue.maxlen
        self._queue.append((topic, self._keep(message)))
        self._filled.set()


class Bus:
    """For use on the event loop's thread only."""

    def __init__(self) -> None:
        self._latest: dict[Topic[Any], Stamped] = {}
        self._subscriptions: defaultdict[Topic[Any], list[Subscription]] = defaultdict(list)

    def publish(self, topic: Topic[_M], message: _M) -> None:
        if not isinstance(message, topic.type):
            raise TypeError(f"{topic.name} carries {topic.type.__name__}, not {type(message).__name__}")
        self._latest[topic] = message
        for subscription in self._subscriptions[topic]:
            subscription._put(topic, message)

    def latest(self, topic: Topic[_M]) -> _M | None:
        return cast(_M | None, self._latest.get(topic))

    def age(self, topic: Topic[Any], now: float) -> float:
        """Seconds since the newest message was measured; infinite if there is none."""
        return now - self._latest[topic].t if topic in self._latest else math.inf

    def subscribe(
        self, *topics: Topic[Any], size: int, keep: _Keep = lambda message: message
    ) -> Subscription:
        """One queue for these topics, in the order of publication. With size 1 the newest wins.

        `keep` can cut a large message down before it is queued.
        """
        subscription = Subscription(size, keep)
        for topic in topics:
            self._subscriptions[topic].append(subscription)
        return subscription

    def sink(self, *topics: Topic[Any]) -> Publish:
        """For code that knows no bus: a function that publishes each message on the topic of its type."""
        by_type = {topic.type: topic for topic in topics}
        return lambda message: self.publish(by_type[type(message)], message)
