"""The vector loops along one row that `loops.gather_rows` is made of. numba's own run out of registers."""

from collections.abc import Sequence
from typing import Any

from numba import types

from vidfilt import Emitter, routine
from vidfilt_refine.loops import FAR, LANES, NEAR, OWN


def _blurred(values: Sequence[Any]) -> Any:
    return (values[0] + values[4]) * float(FAR) + (values[1] + values[3]) * float(NEAR) + values[2] * float(OWN)


def _compare(code: Emitter, first: Any, count: Any, *rows: Any) -> None:
    """From rows of (here, there), square the difference into the last of five, and blur down those into a line."""
    here, there, *squares, line = (code.at(each.data, first) for each in rows)
    with code.across(count) as x:
        code.prefetch(code.at(code.at(there, x), count))  # the next row
        difference = code.load(code.at(here, x)) - code.load(code.at(there, x))
        values = [*(code.load(code.at(each, x)) for each in squares[:4]), difference * difference]
        code.store(code.at(squares[4], x), 0, values[4])
        code.store(code.at(line, x), 2, _blurred(values))


def _weigh(code: Emitter, first: Any, count: Any, y: Any, tolerances: Any, sums: Any, *rows: Any) -> None:
    """Blur along the line, and add the neighbour to row `y` of the sums."""
    line, here, there, noisy, shares, roots = (code.at(each.data, first) for each in rows)
    limits, totals = (
        [code.element(planes, y.type(n), y, first)[0] for n in range(number)]
        for planes, number in ((tolerances, 2), (sums, 5))
    )
    with code.across(count) as x:

        def read(row: Any) -> Any:
            return code.load(code.at(row, x))

        code.prefetch(code.at(code.at(noisy, x), count))
        mismatch, other, share = _blurred([code.load(code.at(line, x), n) for n in range(5)]), read(there), read(shares)
        strict, loose = (limit / (limit + mismatch) for limit in map(read, limits))
        code.store(code.at(roots, x), 0, loose)
        strict, loose, removed = strict * strict * share, loose * loose * share, read(noisy) - other
        terms = strict, strict * removed, loose, loose * removed, loose * (other - read(here))
        for total, term in zip(totals, terms, strict=True):
            code.store(code.at(total, x), 0, read(total) + term)


compare, compare_singly = (routine(lanes, types.void)(_compare) for lanes in (LANES, 1))
weigh, weigh_singly = (routine(lanes, types.void)(_weigh) for lanes in (LANES, 1))
