"""Blocks that follow motion."""

import os
from collections.abc import Sequence

import numpy as np

from vidfilt import jit
from vidfilt.frame import Frame
from vidfilt.motion import Motion
from vidfilt.planes import Plane
from vidfilt.spectral.transform import Origins, Transform

P = dict(STILL=1.0, DEAD=0.5, FILL=1, TAP=0.25, FADE=1.0)


def follow(frames: Sequence[Frame], plane: int, corners: Origins, block: int) -> Origins:
    """[block, frame, (top, left)] of blocks that have these corners in the middle frame."""
    real = sorted(set(frames), key=lambda frame: frame.index)
    anchor = real.index(frames[len(frames) // 2])
    lumas, shape = [frame.planes[0] for frame in real], frames[0].planes[plane].shape
    zoom = np.rint(np.divide(lumas[0].shape, shape)).astype(np.float32)

    path = np.empty((len(real), len(corners), 2), np.float32)
    path[anchor] = (corners + block / 2) * zoom
    for t in range(anchor + 1, len(real)):
        motion: Motion = real[t - 1].notes[Motion]
        _advance(path[t - 1], motion.to_next, motion.cell, zoom * block * np.float32(P["TAP"]), path[t])
    for t in reversed(range(anchor)):
        motion = real[t + 1].notes[Motion]
        _advance(path[t + 1], motion.to_previous, motion.cell, zoom * block * np.float32(P["TAP"]), path[t])
    offsets = _steady_offsets((path - path[anchor]) / zoom, anchor, P["DEAD"], P["FADE"])

    moved, still = np.zeros((2, len(corners)), np.float32)
    for t in range(anchor % 2, len(real), 2):
        if 0 < abs(t - anchor) <= 6:
            _add_mismatch(real[anchor].planes[plane], real[t].planes[plane], corners, offsets[:, t], moved, still)
    offsets[still < moved * P["STILL"]] = 0
    origins = corners[:, None] + offsets[:, [real.index(frame) for frame in frames]]
    return np.clip(origins, -block, shape, dtype=np.int32)


@jit.kernel
def _advance(points: Plane, field: Plane, cell: int, reach: Plane, result: Plane) -> None:
    rows, columns = field.shape[:2]
    for b in range(len(points)):
        dy = dx = np.float32(0)
        for corner in range(4):
            y = points[b, 0] + (reach[0] if corner // 2 else -reach[0])
            x = points[b, 1] + (reach[1] if corner % 2 else -reach[1])
            i, j = min(max(int(y / cell), 0), rows - 1), min(max(int(x / cell), 0), columns - 1)
            dy += field[i, j, 0]
            dx += field[i, j, 1]
        result[b, 0], result[b, 1] = points[b, 0] + dy / 4, points[b, 1] + dx / 4


@jit.kernel
def _steady_offsets(path: Plane, anchor: int, dead: float, fade: float) -> Origins:
    depth, count = path.shape[:2]
    offsets = np.empty((count, depth, 2), np.int32)
    for b in range(count):
        for axis in range(2):
            moment = norm = 0.0
            for t in range(depth):
                w = 1 - fade * abs(t - anchor) / 9
                moment += w * (t - anchor) * path[t, b, axis]
                norm += w * (t - anchor) ** 2
            velocity = moment / norm
            for t in range(depth):
                rest = path[t, b, axis] - velocity * (t - anchor)
                offsets[b, t, axis] = np.rint(velocity) * (t - anchor) + (np.rint(rest) if abs(rest) > dead else 0)
    return offsets


@jit.kernel
def _add_mismatch(a: Plane, b: Plane, corners: Origins, offsets: Origins, moved: Plane, still: Plane) -> None:
    height, width = a.shape
    if height < 16 or width < 16:
        return
    for n in range(len(corners)):
        top, left = min(max(corners[n, 0], 0), height - 16), min(max(corners[n, 1], 0), width - 16)
        y0, x0 = top + offsets[n, 0], left + offsets[n, 1]
        if (y0 == top and x0 == left) or not (0 <= y0 <= height - 16 and 0 <= x0 <= width - 16):
            continue
        p = q = np.float32(0)
        for y in range(16):
            for x in range(16):
                own = a[np.uintp(top + y), np.uintp(left + x)]
                p += (own - b[np.uintp(y0 + y), np.uintp(x0 + x)]) ** 2
                q += (own - b[np.uintp(top + y), np.uintp(left + x)]) ** 2
        moved[n] += p
        still[n] += q


def fill_holes(origins: Origins, shape: tuple[int, ...], transform: Transform, step: int) -> Origins:
    """Add blocks where the grid has drawn apart in the frames nearest to this step, and sort all by row."""
    middle, reach = transform.depth // 2, transform.time_hop // 2
    near = origins[:, middle - reach : middle + reach + 1]
    cell = max(1, transform.block // 4)
    tops, lefts = transform.grid_lines(shape, step)
    holes = _find_holes(near, shape[0], shape[1], transform.block, cell, tops[0], lefts[0], transform.hop, len(lefts))
    filled = np.concatenate([origins, origins[holes[:, 0]] + holes[:, None, 1:]])
    P["extra"] = len(holes) / len(origins)
    return filled[np.argsort(filled[:, middle, 0], kind="stable")]


@jit.kernel
def _cover(covered, t, top, left, block, cell):
    rim = block // 8
    for i in range(max((top + rim + cell // 2) // cell, 0), min((top + block - rim + cell // 2) // cell, covered.shape[1])):
        for j in range(max((left + rim + cell // 2) // cell, 0), min((left + block - rim + cell // 2) // cell, covered.shape[2])):
            covered[t, i, j] = True


@jit.kernel
def _find_holes(origins, height, width, block, cell, first_top, first_left, hop, columns):
    count, depth = origins.shape[:2]
    covered = np.zeros((depth, -(-height // cell), -(-width // cell)), np.bool_)
    for t in range(depth):
        for b in range(count):
            _cover(covered, t, origins[b, t, 0], origins[b, t, 1], block, cell)
    holes = np.empty((covered.size, 3), np.int32)
    found = 0
    for n in range(depth):
        t = n // 2 if n % 2 else depth - 1 - n // 2
        for i in range(covered.shape[1]):
            for j in range(covered.shape[2]):
                if covered[t, i, j]:
                    continue
                top, left = i * cell - block // 4, j * cell - block // 4
                row = min(max((top - first_top + hop // 2) // hop, 0), count // columns - 1)
                model = row * columns + min(max((left - first_left + hop // 2) // hop, 0), columns - 1)
                dy, dx = top - origins[model, t, 0], left - origins[model, t, 1]
                holes[found, 0], holes[found, 1], holes[found, 2] = model, dy, dx
                found += 1
                for k in range(depth):
                    _cover(covered, k, origins[model, k, 0] + dy, origins[model, k, 1] + dx, block, cell)
    return holes[:found]
