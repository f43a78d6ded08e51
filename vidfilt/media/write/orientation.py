"""Turns pixels the way that a display matrix tells a player to."""

from dataclasses import dataclass, replace

from vidfilt.core.frame import Format, Frame
from vidfilt.core.planes import Plane
from vidfilt.media.read.origin import origin_of


@dataclass(frozen=True)
class Turn:
    """The quarter turn and mirroring that come nearest to a clip's matrix."""

    transposed: bool
    across: int  # -1 where that direction is reversed
    down: int
    exact: bool

    @classmethod
    def of(cls, format: Format) -> "Turn":
        origin = origin_of(format)
        a, b, _, c, d, *_ = (origin and origin.display_matrix) or (1, 0, 0, 0, 1)
        transposed = abs(b) > abs(a)
        across, down, *rest = (c, b, a, d) if transposed else (a, d, b, c)
        return cls(transposed, -1 if across < 0 else 1, -1 if down < 0 else 1, not any(rest))

    @property
    def moves(self) -> bool:
        return self.transposed or -1 in (self.across, self.down)

    def suits(self, format: Format, subsampling: tuple[int, int]) -> bool:
        """Whether chroma samples still cover the same pixels afterwards."""
        across, down = subsampling
        return not (format.width % across or format.height % down or (self.transposed and across != down))

    def format(self, format: Format) -> Format:
        if not self.transposed:
            return format
        return replace(format, width=format.height, height=format.width, aspect=format.aspect and 1 / format.aspect)

    def plane(self, plane: Plane) -> Plane:
        return (plane.T if self.transposed else plane)[:: self.down, :: self.across].copy()

    def frame(self, frame: Frame) -> Frame:
        alpha = None if frame.alpha is None else self.plane(frame.alpha)
        return replace(frame, planes=tuple(map(self.plane, frame.planes)), alpha=alpha)
