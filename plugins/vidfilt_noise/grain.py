"""Gives back some of what a filter took."""

from pydantic import Field

from vidfilt import Clip, Frame, Stage, paired, parallel


class KeepGrain(Stage):
    """Put back a share of the noise that was removed from the brightness. Colour noise stays out."""

    by_field = False
    shares_thread = True

    share: float = Field(0.25, ge=0, le=1, description="0 keeps none of the grain, and 1 all of it.")

    @property
    def pixel_context(self) -> int:
        return 0

    def apply(self, clip: Clip, source: Clip) -> Clip:
        if not self.share:
            source.close()
            return clip
        bright = 3 if clip.format.family == "rgb" else 1

        def restore(pair: tuple[Frame, Frame]) -> Frame:
            clean, noisy = (frame.planes for frame in pair)
            grain = sum(noisy[n] - clean[n] for n in range(bright)) * (self.share / bright)
            return pair[0].with_planes([*(plane + grain for plane in clean[:bright]), *clean[bright:]])

        return Clip(clip.format, parallel(restore, paired(clip, source, ("the filtered clip", "its source"))))
