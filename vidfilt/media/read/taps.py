"""Hands the sound and subtitles of a pipe or a URL to each output."""

from collections import deque
from fractions import Fraction
from typing import Any

from vidfilt.media.read.source import packet_time


class Taps:
    """Holds the other streams' packets, from an input that is read once, until each output has taken them."""

    def __init__(self) -> None:
        self._early: deque[Any] | None = deque()  # read before the outputs were set up
        self._queues: list[deque[Any]] = []

    def __bool__(self) -> bool:
        return bool(self._queues)

    def add(self) -> deque[Any]:
        self._queues.append(deque(self._early or ()))
        return self._queues[-1]

    def put(self, packet: Any) -> None:
        for each in self._queues if self._early is None else [self._early, *self._queues]:
            each.append(packet)

    def forget(self, before: Fraction) -> None:
        while self._early and (packet_time(self._early[0]) or 0) < before:
            self._early.popleft()

    def seal(self) -> None:
        self._early = None
