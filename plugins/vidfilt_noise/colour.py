"""Lets RGB be filtered as brightness and two colour differences, which gathers most of the detail in one plane."""

from dataclasses import replace

import numpy as np

from vidfilt import Clip, Format, Frame, Stage

# Orthonormal, so that white noise keeps its level. Mid-grey stays at 128.
OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
TAG = "opponent"


def _rotated(clip: Clip, matrix: np.ndarray, format: Format) -> Clip:
    def rotate(frame: Frame) -> Frame:
        return frame.with_planes(np.einsum("ij,jyx->iyx", matrix, np.stack(frame.planes) - 128) + 128)

    return clip.map(rotate, format)


class OpponentColour(Stage):
    """Turn RGB into brightness and two colour differences, without loss. Other clips pass unchanged."""

    by_field = False
    shares_thread = True

    def apply(self, clip: Clip) -> Clip:
        if clip.format.family != "rgb":
            return clip
        return _rotated(clip, OPPONENT, replace(clip.format, family="yuv", matrix=f"{TAG} {clip.format.matrix or ''}"))


class RestoreColour(Stage):
    """Undo opponent_colour."""

    by_field = False
    shares_thread = True

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, clip: Clip) -> Clip:
        tag, _, matrix = (clip.format.matrix or "").partition(" ")
        return (
            _rotated(clip, OPPONENT.T, replace(clip.format, family="rgb", matrix=matrix or None))
            if tag == TAG
            else clip
        )
