"""Exact times, and the repair of those that cannot be right."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from vidfilt.core.frame import Format

_FINEST = 2_000_000  # ticks in a second. MP4 keeps the length of a frame in 32 bits.
_JUMP = Fraction(1)  # seconds. A step back of more than this is a clock that started again.


def fraction(value: Any) -> Fraction | None:
    """From either of PyAV's kinds of rational. None if it is unset."""
    return Fraction(value.numerator, value.denominator) if value and value.denominator else None


def clock(time: Fraction) -> str:
    minutes, milliseconds = divmod(max(round(time * 1000), 0), 60_000)
    return (f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)) + f":{milliseconds / 1000:06.3f}"


def time_base(format: Format) -> Fraction:
    """A tick that counts the source's timestamps exactly and, as far as it can, the rate and milliseconds too."""
    source: Fraction | None = getattr(format.origin, "time_base", None)
    ticks = 1
    for wanted in (source.denominator if source else 1, format.rate.numerator, 1000):
        if math.lcm(ticks, wanted) <= _FINEST:
            ticks = math.lcm(ticks, wanted)
    return Fraction(1, ticks if ticks >= 1000 else 90_000)


class Timeline:
    """Makes times rise. Those that already do are left alone."""

    def __init__(self, period: Fraction, label: str, warn: Callable[[str], None]) -> None:
        self._period, self._label, self._warn = period, label, warn
        self._offset = Fraction(0)
        self._last: Fraction | None = None
        self.repaired = False

    def place(self, time: Fraction | None) -> Fraction:
        last = self._last
        if time is None:
            time = Fraction(0) if last is None else last + self._period
        elif last is not None and (time := time + self._offset) <= last:
            if not self.repaired:
                self.repaired = True
                self._warn(f"timestamps in {self._label} repeat or go back, first at {clock(last)}. They are repaired.")
            if last - time > max(_JUMP, 4 * self._period):
                self._offset += last + self._period - time
                time = last + self._period
            else:
                time = last + self._period / 2  # short steps let the true times catch up
        self._last = time
        return time
