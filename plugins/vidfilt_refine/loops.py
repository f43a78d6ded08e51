"""The compiled loops behind the network's inputs."""

import numpy as np

from vidfilt import Plane, kernel, new_plane

FAR, NEAR, OWN = np.float32(0.14), np.float32(0.23), np.float32(0.26)  # the taps of a blur of about 1.3 pixels
TOGETHER = 4  # neighbours that are gathered in one pass, while a row of the sums is in the cache
LIMIT = np.float32(6)  # no input of the network goes beyond this


def smoothed(plane: Plane) -> Plane:
    smooth(plane, np.empty(plane.shape[1] + 4, np.float32), result := new_plane(plane.shape))
    return result


def halved(plane: Plane) -> Plane:
    halve(plane, result := new_plane((plane.shape[0] // 2, plane.shape[1] // 2)))
    return result


def doubled(plane: Plane) -> Plane:
    height, width = plane.shape
    double(plane, np.empty(width + 2, np.float32), result := new_plane((2 * height, 2 * width)))
    return result


@kernel
def smooth_line(line: Plane, result: Plane) -> None:
    """`line` has two places to spare at each end."""
    width = len(result)
    line[0] = line[1] = line[2]
    line[width + 3] = line[width + 2] = line[width + 1]
    for x in range(width):
        result[x] = FAR * (line[x] + line[x + 4]) + NEAR * (line[x + 1] + line[x + 3]) + OWN * line[x + 2]


@kernel
def rows_around(y: int, height: int) -> tuple[int, int, int, int]:
    return max(y - 2, 0), max(y - 1, 0), min(y + 1, height - 1), min(y + 2, height - 1)


@kernel
def smooth(plane: Plane, line: Plane, result: Plane) -> None:
    for y in range(plane.shape[0]):
        a, b, c, d = rows_around(y, plane.shape[0])
        for x in range(plane.shape[1]):
            line[x + 2] = FAR * (plane[a, x] + plane[d, x]) + NEAR * (plane[b, x] + plane[c, x]) + OWN * plane[y, x]
        smooth_line(line, result[y])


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


def gather(here: Plane, others: Plane, tolerances: Plane, fits: Plane, leads: bool, sums: Plane) -> None:
    """Add others[neighbour, (denoised, noisy)] to sums[(strict weight, removed; loose weight, removed, change)].

    A weight falls as the denoised frames differ by more than its tolerance. The plane that `leads` writes how well
    each fits to `fits`, at half its size, and the other planes' weights are multiplied by that.
    """
    gather_rows(here, others, tolerances, fits, leads, np.ones((4, here.shape[1] + 4), np.float32), sums)


@kernel
def gather_rows(
    here: Plane, others: Plane, tolerances: Plane, fits: Plane, leads: bool, lines: Plane, sums: Plane
) -> None:
    height, width = here.shape
    line, mismatch, roots, ones = lines[0], lines[1][:width], lines[2], lines[3][:width]
    for y in range(height):
        a, b, c, d = rows_around(y, height)
        for n in range(len(others)):
            there, noisy, fit = others[n, 0], others[n, 1], fits[n]
            for x in range(width):
                far = (here[a, x] - there[a, x]) ** 2 + (here[d, x] - there[d, x]) ** 2
                near = (here[b, x] - there[b, x]) ** 2 + (here[c, x] - there[c, x]) ** 2
                line[x + 2] = FAR * far + NEAR * near + OWN * (here[y, x] - there[y, x]) ** 2
            smooth_line(line, mismatch)
            shares = ones if leads else fit[y]
            for x in range(width):
                root = tolerances[0, y, x] / (tolerances[0, y, x] + mismatch[x])
                weight = root * root * shares[x]
                sums[0, y, x] += weight
                sums[1, y, x] += weight * (noisy[y, x] - there[y, x])
            for x in range(width):
                roots[x] = root = tolerances[1, y, x] / (tolerances[1, y, x] + mismatch[x])
                weight, removed, change = root * root * shares[x], noisy[y, x] - there[y, x], there[y, x] - here[y, x]
                sums[2, y, x] += weight
                sums[3, y, x] += weight * removed
                sums[4, y, x] += weight * change
            for x in range(width // 2 if leads and y % 2 else 0):
                fit[y // 2, x] = (roots[2 * x] + roots[2 * x + 1]) * np.float32(0.5)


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
