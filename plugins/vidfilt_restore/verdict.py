"""Decides which of a frame's specks are dust, by what was found in the frames around it."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vidfilt import Plane
from vidfilt_restore.frames import LONGEST_HOLD
from vidfilt_restore.specks import CERTAIN, LIKELY, Speck

DIRTY = 0.3, 1.2  # certain specks in a frame: where likely ones begin to be mended, and where all are
# Unrest from which a speck may be the tip of something that moves; and from which it is, with a twin and without one,
# unless it is certain.
ATTACHED = 0.02, 0.08, 0.3
LEAP = 3.5  # a pace, in the speck's widths, beyond which three can line up by chance


class Suspect(NamedTuple):
    speck: Speck
    doubtful: bool  # seen from one side only, or beside motion, or with twins on both sides
    twins: list[tuple[int, Plane, Plane]]  # in each reference: its index, the moves to them, and their places


class Mover(NamedTuple):
    """A speck that lines up with its like in two other pictures."""

    speck: Speck
    pace: float

    def reaches(self, other: "Mover") -> bool:
        """Whether the two can be one thing, a picture apart."""
        slack = 3 + 0.25 * min(self.pace, other.pace)
        is_near = _apart(self.speck.centre, other.speck.centre) <= self.pace + 2 * slack
        return bool(is_near) and abs(other.pace - self.pace) <= slack and other.speck.contrast * self.speck.contrast > 0


class Found(NamedTuple):
    number: int  # the frame's index
    shown: range  # the frames that show the same picture
    suspects: Sequence[Suspect] = ()
    movers: Sequence[Mover] = ()


def dust_among(company: Sequence[Found], middle: int, strength: float) -> list[Speck]:
    """In clean footage, only what is beyond doubt. Where there is dust anyway, also what is likely."""
    own = company[middle]
    counts = [sum(_weight(s) for s in each.suspects) for each in company]
    dirt = float(np.interp(np.minimum(counts, 2 * DIRTY[1]).mean() * strength, DIRTY, (0, 1)))
    least = (1.5 * CERTAIN) ** (1 - dirt) * LIKELY**dirt / strength
    others = defaultdict(list)
    for each in company:
        for suspect in each.suspects if each.number not in own.shown else ():
            others[suspect.speck.centre].append(suspect.speck)

    def blinks(speck: Speck) -> bool:
        near = product(*(range(place - 1, place + 2) for place in speck.centre))
        return any(_alike(speck, each) for place in near for each in others.get((place[0], place[1]), ()))

    def travels(found: Found, mover: Mover) -> bool:
        """Four specks hardly line up by chance."""
        near = (
            each
            for each in company
            if each.number not in found.shown and abs(each.number - found.number) <= LONGEST_HOLD
        )
        return any(mover.reaches(other) for each in near for other in each.movers)

    def ends_a_path(suspect: Suspect) -> bool:
        """As a ball does where it bounces, or comes into view."""
        return any(
            ((_apart(places, mover.speck.centre) <= 3) & (_apart(moves, 0) <= 1.3 * mover.pace + 2)).any()
            and travels(company[index - company[0].number], mover)
            and not any(map(mover.reaches, own.movers))
            for index, moves, places in suspect.twins
            for mover in company[index - company[0].number].movers
        )

    likely = [s for s in own.suspects if s.speck.clarity > least and (dirt > 0.5 or not s.doubtful)]
    specks = [s.speck for s in likely if not ends_a_path(s)]
    if dirt > 0.5:
        leaping = (m for m in own.movers if m.pace > LEAP * len(m.speck.rows) ** 0.5 and m.speck.clarity > CERTAIN)
        specks += [mover.speck for mover in leaping if not travels(own, mover)]
    return [speck for speck in specks if not blinks(speck)]


def _weight(suspect: Suspect) -> float:
    """As a sign of dirt. Specks are much alike, so twins take nothing from it."""
    return float(suspect.speck.clarity > CERTAIN) * (1 if suspect.speck.unrest < ATTACHED[0] else 0.3)


def _alike(one: Speck, other: Speck) -> bool:
    return all(0.7 < ratio < 1.4 for ratio in (len(one.rows) / len(other.rows), one.contrast / other.contrast))


def _apart(one: ArrayLike, other: ArrayLike) -> np.ndarray:
    return np.asarray(np.abs(np.subtract(one, other)).max(axis=-1))
