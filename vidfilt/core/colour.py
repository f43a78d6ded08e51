"""The affine maps between grey, YUV and RGB code values, by the equations of ITU-T H.273."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from vidfilt.core.errors import VidfiltError

Matrix = NDArray[np.float64]

_RED_AND_BLUE = {  # their shares of luma
    "bt709": (0.2126, 0.0722),
    "bt470bg": (0.299, 0.114),
    "smpte170m": (0.299, 0.114),
    "fcc": (0.30, 0.11),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
}


class Coding(Protocol):
    """What a `Format` says of the meaning of its code values."""

    @property
    def family(self) -> str: ...
    @property
    def peak(self) -> float: ...
    @property
    def is_full_range(self) -> bool: ...
    @property
    def assumed_matrix(self) -> str: ...


def levels(format: Coding) -> tuple[float, float, float]:
    """Black, and the spans of luma and chroma."""
    return (0, format.peak, format.peak) if format.is_full_range else (16, 219, 224)


def conversion(old: Coding, new: Coding) -> Matrix:
    change = np.eye(4)
    names = [None if format.family == "rgb" else format.assumed_matrix for format in (old, new)]
    if old.family == "gray":
        names = [None if new.family != "rgb" else "bt709", None]  # any matrix keeps grey grey
    elif new.family == "gray" and old.family == "yuv":
        names = [None, None]
    if names[0] != names[1]:
        before, after = (_rgb_to_yuv(name) if name else np.eye(3) for name in names)
        change[:3, :3] = after @ np.linalg.inv(before)
    return np.asarray(_to_codes(new) @ change @ np.linalg.inv(_to_codes(old)))


def _rgb_to_yuv(name: str) -> Matrix:
    if name == "ycgco":
        return np.array([[0.25, 0.5, 0.25], [-0.25, 0.5, -0.25], [0.5, 0, -0.5]])
    if name not in _RED_AND_BLUE:
        raise VidfiltError(
            f"colour with the matrix '{name}' cannot be converted: vidfilt knows {', '.join(_RED_AND_BLUE)} and ycgco. "
            "Leave it in YUV, and write .mkv, which holds it as it is."
        )
    red, blue = _RED_AND_BLUE[name]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([luma, ((0, 0, 1) - luma) / (2 - 2 * blue), ((1, 0, 0) - luma) / (2 - 2 * red)])


def _to_codes(format: Coding) -> Matrix:
    """From three components of unit range."""
    black, span, chroma_span = levels(format)
    other_span, other_zero = (span, black) if format.family == "rgb" else (chroma_span, 128)
    result = np.diag([span, other_span, other_span, 1.0])
    result[:3, 3] = black, other_zero, other_zero
    return result
