"""Keeps frames within a number of bytes."""

import threading
from collections import Counter, OrderedDict
from dataclasses import is_dataclass

import numpy as np

from vidfilt.core.frame import Frame, without_floats

_ENTRY_BYTES = 2048  # about what a frame's own objects take
_DEEPEST = 8  # levels of a note that are searched for arrays

Block = tuple[int, int]  # an array's id and size


class FrameCache:
    """Forgets what was used longest ago. Stages pass planes and notes on, so what frames share counts once."""

    def __init__(self, limit: int) -> None:
        self.limit, self.size = limit, 0
        self._entries: OrderedDict[tuple[str, int], tuple[Frame, set[Block]]] = OrderedDict()
        self._users: Counter[Block] = Counter()
        self._lock = threading.Lock()

    def __contains__(self, place: tuple[str, int]) -> bool:
        return place in self._entries

    def get(self, key: str, index: int) -> Frame | None:
        with self._lock:
            if (key, index) not in self._entries:
                return None
            self._entries.move_to_end((key, index))
            return without_floats(self._entries[key, index][0])

    def put(self, key: str, frame: Frame) -> None:
        blocks = _blocks(frame)
        with self._lock:
            if (key, frame.index) in self._entries:
                return
            self._entries[key, frame.index] = without_floats(frame), blocks
            self.size += _ENTRY_BYTES + sum(block[1] for block in blocks if block not in self._users)
            self._users.update(blocks)
            while self.size > self.limit:
                self._forget_oldest()

    def clear(self) -> None:
        with self._lock:
            while self._entries:
                self._forget_oldest()

    def _forget_oldest(self) -> None:
        _, (_, blocks) = self._entries.popitem(last=False)
        self.size -= _ENTRY_BYTES
        for block in blocks:
            self._users[block] -= 1
            if not self._users[block]:
                del self._users[block]
                self.size -= block[1]


def _blocks(frame: Frame) -> set[Block]:
    blocks: set[Block] = set()
    waiting: list[tuple[object, int]] = [(each, _DEEPEST) for each in (*frame.samples, frame.alpha, dict(frame.notes))]
    while waiting:
        value, depth = waiting.pop()
        if isinstance(value, np.ndarray):
            whole = value.base if isinstance(value.base, np.ndarray) else value  # a view keeps all of it alive
            blocks.add((id(whole), whole.nbytes))
        elif depth:
            value = getattr(value, "__dict__", {}) if is_dataclass(value) else value
            parts = value.values() if isinstance(value, dict) else value if isinstance(value, (tuple, list)) else ()
            waiting += [(part, depth - 1) for part in parts if type(part) not in (float, int)]
    return blocks
