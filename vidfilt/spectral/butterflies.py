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


def fft(read: Callable[[int], Number], indices: range, sign: int) -> Iterator[tuple[int, Number]]:
    """Yield (k, coefficient). Reading late and yielding early keeps few values in registers."""
    n = len(indices)
    if n == 1:
        yield 0, read(indices[0])
        return
    even = dict(fft(read, indices[::2], sign))
    for k, z in fft(read, indices[1::2], sign):
        e, o = even[k], _turn(z, sign * k / n)
        yield k, (e[0] + o[0], e[1] + o[1])
        yield k + n // 2, (e[0] - o[0], e[1] - o[1])


def rfft(read: Callable[[int], Vector], indices: range) -> list[Number]:
    """Coefficients 0 to n/2 of a real sequence."""
    n = len(indices)
    if n <= 2:
        x = [read(i) for i in indices]
        return [(v, v.code.zero) for v in (x if n == 1 else (x[0] + x[1], x[0] - x[1]))]
    even, odd = rfft(read, indices[::2]), rfft(read, indices[1::2])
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
