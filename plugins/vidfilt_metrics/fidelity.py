"""How close a clip is to the truth."""

import math
from collections.abc import Sequence

import numpy as np

from vidfilt import Format, Frame, Metric, NoiseProfile, Plane

IDENTICAL = 100.0  # dB, in place of infinity, which JSON cannot hold


def mean_square(plane: Plane) -> float:
    return float(np.einsum("ij,ij->i", plane, plane).sum(dtype=float)) / plane.size


def luma(frame: Frame, format: Format) -> Plane:
    if format.family != "rgb":
        return frame.planes[0]
    red, green, blue = frame.planes
    return np.asarray(0.299 * red + 0.587 * green + 0.114 * blue, np.float32)


class Psnr(Metric):
    """Peak signal-to-noise ratio, of all samples and of each plane, from the clip's mean squared error."""

    unit = "dB"
    decimals = 2

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> dict[str, float]:
        pairs = zip(test[0].planes, reference[0].planes, strict=True)
        errors = [mean_square(a - b) / format.peak**2 for a, b in pairs]
        overall = float(np.average(errors, weights=[plane.size for plane in test[0].planes]))
        return {"": overall, **dict(zip(format.plane_names, errors, strict=True))}

    def score(self, measured: float) -> float:
        return min(IDENTICAL, -10 * math.log10(measured)) if measured else IDENTICAL


class Ssim(Metric):
    """Structural similarity of the luma, under a Gaussian window of sigma 1.5 (Wang and others, 2004)."""

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float:
        from scipy.ndimage import gaussian_filter

        def blur(plane: Plane) -> Plane:
            return np.asarray(gaussian_filter(plane, 1.5, truncate=3.5))

        # Centred values keep float32 exact enough for the variances.
        a, b = luma(test[0], format) - 128, luma(reference[0], format) - 128
        mean_a, mean_b = blur(a), blur(b)
        variances, covariance = blur(a * a + b * b) - mean_a**2 - mean_b**2, blur(a * b) - mean_a * mean_b
        mean_a, mean_b = mean_a + 128, mean_b + 128
        c1, c2 = (0.01 * format.peak) ** 2, (0.03 * format.peak) ** 2
        similarity = (
            (2 * mean_a * mean_b + c1) * (2 * covariance + c2) / (mean_a**2 + mean_b**2 + c1) / (variances + c2)
        )
        rim = 5 if min(similarity.shape) > 10 else 0
        return float(similarity[rim : -rim or None, rim : -rim or None].mean(dtype=float))


class RMaeIfd(Metric):
    """How faithfully the luma's changes from frame to frame survive (Komatsu and Saito, eq. 11). Higher is better."""

    name = "r_mae_ifd"
    span = 2
    unit = "dB"
    decimals = 2

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> float:
        before, after = (luma(a, format) - luma(b, format) for a, b in zip(test, reference, strict=True))
        return float(np.abs(after - before).mean(dtype=float))

    def score(self, measured: float) -> float:
        return min(IDENTICAL, 20 * math.log10(255 / measured)) if measured else IDENTICAL


class Sigma(Metric):
    """The first plane's noise: the level that estimate_noise found, and the root mean square error that is left."""

    better = None
    decimals = 2

    def measure(self, test: Sequence[Frame], reference: Sequence[Frame], format: Format) -> dict[str, float]:
        profile = test[0].note(NoiseProfile)
        found = {"found": profile.planes[0].sigma ** 2} if profile else {}
        return {**found, "left": mean_square(test[0].planes[0] - reference[0].planes[0])}

    def score(self, measured: float) -> float:
        return math.sqrt(measured)
