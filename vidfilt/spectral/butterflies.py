"""Straight-line transforms across vectors, for lengths that are powers of two. None is normalised."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add

from vidfilt.native.vectors import Vector

Number = tuple[Vector, ...]  # (real,) or (real, imaginary)


def _turn(z: Number, turns: float) -> Number:
    w = cmath.exp(2j * cmath.pi * turns)
    return z[0] * w.real - z[1] * w.imag, z[0] * w.imag + z[1] * w.real


def _butterfly(even: Number, odd: Number, turns: float) -> tuple[Number, Number]:
    odd = _turn(odd, turns)
    return (even[0] + odd[0], even[1] + odd[1]), (even[0] - odd[0], even[1] - odd[1])


def _finish(part: Number, length: int) -> None:
    """A part of a transform that fills the registers is to be done before the next is read."""
    if length >= 16:
        part[0].code._fence()


def fft(read: Callable[[int], Number], indices: range, sign: int) -> Iterator[tuple[int, Number]]:
    """Yield (k, coefficient), by radix 4. Reading late and yielding early keeps few values in registers."""
    n = len(indices)
    if n <= 2:
        yield from enumerate([read(indices[0])] if n == 1 else _butterfly(read(indices[0]), read(indices[1]), 0))
        return
    quarters = []
    for first in range(4):
        quarters.append(dict(fft(read, indices[first::4], sign)))
        _finish(quarters[-1][0], n)
    for k in range(n // 4):
        even, odd = (_butterfly(quarters[first][k], quarters[first + 2][k], 2 * sign * k / n) for first in (0, 1))
        for place, e, o in zip((k, k + n // 4), even, odd, strict=True):
            yield from zip((place, place + n // 2), _butterfly(e, o, sign * place / n), strict=True)


def rfft(read: Callable[[int], Vector], indices: range) -> list[Number]:
    """Coefficients 0 to n/2 of a real sequence."""
    n = len(indices)
    if n <= 2:
        x = [read(i) for i in indices]
        return [(v, v.code.zero) for v in (x if n == 1 else (x[0] + x[1], x[0] - x[1]))]
    even = rfft(read, indices[::2])
    _finish(even[0], n)
    odd = rfft(read, indices[1::2])
    _finish(odd[0], n)
    result: dict[int, Number] = {}
    for k in range(n // 4 + 1):
        e, o = even[k], _turn(odd[k], -k / n)
        result[n // 2 - k] = e[0] - o[0], o[1] - e[1]
        result[k] = e[0] + o[0], e[1] + o[1]
    return [result[k] for k in sorted(result)]


def irfft(z: Sequence[Number]) -> Iterator[tuple[int, Vector]]:
    """Yield (t, sample) of the real sequence with these coefficients."""
    n = 2 * (len(z) - 1)
    if n <= 2:
        yield from enumerate([z[0][0]] if n == 0 else [z[0][0] + z[1][0], z[0][0] - z[1][0]])
        return
    pairs = [(z[k], z[n // 2 - k]) for k in range(n // 4)]
    middle, zero = z[n // 4], z[0][0].code.zero
    even: list[Number] = [(p[0] + q[0], p[1] - q[1]) for p, q in pairs]
    even.append((middle[0] * 2.0, zero))
    odd = [_turn((p[0] - q[0], p[1] + q[1]), k / n) for k, (p, q) in enumerate(pairs)]
    odd.append((middle[1] * -2.0, zero))
    for parity, half in enumerate((even, odd)):
        for t, sample in irfft(half):
            yield 2 * t + parity, sample


def cosine(x: Sequence[Vector], sign: int) -> Iterator[tuple[int, Vector]]:
    """DCT-II (sign -1) or its inverse, scaled like the DFT: each way multiplies energy by n."""
    n = len(x)

    def basis(k: int, t: int) -> float:
        return math.sqrt(2) * math.cos(math.pi * k * (t + 0.5) / n) if k else 1.0

    for i in range(n):
        yield i, reduce(add, (v * (basis(i, j) if sign < 0 else basis(j, i)) for j, v in enumerate(x)))
