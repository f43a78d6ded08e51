"""The transform in plain NumPy, for any block size. Tests hold the kernel to it."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.planes import Plane, Samples
from vidfilt.spectral.rules import Gain
from vidfilt.spectral.transform import Origins, Transform, mirror

Coefficients = NDArray[Any]  # [block, kt, ky, kx]: complex for the DFT, real for the DCT
_AXES = (2, 3, 1)  # the last is the one that a real DFT halves


def _pixels(origins: Origins, size: int) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
    steps = np.arange(size)
    return origins[:, 0, None, None] + steps[:, None], origins[:, 1, None, None] + steps


def _frames(origins: Origins, depth: int) -> Origins:
    return np.broadcast_to(origins, (len(origins), depth, 2)).swapaxes(0, 1)


def analyse(transform: Transform, planes: Sequence[Samples], origins: Origins) -> tuple[Coefficients, Plane]:
    """Each block's coefficients, and the mean that was taken from it."""
    patches = []
    for plane, places in zip(planes, _frames(origins, transform.depth), strict=True):
        y, x = _pixels(places, transform.block)
        patches.append(plane[mirror(y, plane.shape[0]), mirror(x, plane.shape[1])])
    blocks = np.stack(patches, axis=1).astype(float)
    means = blocks.mean(axis=_AXES) * transform.separate_means
    blocks = (blocks - means[:, None, None, None]) * transform.fades[0, :, None, None] * transform.windows[0]
    if not transform.cosine:
        return np.fft.rfftn(blocks, axes=_AXES), means.astype(np.float32)
    from scipy.fft import dctn

    return dctn(blocks, axes=_AXES, norm="ortho") * np.sqrt(blocks[0].size), means.astype(np.float32)


def shrink(coefficients: Coefficients, gain: Gain, noise: Plane) -> Coefficients:
    power = np.abs(coefficients) ** 2 + 1e-12
    around = sum(np.roll(power, shift, axis) for shift in (-1, 1) for axis in (2, 3)) / 4
    offered = {"power": power, "noise": noise, "around": around, **gain.values()}
    with np.errstate(all="ignore"):
        arguments = [offered[name] for name in inspect.signature(gain.rule).parameters]
        gains = np.vectorize(gain.rule, otypes=[float])(*arguments)
    passes = power.sum(axis=(2, 3)) >= np.asarray(gain.gate) * noise.sum(axis=(2, 3))
    return np.asarray(coefficients * np.where(np.isfinite(gains), gains, 1) * passes[..., None, None])


def synthesise(
    transform: Transform, coefficients: Coefficients, means: Plane, origins: Origins, sums: Sequence[Plane]
) -> None:
    """Add the blocks, with these means put back, to each frame's sum."""
    size = transform.block
    if transform.cosine:
        from scipy.fft import idctn

        blocks = idctn(coefficients, axes=_AXES, norm="ortho") / np.sqrt(coefficients[0].size)
    else:
        blocks = np.fft.irfftn(coefficients, (size, size, transform.depth), axes=_AXES)
    for t, places in enumerate(_frames(origins, transform.depth)):
        _add(sums[t], places, blocks[:, t] * transform.fades[1, t] * transform.windows[1])
        _add(sums[t], places, means[:, None, None] * transform.fades[2, t] * transform.windows[2])


def spread(transform: Transform, shape: tuple[int, ...], origins: Origins, levels: Plane) -> Plane:
    """The sum of the product of the windows, times each level, at each [block, (top, left)]."""
    plane = np.zeros(shape, np.float32)
    for part in np.array_split(np.arange(len(origins)), len(origins) // 4096 + 1):
        _add(plane, origins[part], levels[part, None, None] * transform.windows[2])
    return plane


def normalise(
    transform: Transform, total: Plane, origins: Origins, levels: Plane, source: Samples, share: float, fallback: float
) -> None:
    """Divide a sum of blocks by their weights, in place. The source counts too, by a weight of `fallback`."""
    total[:] = (total + share * source) / (spread(transform, total.shape, origins, levels) + fallback)


def _add(plane: Plane, origins: Origins, patches: NDArray[np.floating]) -> None:
    y, x = _pixels(origins, patches.shape[-1])
    inside = (y >= 0) & (y < plane.shape[0]) & (x >= 0) & (x < plane.shape[1])
    np.add.at(plane.reshape(-1), (y * plane.shape[1] + x)[inside], patches[inside].astype(np.float32))


def add_advantage(size: int, a: Samples, b: Samples, corners: Origins, offsets: Origins, advantage: Plane) -> None:
    """Add by how much each patch of `a` fits `b` better when moved than when still, in squared error.

    A patch that hangs over the edge is drawn inside. One that would move over the edge has no say.
    """
    a, b, last = a.astype(np.float32, copy=False), b.astype(np.float32, copy=False), np.subtract(a.shape, size)
    still = np.minimum(np.maximum(corners, 0), last)
    inside = ((still + offsets >= 0) & (still + offsets <= last)).all(axis=1) & (last >= 0).all()
    here, there = _pixels(still[inside], size), _pixels((still + offsets)[inside], size)
    advantage[inside] += (np.square(a[here] - b[here]) - np.square(a[here] - b[there])).sum(axis=(1, 2))


def advantage_adder(size: int, samples: np.dtype[Any]) -> Callable[..., None]:
    return partial(add_advantage, size)
