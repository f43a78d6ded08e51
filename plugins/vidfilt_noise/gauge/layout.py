"""Splits the levels read at a grid of sites into a curve by brightness and a map by place.

The curve carries a reading to the pixels between the sites, which in a large picture lie far apart.
"""

import numpy as np

from vidfilt import Plane
from vidfilt_noise.ranks import median

KNOTS = 17
ROUNDS = 4
STIFFNESS = 6.0  # a bend in the curve weighs as much as this many sites
SCATTER = 0.15  # in log variance: readings of even noise differ by about this much
FAINT = 0.03  # of the mean level. Below it, one level is as good as another


def curve_and_map(levels: Plane, brightness: Plane) -> tuple[Plane, Plane, Plane]:
    """Brightnesses, the factor at each, and the map. At a site, the two factors give its level over the mean."""
    shares = levels / levels.mean()
    logs = np.log(shares + FAINT)
    knots = np.linspace(brightness.min(), brightness.max() + 1e-3, KNOTS)
    nearness = np.maximum(0, 1 - np.abs(brightness[..., None] - knots) / (knots[1] - knots[0]))
    # Only how neighbours differ tells of brightness: two sources in one picture differ in everything.
    shades, rises = (
        np.concatenate([np.diff(each, axis=axis).reshape(-1, *each.shape[2:]) for axis in (0, 1)])
        for each in (nearness, logs)
    )
    slopes, bends = np.diff(np.eye(KNOTS), axis=0), np.diff(np.eye(KNOTS), 2, axis=0)
    prior = STIFFNESS * bends.T @ bends + 0.5 * slopes.T @ slopes + 1e-3 * np.eye(KNOTS)
    curve = np.zeros(KNOTS)
    for _ in range(ROUNDS):
        weighted = shades.T / (1 + np.square((rises - shades @ curve) / 0.3))  # a source's edge has little say
        curve = np.linalg.solve(np.einsum("in,nj->ij", weighted, shades) + prior, np.einsum("in,n", weighted, rises))
    factors = np.exp(curve) / np.exp(nearness @ curve).mean()
    places = np.log(shares / (nearness @ factors) + 1e-6)
    odd = places - median(places)
    places = np.exp(places - odd * np.exp(-np.square(odd / (2 * SCATTER))))
    return knots.astype(np.float32), factors.astype(np.float32), places.astype(np.float32)
