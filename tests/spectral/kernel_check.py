"""Holds the kernel to the NumPy reference. Run as a script, it does so for whatever processor numba is told of."""

import numpy as np

from vidfilt import Gain, Transform
from vidfilt.spectral import kernel, reference
from vidfilt_ms2t.shrinkage import neighbourhood_gain
from vidfilt_ms2t.windows import sine


def worst_error(transform, gain=None, dtype=np.float32):
    """Over blocks that move, some of them hanging over the edges, in code values."""
    gain = gain or Gain(
        neighbourhood_gain,
        {"threshold": np.full(transform.shape, 4), "own_share": 0.3},
        gate=np.arange(transform.shape[0]) % 2 * 4,
    )
    random, shape = np.random.default_rng(0), (41, 53)
    planes = list(random.uniform(0, 255, (transform.depth, *shape)).astype(dtype))
    origins = random.integers(-transform.block, 50, (60, transform.depth, 2), dtype=np.int32)
    origins[:20] = random.integers(0, 9, origins[:20].shape)
    scales = random.uniform(0.5, 2, len(origins)).astype(np.float32)

    coefficients, means = reference.analyse(transform, planes, origins)
    power = np.abs(coefficients) ** 2
    noise = np.full(transform.shape, power.mean() / 4, np.float32)
    expected, found = np.zeros((2, transform.depth, *shape), np.float32)
    shrunk = reference.shrink(coefficients, gain, noise * scales[:, None, None, None])
    reference.synthesise(transform, shrunk, means, origins, list(expected))

    fused = kernel.Kernel(transform, planes, list(found))
    np.testing.assert_allclose(fused.filter(origins, kernel.Rule.of(gain, noise), scales, True), means, atol=1e-3)
    np.testing.assert_allclose(fused.powers(origins) ** 0.5, power**0.5, atol=1e-3 * power.mean() ** 0.5)
    return np.abs(found - expected).max()


if __name__ == "__main__":
    print(kernel.native_lanes(), worst_error(Transform(sine), dtype=np.uint8))
