"""The fused kernel: compiles the block loops for a transform, and calls them on arrays."""

from array import array
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, partial
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidfilt.core.planes import Plane, Samples, new_plane
from vidfilt.native import jit
from vidfilt.native.bare import Bare, digests_beside
from vidfilt.native.kinds import Array, Kind
from vidfilt.native.processor import native_lanes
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


@cache
def _loop(name: str, size: int, samples: np.dtype[Any], depth: int = 1, cosine: bool = False) -> Callable[..., None]:
    """One of `loops`, for blocks of some shape and pictures of some type."""
    return compiler(name, size, samples.name, depth, cosine).taking(_kinds(name, samples.name))


def compiler(name: str, size: int, dtype: str, depth: int, cosine: bool) -> Bare:
    template, width, samples = getattr(loops, name), min(native_lanes(), size), np.dtype(dtype)

    def prepared() -> FunctionType:
        from vidfilt.spectral import passes, patch_passes, rule_passes

        names = patch_passes.patch_passes(size, width, samples.itemsize) | {"call_rule": rule_passes.call_rule}
        return jit.linked(template, True, names | passes.transform_passes(size, depth, cosine, width, samples.itemsize))

    def sources() -> object:
        return digests_beside(__file__, *_SOURCES)

    return Bare(template, prepared, sources, (size, depth, cosine, width, samples.name))


def _table(values: ArrayLike) -> Plane:
    """Floats that start on a cache line."""
    given = np.asarray(values)
    memory = np.empty(given.size + 16, np.float32)
    table = memory[-(memory.ctypes.data // 4) % 16 :][: given.size]
    table.reshape(given.shape)[:] = given
    return table


@cache
def _lane_order(size: int) -> NDArray[np.intp]:
    return np.array(loops.lane_order(size))


class Rule(NamedTuple):
    """A gain, compiled and laid out as the kernel reads it."""

    address: int
    noise: Plane
    gates: Plane
    parameters: Plane
    tables: Plane

    @classmethod
    def of(cls, gain: Gain, noise: Plane) -> "Rule":
        values = gain.values()
        order = _lane_order(noise.shape[1])

        def laid_out(table: ArrayLike) -> Plane:
            whole = np.asarray(table) if np.shape(table) == noise.shape else np.broadcast_to(table, noise.shape)
            return whole.swapaxes(1, 2)[:, :, order]

        tables = {name: laid_out(v) for name, v in values.items() if np.ndim(v)}
        return cls(
            compile_rule(gain.rule, frozenset(tables), noise.shape[-1]),
            _table(laid_out(noise)),
            np.asarray(noise.sum(axis=(1, 2)) * np.asarray(gain.gate), np.float32),
            np.array([v for name, v in values.items() if name not in tables], np.float32),
            _table(list(tables.values())),
        )


class _Addresses(bytearray):
    """Of planes, which live as long as this table does: a call can outlast a job that has failed."""

    def __init__(self, planes: Sequence[Samples]) -> None:
        super().__init__(array("q", [plane.ctypes.data for plane in planes]))
        self.planes = planes


class Kernel:
    """The kernel, set up for one block's worth of frames."""

    def __init__(self, transform: Transform, planes: Sequence[Samples], sums: Sequence[Plane] = ()) -> None:
        self._transform, self._shape = transform, planes[0].shape
        held = [*planes, *(sums or planes)]
        samples = planes[0].dtype if planes[0].dtype == np.uint8 else np.dtype(np.float32)
        alike = {p.dtype for p in planes} == {samples} and {p.dtype for p in sums} <= {np.dtype(np.float32)}
        if not (alike and {(p.shape, p.flags.c_contiguous) for p in held} == {(self._shape, True)}):
            raise ValueError("the planes of a block must be contiguous, of one shape, and all floats or all bytes")
        self._sources, self._sums = np.ndarray((2, transform.depth), np.int64, _Addresses(held))
        self._filter = _loop("filter_blocks", transform.block, samples, transform.depth, transform.cosine)
        self._constants = *_tables_of(transform), transform.leaks, transform.separate_means

    def filter(self, origins: Origins, rule: Rule, noise_scales: Plane, restore_means: bool) -> Plane:
        """Add the shrunk blocks to the sums, and return their means."""
        self.filtering(origins, rule, noise_scales, restore_means, means := np.empty(len(origins), np.float32))()
        return means

    def powers(self, origins: Origins) -> Plane:
        powers, means = np.empty((len(origins), *self._transform.shape), np.float32), np.empty(len(origins), np.float32)
        self.filtering(origins, Rule(0, *[_NOTHING] * 4), _NOTHING, False, means, powers.reshape(-1))()
        return powers.take(np.argsort(_lane_order(self._transform.block)), 3).swapaxes(2, 3)

    def filtering(
        self, origins: Origins, rule: Rule, scales: Plane, restore_means: bool, means: Plane, powers: Plane = _NOTHING
    ) -> "partial[None]":
        """The call of `loops.filter_blocks`."""
        if origins.shape[1] != self._transform.depth:
            origins = np.broadcast_to(origins, (len(origins), self._transform.depth, 2))
        pictures = self._sources, self._sums, *self._shape
        return partial(self._filter, *pictures, origins, scales, *self._constants, restore_means, *rule, means, powers)


@lru_cache(maxsize=16)
def _tables_of(transform: Transform) -> tuple[Plane, Plane]:
    return _table(transform.windows), _table(transform.fades.repeat(loops.WIDEST))


def normalising(
    transform: Transform, total: Plane, origins: Origins, levels: Plane, source: Samples, share: float, fallback: float
) -> "partial[None]":
    """The call that does as `reference.normalise`."""
    size, (height, width) = transform.block, total.shape
    stride = (width + 3 * size) // 32 * 32 + 48  # an odd number of cache lines
    work = np.empty((size + 2 * loops.BATCH + 1, stride), np.float32)
    lists = np.empty(len(origins) + height + size, np.int32)
    loop = _loop("normalise", size, source.dtype)
    return partial(loop, total, origins, levels, transform.edges[2], source, share, fallback, work, lists)


def spread(transform: Transform, shape: tuple[int, ...], origins: Origins, levels: Plane) -> Plane:
    """As `reference.spread`."""
    normalising(transform, plane := new_plane(shape), origins, levels, _NOTHING.reshape(0, 0), 0, 0)()
    return plane


def advantage_adder(size: int, samples: np.dtype[Any]) -> Callable[..., None]:
    """A function that does as `reference.add_advantage`, from its second argument on."""
    return _loop("add_advantage", size, samples)
