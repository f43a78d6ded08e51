"""The fused kernel: compiles the block loops for a transform, and calls them on arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core.planes import Plane, new_plane
from vidfilt.native import jit
from vidfilt.spectral.rules import Gain, compile_rule
from vidfilt.spectral.transform import Origins, Transform

BLOCKS, DEPTHS = (4, 8, 16, 32), (1, 2, 4, 8, 16, 32)
_NOTHING = np.zeros(0, np.float32)


def supports(transform: Transform) -> bool:
    return transform.block in BLOCKS and transform.depth in DEPTHS


@cache
def lanes() -> int:
    from vidfilt.native.vectors import native_lanes

    return native_lanes()


@cache
def _compile(name: str, lanes: int, size: int, depth: int, cosine: bool) -> Any:
    from numba import types

    from vidfilt.native import vectors
    from vidfilt.spectral import butterflies, loops, passes, patch_passes, rule_passes

    def array(kind: Any, axes: int, layout: str = "C") -> Any:
        return types.Array(kind, axes, layout, readonly=True)

    f32, index, flag, places = types.float32, types.intp, types.boolean, array(types.int32, 2, "A")
    signatures = {
        "filter_blocks": (
            *(array(index, 1), array(index, 1), index, index, array(types.int32, 3, "A"), array(f32, 1)),
            *(array(f32, 1), array(f32, 2), array(f32, 1), flag, flag, index, *[array(f32, 1)] * 4, f32[::1], f32[::1]),
        ),
        "normalise": (
            *(f32[:, ::1], array(types.int32, 2), array(f32, 1), array(f32, 1), array(f32, 2), f32, f32),
            *(f32[:, ::1], types.int32[::1]),
        ),
        "add_advantage": (array(f32, 2), array(f32, 2), places, places, f32[::1]),
    }
    names = patch_passes.patch_passes(size, lanes) | passes.transform_passes(size, depth, cosine, lanes)
    names["call_rule"] = rule_passes.call_rule
    variant = jit.digest(size, depth, cosine, lanes, butterflies, passes, patch_passes, rule_passes, vectors)
    return jit.compile_function(jit.rebind(getattr(loops, name), variant, names), signatures[name], _nrt=False)


def _loop(name: str, size: int, depth: int = 1, cosine: bool = False) -> Any:
    with jit.lock:
        return _compile(name, min(lanes(), size), size, depth, cosine)


def _table(values: ArrayLike) -> Plane:
    """A flat float32 copy that starts on a cache line."""
    memory = np.empty(np.size(values) + 16, np.float32)
    table = memory[-(memory.ctypes.data // 4) % 16 :][: np.size(values)]
    table[:] = np.ravel(values)
    return table


@dataclass(frozen=True)
class Rule:
    """A gain, compiled and laid out as the kernel reads it."""

    address: int
    noise: Plane
    gates: Plane
    parameters: Plane
    tables: Plane

    @classmethod
    def of(cls, gain: Gain, noise: Plane) -> "Rule":
        values = gain.values()
        tables = {name: np.broadcast_to(v, noise.shape).swapaxes(1, 2) for name, v in values.items() if np.ndim(v)}
        return cls(
            compile_rule(gain.rule, frozenset(tables), noise.shape[-1]).address,
            _table(noise.swapaxes(1, 2)),
            _table(noise.sum(axis=(1, 2)) * np.asarray(gain.gate)),
            _table([v for name, v in values.items() if name not in tables]),  # type: ignore[arg-type]
            _table(list(tables.values())),
        )


class Kernel:
    """The kernel, set up for one block's worth of frames."""

    def __init__(self, transform: Transform, planes: Sequence[Plane], sums: Sequence[Plane] | None = None) -> None:
        self._transform, self._shape = transform, planes[0].shape
        self._held = [*planes, *(sums or planes)]
        if not all(p.shape == self._shape and p.dtype == np.float32 and p.flags.c_contiguous for p in self._held):
            raise ValueError("the planes of a block must be contiguous float32 arrays of one shape")
        self._sources, self._sums = np.array([p.ctypes.data for p in self._held], np.intp).reshape(2, transform.depth)
        self._windows = _table(transform.windows)
        self._filter = _loop("filter_blocks", transform.block, transform.depth, transform.cosine)

    def filter(self, origins: Origins, rule: Rule, noise_scales: Plane, restore_means: bool) -> Plane:
        """Add the shrunk blocks to the sums, and return their means."""
        return self._call(origins, rule, noise_scales, restore_means, _NOTHING)

    def powers(self, origins: Origins) -> Plane:
        powers = np.empty((len(origins), *self._transform.shape), np.float32)
        self._call(origins, Rule(0, _NOTHING, _NOTHING, _NOTHING, _NOTHING), _NOTHING, False, powers.reshape(-1))
        return powers.swapaxes(2, 3)

    def _call(self, origins: Origins, rule: Rule, noise_scales: Plane, restore_means: bool, powers: Plane) -> Plane:
        transform, means = self._transform, np.empty(len(origins), np.float32)
        self._filter(
            self._sources,
            self._sums,
            *self._shape,
            np.broadcast_to(origins, (len(origins), transform.depth, 2)),
            noise_scales,
            self._windows,
            transform.fades,
            transform.leaks,
            transform.separate_means,
            restore_means,
            rule.address,
            rule.noise,
            rule.gates,
            rule.parameters,
            rule.tables,
            means,
            powers,
        )
        return means


def normalise(
    transform: Transform, total: Plane, origins: Origins, levels: Plane, source: Plane, share: float, fallback: float
) -> None:
    """As `reference.normalise`."""
    from vidfilt.spectral.patch_passes import BATCH

    size, (height, width) = transform.block, total.shape
    stride = (width + 3 * size) // 32 * 32 + 48  # an odd number of cache lines
    work = _table(np.zeros((size + 2 * BATCH) * stride, np.float32)).reshape(-1, stride)
    lists = np.full(len(origins) + height + size, -1, np.int32)
    _loop("normalise", size)(total, origins, levels, transform.edges[2], source, share, fallback, work, lists)


def spread(transform: Transform, shape: tuple[int, ...], origins: Origins, levels: Plane) -> Plane:
    """As `reference.spread`."""
    normalise(transform, plane := new_plane(shape), origins, levels, _NOTHING.reshape(0, 0), 0, 0)
    return plane


def add_advantage(size: int, a: Plane, b: Plane, corners: Origins, offsets: Origins, advantage: Plane) -> None:
    """As `reference.add_advantage`."""
    _loop("add_advantage", size)(a, b, corners, offsets, advantage)
