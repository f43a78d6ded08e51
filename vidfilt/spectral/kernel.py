"""The fused kernel: compiles the block loops for a transform, and calls them on arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vidfilt.core.planes import Plane, Samples, new_plane
from vidfilt.native import jit
from vidfilt.native.bare import Bare, file_digest, native_lanes
from vidfilt.native.kinds import Array, Kind
from vidfilt.spectral import loops
from vidfilt.spectral.rules import Gain, compile_rule
from vidfilt.spectral.transform import Origins, Transform

BLOCKS, DEPTHS = (4, 8, 16, 32), (1, 2, 4, 8, 16, 32)
_SOURCES = "butterflies", "kernel", "loops", "passes", "patch_passes", "rule_passes"
_NOTHING = np.zeros(0, np.float32)


def supports(transform: Transform) -> bool:
    return transform.block in BLOCKS and transform.depth in DEPTHS


def _kinds(name: str, samples: str) -> list[Kind]:
    index, flag, single = "int64", "bool", "float32"
    table, addresses, places, picture = Array(single, 1), Array(index, 1), Array("int32", 2, "A"), Array(samples, 2)
    result, rows = Array(single, 1, writeable=True), Array(single, 2, writeable=True)
    kinds: dict[str, list[Kind]] = {
        "filter_blocks": [
            *(addresses, addresses, index, index, Array("int32", 3, "A"), table, table, table, table),
            *(flag, flag, index, table, table, table, table, result, result),
        ],
        "normalise": [
            *(rows, Array("int32", 2), table, table, picture, single, single, rows),
            Array("int32", 1, writeable=True),
        ],
        "add_advantage": [picture, picture, places, places, result],
    }
    return kinds[name]


def is_compiled(transform: Transform, samples: np.dtype[Any]) -> bool:
    bare = _bare("filter_blocks", transform.block, samples, transform.depth, transform.cosine)
    return bare.saved(_kinds("filter_blocks", samples.name)) is not None


@cache
def _loop(name: str, size: int, samples: np.dtype[Any], depth: int = 1, cosine: bool = False) -> Callable[..., None]:
    """One of `loops`, for blocks of some shape and pictures of some type."""
    return _bare(name, size, samples, depth, cosine).taking(_kinds(name, samples.name))


def _bare(name: str, size: int, samples: np.dtype[Any], depth: int, cosine: bool) -> Bare:
    template, width = getattr(loops, name), min(native_lanes(), size)

    def prepared() -> FunctionType:
        from vidfilt.spectral import passes, patch_passes, rule_passes

        names = patch_passes.patch_passes(size, width, samples.itemsize) | {"call_rule": rule_passes.call_rule}
        return jit.linked(template, True, names | passes.transform_passes(size, depth, cosine, width, samples.itemsize))

    def sources() -> object:
        return [file_digest(Path(__file__).with_name(f"{each}.py")) for each in _SOURCES]

    return Bare(template, prepared, sources, (size, depth, cosine, width, samples.name))


def _room(count: int) -> Plane:
    """Floats that start on a cache line."""
    memory = np.empty(count + 16, np.float32)
    return memory[-(memory.ctypes.data // 4) % 16 :][:count]


def _table(values: ArrayLike) -> Plane:
    flat = np.ravel(values)
    (table := _room(len(flat)))[:] = flat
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
        order = loops.lane_order(noise.shape[1])

        def laid_out(table: ArrayLike) -> Plane:
            return np.broadcast_to(table, noise.shape).swapaxes(1, 2).take(order, 2)

        tables = {name: laid_out(v) for name, v in values.items() if np.ndim(v)}
        return cls(
            compile_rule(gain.rule, frozenset(tables), noise.shape[-1]),
            _table(laid_out(noise)),
            _table(noise.sum(axis=(1, 2)) * np.asarray(gain.gate)),
            _table([v for name, v in values.items() if name not in tables]),  # type: ignore[arg-type]
            _table(list(tables.values())),
        )


class Kernel:
    """The kernel, set up for one block's worth of frames."""

    def __init__(self, transform: Transform, planes: Sequence[Samples], sums: Sequence[Plane] = ()) -> None:
        self._transform, self._shape = transform, planes[0].shape
        self._held = [*planes, *(sums or planes)]
        samples = planes[0].dtype if planes[0].dtype == np.uint8 else np.dtype(np.float32)
        alike = all(p.dtype == samples for p in planes) and all(p.dtype == np.float32 for p in sums)
        if not (alike and all(p.shape == self._shape and p.flags.c_contiguous for p in self._held)):
            raise ValueError("the planes of a block must be contiguous, of one shape, and all floats or all bytes")
        self._sources, self._sums = np.array([p.ctypes.data for p in self._held], np.int64).reshape(2, transform.depth)
        self._windows, self._fades = _table(transform.windows), _table(transform.fades.repeat(loops.WIDEST))
        self._filter = _loop("filter_blocks", transform.block, samples, transform.depth, transform.cosine)

    def filter(self, origins: Origins, rule: Rule, noise_scales: Plane, restore_means: bool) -> Plane:
        """Add the shrunk blocks to the sums, and return their means."""
        return self._call(origins, rule, noise_scales, restore_means, _NOTHING)

    def powers(self, origins: Origins) -> Plane:
        powers = np.empty((len(origins), *self._transform.shape), np.float32)
        self._call(origins, Rule(0, _NOTHING, _NOTHING, _NOTHING, _NOTHING), _NOTHING, False, powers.reshape(-1))
        return powers.take(np.argsort(loops.lane_order(self._transform.block)), 3).swapaxes(2, 3)

    def _call(self, origins: Origins, rule: Rule, noise_scales: Plane, restore_means: bool, powers: Plane) -> Plane:
        transform, means = self._transform, np.empty(len(origins), np.float32)
        self._filter(
            self._sources,
            self._sums,
            *self._shape,
            origins
            if origins.shape[1] == transform.depth
            else np.broadcast_to(origins, (len(origins), transform.depth, 2)),
            noise_scales,
            self._windows,
            self._fades,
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
    transform: Transform, total: Plane, origins: Origins, levels: Plane, source: Samples, share: float, fallback: float
) -> None:
    """As `reference.normalise`."""
    size, (height, width) = transform.block, total.shape
    stride = (width + 3 * size) // 32 * 32 + 48  # an odd number of cache lines
    work = _room((size + 2 * loops.BATCH) * stride).reshape(-1, stride)
    lists = np.full(len(origins) + height + size, -1, np.int32)
    _loop("normalise", size, source.dtype)(
        total, origins, levels, transform.edges[2], source, share, fallback, work, lists
    )


def spread(transform: Transform, shape: tuple[int, ...], origins: Origins, levels: Plane) -> Plane:
    """As `reference.spread`."""
    normalise(transform, plane := new_plane(shape), origins, levels, _NOTHING.reshape(0, 0), 0, 0)
    return plane


def add_advantage(size: int, a: Samples, b: Samples, corners: Origins, offsets: Origins, advantage: Plane) -> None:
    """As `reference.add_advantage`."""
    _loop("add_advantage", size, a.dtype)(a, b, corners, offsets, advantage)
