"""What storing does to footage. Each function takes and gives 8-bit 4:2:0 planes, as [frame, y, x]."""

from fractions import Fraction

import av
import cv2
import numpy as np

from training.simulator.chance import Pixels, Random, log_uniform

Planes = list[Pixels]


def _coded(planes: Planes, name: str, options: dict[str, object]) -> Planes:
    count, height, width = planes[0].shape
    encoder = av.CodecContext.create(name, "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.time_base, encoder.framerate, encoder.thread_count = Fraction(1, 25), Fraction(25), 1
    encoder.options = {key: str(value) for key, value in options.items()}
    packed = np.concatenate([plane.reshape(count, -1) for plane in planes], axis=1).astype(np.uint8)
    frames = [av.VideoFrame.from_ndarray(each.reshape(-1, width), "yuv420p") for each in packed]
    for time, frame in enumerate(frames):
        frame.pts = time
    packets = [packet for frame in (*frames, None) for packet in encoder.encode(frame)]
    decoder = av.CodecContext.create({"libx264": "h264", "libx265": "hevc"}.get(name, name), "r")
    decoder.thread_count = 1
    decoded = np.stack([frame.to_ndarray().ravel() for packet in (*packets, None) for frame in decoder.decode(packet)])
    parts = np.split(decoded.astype(np.float32), [height * width, height * width * 5 // 4], axis=1)
    return [part.reshape(plane.shape) for part, plane in zip(parts, planes, strict=True)]


def _quantiser(value: int) -> dict[str, object]:
    return {"qmin": value, "qmax": value}


def h264(random: Random, planes: Planes) -> Planes:
    preset = random.choice(["superfast", "veryfast", "faster", "medium"])
    return _coded(planes, "libx264", {"crf": random.integers(12, 31), "preset": preset, "g": random.choice([12, 250])})


def hevc(random: Random, planes: Planes) -> Planes:
    quiet = "log-level=none:pools=none:frame-threads=1"
    return _coded(planes, "libx265", {"crf": random.integers(14, 29), "preset": "superfast", "x265-params": quiet})


def mpeg(random: Random, planes: Planes) -> Planes:
    options = {**_quantiser(round(log_uniform(random, 2, 9))), "g": 12, "bf": random.choice([0, 2])}
    return _coded(planes, str(random.choice(["mpeg2video", "mpeg4"])), options)


def jpeg(random: Random, planes: Planes) -> Planes:
    """Each frame apart, with the standard's tables. Chroma has the coarser one, as in a camera."""
    quality = int(random.integers(65, 99))

    def stored(frame: Pixels, quality: int) -> Pixels:
        return cv2.imdecode(cv2.imencode(".jpg", frame.astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 0)

    qualities = quality, *[quality - (100 - quality) // 2] * 2
    return [np.array([stored(f, q) for f in plane], np.float32) for plane, q in zip(planes, qualities, strict=True)]


CODECS = {None: 0.5, h264: 0.25, hevc: 0.02, mpeg: 0.06, jpeg: 0.17}
