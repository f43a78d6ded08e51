"""Where the picture moves between one frame and its neighbours."""

from dataclasses import dataclass

from vidfilt.core.planes import Plane


@dataclass(frozen=True, eq=False)
class Motion:
    """A frame's note of optical flow.

    Each field is [row, column, (dy, dx)] in luma pixels, for squares of `cell` pixels that tile
    the picture from its top left corner. What lies at (y, x) here lies at (y + dy, x + dx) in the other frame.
    At the ends of a scene, the missing field is zero.
    """

    to_previous: Plane
    to_next: Plane
    cell: int
