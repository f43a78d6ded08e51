"""A change of light between two frames, as smooth fields of offset and gain."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vidfilt import Plane, kernel, new_plane
from vidfilt_restore.frames import reduced

Vector = NDArray[np.float64]

DEGREE = 6
CELL = 8
# Each term is a Legendre polynomial down the picture, times one across it, times a power of the pixel's tone.
TERMS = np.array(
    [(power, i, j) for power, most in enumerate((DEGREE, 4, 0)) for i in range(most + 1) for j in range(most + 1 - i)]
)
_STIFFNESS = 0.02 * (1 + TERMS[:, 1] + TERMS[:, 2]) + 0.05 * TERMS[:, 0]  # holds terms that few cells speak for


class Change(NamedTuple):
    terms: Vector
    gram: Vector  # terms @ gram @ terms is the mean square of what they do to this picture
    mean: float = 0  # and what they do to its mean


NO_CHANGE = Change(np.zeros(len(TERMS)), np.zeros((len(TERMS), len(TERMS))))


def change(before: Plane, after: Plane, drift: Vector) -> Change:
    """Fit the difference between two aligned planes. Cells that disagree with the rest, or within, count little.

    `drift` is the share of the height and width by which the picture has moved: what has come in is not compared.
    """
    cell = max(1, min(CELL, min(after.shape) // 12))
    difference = after - before
    steps = reduced(difference, cell, cell)
    unrest = (reduced(np.square(difference), cell, cell) - np.square(steps)).clip(0).ravel().astype(np.float64)
    if np.abs(steps).max() < 0.5:  # as in the colour of black-and-white film
        return NO_CHANGE
    powers = (reduced(before + after, cell, cell).ravel() / 256 - 1) ** np.arange(3)[:, None]
    design = _places(*steps.shape) * powers[TERMS[:, 0]]
    wanted = steps.ravel().astype(np.float64)
    usual = np.median(unrest) + 1
    trust = usual / (usual + unrest * (1 + unrest / (16 * usual)))
    sources = [(np.arange(size) + 0.5) / size + move for size, move in zip(steps.shape, drift, strict=True)]
    shared = [np.abs(each - 0.5) < 0.5 - 0.25 / len(each) for each in sources]
    trust = trust * (np.outer(*shared).ravel() + 1e-6)
    # The first fit would bend to a tear, and the others follow it. So what is far from the usual starts out doubted.
    misfit = np.square(wanted - np.median(wanted))
    misfit *= misfit > 50 * np.median(misfit) + 400
    for _ in range(3):
        weights = trust / np.square(1 + misfit / (16 * np.median(misfit) + 0.1))
        weighted = design * (weights / weights.mean())
        terms = np.linalg.solve(weighted @ design.T + np.diag(_STIFFNESS), weighted @ wanted)
        misfit = np.square(wanted - terms @ design)
    if np.quantile(misfit, 0.7) > 0.7 * np.quantile(np.square(wanted), 0.7):  # it explains too little to be light
        return NO_CHANGE
    return Change(terms, weighted @ design.T / len(wanted), float((terms @ design).mean()))


def relit(plane: Plane, terms: Vector, black: float | None, peak: float) -> Plane:
    """A plane with a change applied. Black stays, and so do bars and masks."""
    grids = np.zeros((3, DEGREE + 1, DEGREE + 1), np.float32)
    grids[tuple(TERMS.T)] = terms
    down, across = (_polynomials(size) for size in plane.shape)
    floor = np.float32(-1e6 if black is None else black)
    apply(
        plane,
        down.T @ grids[0],
        down.T @ grids[1],
        grids[2, 0, 0],
        across,
        floor,
        np.float32(peak),
        result := new_plane(plane.shape),
    )
    return result


@kernel
def apply(
    plane: Plane, offsets: Plane, gains: Plane, bend: np.float32, across: Plane, black: np.float32, peak: np.float32,
    result: Plane,
) -> None:  # fmt: skip
    """`offsets` and `gains` hold, for each row, the weights of the polynomials `across`."""
    f = np.float32
    for y in range(plane.shape[0]):
        row, out = plane[y], result[y]
        for x in range(plane.shape[1]):
            offset, gain, value = f(0), f(0), row[x]
            for n in range(DEGREE + 1):
                offset += offsets[y, n] * across[n, x]
                gain += gains[y, n] * across[n, x]
            tone = value * f(1 / 128) - f(1)
            tone += f(0.5 / 128) * (offset + tone * (gain + tone * bend))  # changes were fitted halfway between frames
            move = (offset + tone * (gain + tone * bend)) * min(max((value - black) * f(0.25), f(0)), f(1))
            out[x] = min(max(value + move, min(value, black)), max(value, peak))


def sizes(terms: Vector, gram: Vector) -> Vector:
    """The root mean square of each row's change, in code values."""
    return np.asarray(np.sqrt(((terms @ gram) * terms).sum(axis=-1).clip(0)))


@lru_cache(maxsize=16)
def _polynomials(size: int) -> Plane:
    return np.polynomial.legendre.legvander((2 * np.arange(size) + 1) / size - 1, DEGREE).T.astype(np.float32, "C")


@lru_cache(maxsize=8)
def _places(rows: int, columns: int) -> Vector:
    down, across = _polynomials(rows)[TERMS[:, 1]], _polynomials(columns)[TERMS[:, 2]]
    return np.asarray(down[:, :, None] * across[:, None, :], np.float64).reshape(len(TERMS), -1)
