"""The range that data really use. A camera's 12 bits may lie at either end of a 16-bit word."""

import numpy as np

from vidfilt import Format, Frame

SAMPLES = 128  # along each side


def zoom_to_range(frame: Frame, format: Format) -> float:
    """The power of two that brings the picture nearest to filling 0 to 255, with steps of one code at most."""
    if format.depth <= 8:
        return 1.0
    plane = frame.planes[0]
    sample = plane[:: max(1, plane.shape[0] // SAMPLES), :: max(1, plane.shape[1] // SAMPLES)]
    # Stars and hot pixels may go over the top.
    top = float(np.quantile(np.abs(sample), 0.99))
    step = float(np.diff(np.unique(sample)).min(initial=1))
    return float(2 ** np.floor(np.log2(np.clip(256 / (top + 1e-9), 1, min(1 / step, 4096)))))
