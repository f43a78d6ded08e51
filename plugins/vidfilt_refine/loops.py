"""The compiled loops behind the network's inputs."""

import numpy as np

from vidfilt import Plane, kernel, routines

rows, pointwise = routines("vidfilt_refine.rows"), routines("vidfilt_refine.pointwise")

LANES = 8
FAR, NEAR, OWN = np.float32(0.14), np.float32(0.23), np.float32(0.26)  # the taps of a blur of about 1.3 pixels
LIMIT = np.float32(6)  # no input of the network goes beyond this


@kernel
def fill(level: np.float32, result: Plane) -> None:
    for n in range(len(result)):
        result[n] = level


@kernel
def combine(a: Plane, b: Plane, of_product: np.float32, of_a: np.float32, of_b: np.float32, result: Plane) -> None:
    for n in range(len(result)):
        result[n] = a[n] * (of_product * b[n] + of_a) + of_b * b[n]


@kernel
def mark_clipped(plane: Plane, result: Plane) -> None:
    """2 at white, and -2 at black."""
    for n in range(len(result)):
        result[n] = np.float32(2 * ((np.floor(plane[n]) == 255) - (plane[n] == 0)))


@kernel
def judge(
    terms: Plane, slow: Plane, scales: Plane, taken: Plane, noted: Plane, contrast: Plane, wider: Plane, small: Plane,
    smaller: Plane,
) -> None:  # fmt: skip
    """From variances, contrasts and two blurs of one size: four `slow` maps, and scales[(sigma, unit, detail's)].

    `terms` has the least variance, the most doubt, the gain's square, and 1 if noise was `noted`, or else 0.
    """
    pointwise.judge(terms, slow, scales, taken, noted, contrast, wider, small, smaller)


@kernel
def log_weights(weights: Plane, result: Plane) -> None:
    """Their logarithm, less 2."""
    pointwise.log_weights(weights, result)


@kernel
def smooth(plane: Plane, line: Plane, result: Plane) -> None:
    """`line` has two places to spare at each end."""
    height, width = plane.shape
    for y in range(height):
        a, b, c, d = max(y - 2, 0), max(y - 1, 0), min(y + 1, height - 1), min(y + 2, height - 1)
        for x in range(width):
            line[x + 2] = FAR * (plane[a, x] + plane[d, x]) + NEAR * (plane[b, x] + plane[c, x]) + OWN * plane[y, x]
        line[0] = line[1] = line[2]
        line[width + 3] = line[width + 2] = line[width + 1]
        for x in range(width):
            result[y, x] = FAR * (line[x] + line[x + 4]) + NEAR * (line[x + 1] + line[x + 3]) + OWN * line[x + 2]


@kernel
def halve(plane: Plane, result: Plane) -> None:
    for y in range(result.shape[0]):
        upper, lower = plane[2 * y], plane[2 * y + 1]
        for x in range(result.shape[1]):
            result[y, x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) * np.float32(0.25)


@kernel
def double(plane: Plane, line: Plane, result: Plane) -> None:
    (height, width), near, far = plane.shape, np.float32(0.75), np.float32(0.25)
    for y in range(2 * height):
        own, other = plane[y // 2], plane[min(max(y // 2 + 2 * (y % 2) - 1, 0), height - 1)]
        for x in range(width):
            line[x + 1] = near * own[x] + far * other[x]
        line[0], line[width + 1] = line[1], line[width]
        for x in range(width):
            result[y, 2 * x] = near * line[x + 1] + far * line[x]
            result[y, 2 * x + 1] = near * line[x + 1] + far * line[x + 2]


@kernel
def gather_rows(
    here: Plane, others: Plane, tolerances: Plane, fits: Plane, leads: bool, lines: Plane, sums: Plane
) -> None:
    """Add others[neighbour, (denoised, noisy)] to sums[(strict weight, removed; loose weight, removed, change)].

    A weight falls as the denoised frames differ by more than its tolerance. The plane that `leads` writes how well
    each fits to `fits`, at half its size, and the other planes' weights are multiplied by that. `lines` is room for
    three rows, and then for the last five rows of each neighbour's squared differences.
    """
    height, width = here.shape
    line, roots, ones, whole = lines[0], lines[1], lines[2], width - width % LANES
    for x in range(width):
        ones[x] = 1
    for y in range(-4, height):  # the first four only fill the five rows
        ahead = min(max(y + 2, 0), height - 1)
        for n in range(len(others)):
            own, there, at = here[ahead], others[n, 0, ahead], 3 + 5 * n
            a, b, c = lines[at + (y + 5) % 5], lines[at + (y + 6) % 5], lines[at + (y + 7) % 5]
            d, e = lines[at + (y + 8) % 5], lines[at + (y + 9) % 5]
            rows.compare(0, whole, own, there, a, b, c, d, e, line)
            rows.compare_singly(whole, width - whole, own, there, a, b, c, d, e, line)
            if y < 0:
                continue
            line[0] = line[1] = line[2]
            line[width + 3] = line[width + 2] = line[width + 1]
            own, there, noisy, shares = here[y], others[n, 0, y], others[n, 1, y], ones if leads else fits[n, y]
            rows.weigh(0, whole, y, tolerances, sums, line, own, there, noisy, shares, roots)
            rows.weigh_singly(whole, width - whole, y, tolerances, sums, line, own, there, noisy, shares, roots)
            for x in range(width // 2 if leads and y % 2 else 0):
                fits[n, y // 2, x] = (roots[2 * x] + roots[2 * x + 1]) * np.float32(0.5)


@kernel
def fold(values: Plane, unit: Plane, factor: np.float32, result: Plane) -> None:
    """Write values in a unit, softly limited: to one map, or to four of half the size for the 2 x 2 places."""
    for y in range(values.shape[0]):
        if len(result) == 1:
            for x in range(values.shape[1]):
                result[0, y, x] = limited(factor * values[y, x], unit[y, x])
        else:
            even, odd = result[2 * (y % 2), y // 2], result[2 * (y % 2) + 1, y // 2]
            for x in range(len(even)):
                even[x] = limited(factor * values[y, 2 * x], unit[y, 2 * x])
                odd[x] = limited(factor * values[y, 2 * x + 1], unit[y, 2 * x + 1])


@kernel
def unfold(places: Plane, unit: Plane, result: Plane) -> None:
    """From four maps of half the size, in a unit."""
    for y in range(result.shape[0]):
        even, odd = places[2 * (y % 2), y // 2], places[2 * (y % 2) + 1, y // 2]
        for x in range(len(even)):
            result[y, 2 * x], result[y, 2 * x + 1] = even[x] * unit[y, 2 * x], odd[x] * unit[y, 2 * x + 1]


@kernel
def blend(answer: Plane, fine: Plane, changes: Plane) -> None:
    """Each output's own correction, plus a share of each of `fine[map, output]`.

    The answer has the corrections, and then for each map its share in the four places of luma, and in chroma.
    """
    outputs, height, width = changes.shape
    for y in range(height):
        for output in range(outputs):
            line, own = changes[output, y], answer[output, y]
            for x in range(width):
                line[x] = own[x]
            for number in range(len(fine)):
                shares, values = answer[outputs + 2 * number + (output >= 4), y], fine[number, output, y]
                for x in range(width):
                    line[x] += shares[x] * values[x]


@kernel
def limited(value: np.float32, unit: np.float32) -> np.float32:
    return value / (unit + abs(value) / LIMIT)
