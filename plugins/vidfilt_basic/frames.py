"""What the small stages share."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

from vidfilt import Clip, Format, Frame, VidfiltError


def together(stage: str, clips: Sequence[Clip], any_width: bool = False) -> Iterator[tuple[Frame, ...]]:
    """Each clip's first frame, then each one's second, and so on. Clips that do not match are refused."""

    def layout(format: Format) -> tuple[object, ...]:
        return any_width or format.width, format.height, format.family, format.subsampling, format.is_full_range

    def describe(format: Format) -> str:
        return f"{format} in {'full' if format.is_full_range else 'limited'} range"

    for number, clip in enumerate(clips, 1):
        if layout(clip.format) != layout(clips[0].format):
            raise VidfiltError(
                f"{stage}: input 1 is {describe(clips[0].format)}, but input {number} is {describe(clip.format)}. "
                "Match them with scale, crop or convert_colour."
            )

    def rows() -> Iterator[tuple[Frame, ...]]:
        for count, frames in enumerate(zip_longest(*clips)):
            if None in frames:
                raise VidfiltError(
                    f"{stage}: input {frames.index(None) + 1} ends after {count} frames, before the rest."
                )
            yield frames

    return rows()
