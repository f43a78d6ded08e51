"""The stage that writes the job's output."""

from pydantic import Field

from vidfilt import Clip, Job, Stage, media


class Encode(Stage):
    """Write the clip with the source's sound, subtitles and tags, and pass its frames on.

    The extension picks the container. The default codec suits it, keeps the pixel format, and is visually lossless.
    """

    by_field = False

    lossless: bool = Field(False, description="Store every sample exactly.")
    codec: str | None = Field(None, description="h264, hevc, av1, vp9, ffv1, prores, or another of FFmpeg's encoders.")
    crf: float | None = Field(None, ge=0, le=63, description="The encoder's quality; lower is better.")
    options: dict[str, str | int | float | bool] = Field(
        {}, description="The encoder's options by FFmpeg's names, such as {preset: slow, pix_fmt: yuv420p}."
    )
    depth: int | None = Field(None, ge=8, le=16, description="Bits in the output; by default, as in the source.")
    dither: bool = Field(False, description="Round with a fine pattern, so that smooth areas do not band.")
    playable: bool = Field(False, description="Write what every player takes: H.264 in yuv420p, with AAC sound.")
    path: str | None = Field(None, min_length=1, description="Write here in place of the job's output: a second file.")

    def apply(self, clip: Clip, job: Job) -> Clip:
        path = self.path or job.destination
        if path is None:
            return clip
        return media.write_clip(
            clip,
            path,
            job,
            lossless=self.lossless,
            codec=self.codec,
            crf=self.crf,
            options={key: str(int(value) if isinstance(value, bool) else value) for key, value in self.options.items()},
            depth=self.depth,
            dither=self.dither,
            playable=self.playable,
        )
