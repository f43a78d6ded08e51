"""What a result costs: time to make it, and bits to store it."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from vidfilt import Format, Frame, Meter, Metric, VidfiltError, media

ENCODER, OPTIONS = "libx264", {"crf": "23", "preset": "veryfast"}


class Speed(Metric):
    """Frames a second. In `compare` it is the chain's alone, on a short second run from memory."""

    needs_truth = False
    timed = True
    unit = "fps"
    decimals = 2

    def start(self, format: Format) -> Meter:
        return _Stopwatch(self, format)

    def score(self, measured: float) -> float:
        return 1 / max(measured, 1e-9)


class _Stopwatch(Meter):
    def __init__(self, metric: Metric, format: Format) -> None:
        super().__init__(metric, format)
        self._times = [time.perf_counter()]

    def add(self, test: Frame, reference: Frame) -> None:
        self._times.append(time.perf_counter())

    def finish(self) -> Mapping[str, Sequence[float]]:
        return {"": [after - before for before, after in zip(self._times, self._times[1:], strict=False)]}


class Size(Metric):
    """The bit rate that x264 needs for the result at CRF 23. Noise is dear to encode, but so is detail."""

    needs_truth = False
    better = "lower"
    unit = "kbit/s"
    decimals = 0

    def start(self, format: Format) -> Meter:
        import av

        if ENCODER not in av.codecs_available:
            raise VidfiltError(f"size needs {ENCODER}, which the FFmpeg inside this PyAV lacks.")
        return _Encoder(self, format)


class _Encoder(Meter):
    def __init__(self, metric: Metric, format: Format) -> None:
        import av

        super().__init__(metric, format)
        self._encoder = cast(Any, av.CodecContext.create(ENCODER, "w"))
        self._layout = {
            "width": format.width + format.width % 2,  # x264 takes 4:2:0 only in even sizes
            "height": format.height + format.height % 2,
            "format": "yuv420p" if format.depth == 8 else "yuv420p10le",
        }
        self._encoder.width, self._encoder.height, self._encoder.pix_fmt = self._layout.values()
        self._encoder.time_base, self._encoder.framerate = 1 / format.rate, format.rate
        self._encoder.options = dict(OPTIONS)
        self._encoder.thread_count = 1  # the size would otherwise depend on the machine
        self._rates: list[float] = []

    def add(self, test: Frame, reference: Frame) -> None:
        picture: Any = media.to_av(replace(test, alpha=None), replace(self.format, alpha=False))
        matrix = {"dst_colorspace": "itu709", "dst_color_range": "MPEG"} if self.format.family == "rgb" else {}
        picture = picture.reformat(**self._layout, **matrix)
        picture.pts, picture.time_base = len(self._rates), self._encoder.time_base
        self._rates.append(0.0)
        self._count(self._encoder.encode(picture))

    def _count(self, packets: Iterable[Any]) -> None:
        for packet in packets:
            self._rates[packet.pts] += packet.size * 8 * float(self.format.rate) / 1000

    def finish(self) -> Mapping[str, Sequence[float]]:
        if self._rates:
            self._count(self._encoder.encode(None))
        return {"": self._rates}
