"""Hands the sound and subtitles of a pipe or a URL to each output."""

import threading
from collections import deque
from fractions import Fraction
from typing import Any

from vidfilt.media.read.source import packet_time


class Taps:
    """Holds the other streams' packets, from an input that is read once, until each output has taken them."""

    def __init__(self) -> None:
        self._early: deque[Any] | None = deque()  # read before the outputs were set up
        self._queues: list[deque[Any]] = []
        self._lock = threading.Lock()  # after a look ahead, the input is being read while outputs are set up

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self) -> deque[Any]:
        with self._lock:
            self._queues.append(queue := deque(self._early or ()))
        return queue

    def put(self, packet: Any) -> None:
        with self._lock:
            for each in self._queues if self._early is None else [self._early, *self._queues]:
                each.append(packet)

    def forget(self, before: Fraction) -> None:
        with self._lock:
            while self._early and (packet_time(self._early[0]) or 0) < before:
                self._early.popleft()

    def seal(self) -> None:
        self._early = None
