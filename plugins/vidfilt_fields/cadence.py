"""Tells, from the distances between fields, which of them belong to one picture.

Each way of making video claims that certain distances are equal, or in a certain order. The reading is the run of
such ways that breaks the fewest claims, with a price on each change. A still picture or a held drawing breaks none,
so whatever held before it carries on.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from vidfilt_fields.distances import Distances

Kind = Literal["progressive", "interlaced", "telecined"]

CYCLE = 5  # frames of video for four of film: AA BB BC CD DD
CHANGE = 2.0  # the price of a change of cadence, in frames that fit not at all
HABIT = 0.004  # the price, each frame, of not being what was expected: it only settles ties
JUMP = 0.5  # how much cheaper a change is for each unit by which the picture's motion leaps, in logarithms
SLACK = 0.1  # what compression and aliasing may add to the distance between two fields of one picture
MISMATCH = 0.3  # and how much more shows that they are not
ALIASED = 0.5  # the most that this counts, for fine lines that move up or down do the same
REPEAT = 1.2  # how much less than its partner a field must change, in logarithms, to be a repeat
UNEVEN = 0.45  # the most that uneven motion counts against interlacing


class Way(NamedTuple):
    name: Literal["progressive", "interlaced", "shifted", "telecined"]  # shifted: each picture straddles two frames
    first: int = 0  # the field that is shown first: 0 for the top
    phase: int = 0  # of the frame with index 0, in the cycle

    @property
    def kind(self) -> Kind:
        return "progressive" if self.name == "shifted" else self.name


class Reading(NamedTuple):
    """What one frame is made of."""

    kind: Kind
    first: int  # the field that is shown first: 0 for the top
    whole: bool  # its fields are one picture
    joins: bool  # its first field and the second of the frame before are one picture
    moves: bool  # there was something to tell by
    change: float  # from the frame before, as a logarithm


def read(
    measured: Sequence[Distances | None], start: int, expected: Kind, first: int, fixed_order: bool = False
) -> list[Reading]:
    """A reading for each frame from index `start` on. Where the picture does not tell, it is what was expected."""
    ways = [Way("progressive", first)]
    for order in [first] if fixed_order else [first, 1 - first]:
        ways += [Way("interlaced", order), Way("shifted", order), *(Way("telecined", order, n) for n in range(CYCLE))]
    habits = HABIT * np.array([(way.kind != expected) + (way.first != first) + (way.name == "shifted") for way in ways])
    costs = [_costs(each, index % CYCLE, tuple(ways)) for index, each in enumerate(measured, start)]
    path = _cheapest(np.array(costs) + habits, _prices(measured))
    readings = []
    for place, (each, state) in enumerate(zip(measured, path, strict=True)):
        way = ways[state]
        step = (start + place + way.phase) % CYCLE
        whole = way.name == "progressive" or (way.name == "telecined" and step not in (2, 3))
        joins = way.name == "shifted" or (way.name == "telecined" and step >= 2)
        # An edit parts two fields, whether or not it breaks the cadence.
        joins &= each is not None and place > 0 and path[place - 1] == state and _may_join(each, way.first)
        change = np.inf if each is None else max(each.tops, each.bottoms)
        readings.append(Reading(way.kind, way.first, whole, joins, bool(np.ptp(costs[place]) > 0.1), change))
    return readings


def _may_join(each: Distances, first: int) -> bool:
    return (each.top_back, each.bottom_back)[first] < each.within + 0.4 + each.doubt


@lru_cache(maxsize=256)  # a frame is read again with each cycle near it
def _costs(each: Distances | None, index: int, ways: tuple[Way, ...]) -> np.ndarray:
    """How badly each way fits one frame, up to 1."""
    if each is None:
        return np.zeros(len(ways))
    own = each.within
    spread = max(each[:3]) - min(each[:3])

    def unmatched(pair: float, other: float, between: float) -> float:
        """If a field is of one picture with a second, it is as far from a third as the second is."""
        excess = math.log((math.exp(pair) + math.exp(between)) / (math.exp(other) + math.exp(min(pair, each.noise))))
        return min(max(0.0, excess - each.doubt - SLACK) / MISMATCH, ALIASED)

    def broken(*claims: float) -> float:
        return sum(max(0.0, by - each.doubt) for by in claims) / (spread + 0.2)

    def cost(way: Way) -> float:
        near, far = (each.bottom_back, each.top_back) if way.first else (each.top_back, each.bottom_back)
        firsts, seconds = (each.bottoms, each.tops) if way.first else (each.tops, each.bottoms)
        step, lopsided = (index + way.phase) % CYCLE, abs(firsts - seconds) - each.doubt
        if way.name == "interlaced":  # motion is seldom even, so its steps count for little
            return min(UNEVEN, broken(abs(own - near), lopsided)) + broken(
                near - far, own - far, near - own - abs(far - near)
            )
        if way.name == "progressive" or (way.name == "telecined" and step < 2):
            # Fine lines that move up or down can bring the frames' fields nearer than its own, but both alike.
            uneven = abs(near - far)
            apart = max(0.0, uneven - each.doubt - SLACK) / (2 * MISMATCH)
            return max(apart, broken(uneven, min(own - min(near, far), uneven), lopsided)) + unmatched(
                own, near, seconds
            )
        joined = unmatched(near, own, seconds)
        if way.name == "shifted":
            return joined + broken(near - own, own - far, lopsided)
        if step == 2:
            return joined + broken(near - own, abs(own - far), firsts - seconds - each.doubt)
        if step == 3:
            return joined + broken(near - own, near - far)
        return joined + broken(abs(own - near), own - far, seconds - firsts - each.doubt)

    def proof(way: Way) -> float:
        """A field that comes twice is the mark of pulldown, even where the film itself is combed."""
        step = (index + way.phase) % CYCLE
        if way.name != "telecined" or step not in (2, 4):
            return 0.0
        lead = each.bottoms - each.tops if (step == 2) != way.first else each.tops - each.bottoms
        return min(max(lead - each.doubt - REPEAT, 0.0) * 2, CHANGE)

    return np.array([min(1.0, cost(way)) - proof(way) for way in ways])


def _prices(measured: Sequence[Distances | None]) -> list[float]:
    """Edits lie where both fields leap."""
    leaps = [-np.inf if each is None else min(each.tops, each.bottoms) for each in measured]
    motions = [-np.inf if each is None else max(each.tops, each.bottoms) for each in measured]
    prices = []
    for place, leap in enumerate(leaps):
        around = max(motions[max(place - 1, 0) : place] + motions[place + 1 : place + 2], default=-np.inf)
        prices.append(CHANGE - (min(max(JUMP * (leap - around), -0.2), 1.0) if np.isfinite(leap + around) else 0.0))
    return prices


def _cheapest(costs: np.ndarray, prices: Sequence[float]) -> list[int]:
    """Viterbi's path. The frame at a change pays the price alone, for its distances reach across the edit."""
    totals, origins = costs[0], []
    states = np.arange(costs.shape[1])
    for cost, price in zip(costs[1:], prices[1:], strict=True):
        best = int(totals.argmin())
        staying, changing = totals + cost, totals[best] + price
        origins.append(np.where(staying <= changing, states, best))
        totals = np.minimum(staying, changing)
    path = [int(totals.argmin())]
    for origin in reversed(origins):
        path.append(int(origin[path[-1]]))
    return path[::-1]
