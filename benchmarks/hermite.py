"""Measure Hermite projection on fixed-camera clips, and print Markdown tables.

    python benchmarks/hermite.py CLIPS [share] [speed] [size]

CLIPS is a folder of 8-bit YUV videos. `share` gives the coefficients kept and the PSNR; `speed` adds the speed
against real time; `size` sets the archive beside Motion JPEG and x264 at equal luma PSNR. It needs ffmpeg on PATH.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import argparse
import subprocess
import tempfile
import time
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from common import heading, row
from vidfilt import Clip, Pipeline
from vidfilt.media import read_clip

PIXELS = 60_000_000  # of luma, from the start of each clip
TARGETS = 35, 40, 45
MODES = {
    "K/N ratios": {},
    "`psnr=38`": {"psnr": 38},
    "every 13th frame": {"every": 13, "window": 42},
}
# Each peer's flags for the best PSNR at a size, and the range of its quality setting.
PEERS = {
    "Motion JPEG": ("-c:v mjpeg -huffman optimal -trellis 1 -intra_matrix {flat} -qmin 1 -q:v {q} -f mjpeg", 1, 31),
    "x264": ("-c:v libx264 -preset veryslow -tune psnr -g 9999 -crf {q} -f h264", 1, 51),
}


def frame_limit(path: Path) -> int:
    clip = read_clip(str(path))
    clip.close()
    return PIXELS // (clip.format.width * clip.format.height)


def opening(path: Path) -> Clip:
    clip = read_clip(str(path))
    return Clip(clip.format, islice(clip, frame_limit(path)))


def shares(paths: list[Path], timed: bool, threads: int | None) -> None:
    heading("clip", "mode", "frames", "coefficients kept", "luma PSNR", *["speed / real time"] * timed)
    for path in paths:
        for mode, settings in MODES.items():
            with tempfile.TemporaryDirectory() as folder:
                started, clip = time.perf_counter(), opening(path)
                output = Path(folder, "out.mkv") if timed else None
                report = Pipeline.load("hermite", settings).run(clip, output, threads=threads)
                seconds = time.perf_counter() - started
            figures, length = report.data["hermite"], report.frames * settings.get("every", 1) / clip.format.rate
            speed = [f"{float(length) / seconds:.1f}x"] * timed
            row(path.stem, mode, report.frames, f"{figures['share']:.1%}", f"{figures['psnr']['y']:.1f} dB", *speed)


def as_bytes(clip: Clip) -> np.ndarray:
    """[frame, sample]: raw planar video."""
    frames = (np.concatenate([plane.ravel() for plane in frame.planes]) for frame in clip)
    return np.stack([np.rint(frame).clip(0, 255).astype(np.uint8) for frame in frames])


class Contest:
    """One clip, which every coder is given as the same samples, and scored on by the same sum."""

    def __init__(self, path: Path, threads: int | None) -> None:
        clip = opening(path)
        self.path, self.threads, self.format, self.samples = path, threads, clip.format, as_bytes(clip)
        self.peer = cache(self._peer)

    def psnr(self, samples: np.ndarray) -> float:
        luma = self.format.width * self.format.height
        pairs = zip(samples.reshape(self.samples.shape), self.samples, strict=True)
        return 10 * np.log10(255**2 / np.mean([np.mean((a[:luma] - b[:luma].astype(float)) ** 2) for a, b in pairs]))

    def archive(self, target: float) -> tuple[float, int]:
        """As `vidfilt hermite-pack` makes it."""
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "clip.hrm")
            pack = {"hermite_pack": {"path": str(file), "psnr": target}}
            stages = ["decode", "detect_cuts", {"stationarity": {"tolerance": 10}}, pack]
            Pipeline(stages).run(opening(self.path), threads=self.threads)
            with Pipeline(["hermite_unpack"]).stream(file, threads=self.threads) as clip:
                return self.psnr(as_bytes(clip)), file.stat().st_size

    def _peer(self, name: str, quality: int) -> tuple[float, int]:
        # Calling the samples full range on both sides keeps ffmpeg from converting them.
        layout = "yuvj" + {(2, 2): "420p", (2, 1): "422p", (1, 1): "444p"}[self.format.subsampling]
        raw = f"-f rawvideo -pix_fmt {layout}"
        flags = PEERS[name][0].format(q=quality, flat=",".join(["8"] + ["16"] * 63))
        size = f"-s {self.format.width}x{self.format.height} -r {self.format.rate}"
        coded = ffmpeg(f"{raw} {size} -i - -threads {self.threads or 0} {flags} -", self.samples.tobytes())
        decoded = ffmpeg(f"-f {flags.split()[-1]} -i - -fps_mode passthrough {raw} -", coded)
        return self.psnr(np.frombuffer(decoded, np.uint8)), len(coded)

    def peer_size(self, name: str, psnr: float) -> float | None:
        """Bytes at a PSNR, between those of two near settings on either side of it."""
        _, fine, coarse = PEERS[name]
        while coarse - fine > max(1, fine // 4):
            middle = (fine + coarse) // 2
            fine, coarse = (middle, coarse) if self.peer(name, middle)[0] >= psnr else (fine, middle)
        (low, small), (high, large) = self.peer(name, coarse), self.peer(name, fine)
        return float(np.exp(np.interp(psnr, [low, high], np.log([small, large])))) if low <= psnr <= high else None


def ffmpeg(arguments: str, data: bytes) -> bytes:
    command = ["ffmpeg", "-v", "error", *arguments.split()]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def sizes(paths: list[Path], threads: int | None) -> None:
    heading("clip", "luma PSNR", "archive", *PEERS, *(f"archive / {name}" for name in PEERS))
    for path in paths:
        contest = Contest(path, threads)
        for target in TARGETS:
            psnr, size = contest.archive(target)
            peers = [contest.peer_size(name, psnr) for name in PEERS]
            kilobytes = (f"{each / 1000:,.0f} kB" if each else "out of range" for each in (size, *peers))
            row(path.stem, f"{psnr:.1f} dB", *kilobytes, *(f"{size / each:.2f}" if each else "" for each in peers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("tables", nargs="*", default=["speed", "size"])
    parser.add_argument("--threads", type=int)
    options = parser.parse_args()
    if unknown := set(options.tables) - {"share", "speed", "size"}:
        parser.error(f"there is no table '{unknown.pop()}'")
    paths = sorted(path for path in options.clips.iterdir() if path.suffix in {".avi", ".mkv", ".mp4", ".y4m"})
    if {"share", "speed"} & set(options.tables):
        shares(paths, "speed" in options.tables, options.threads)
    if "size" in options.tables:
        sizes(paths, options.threads)


if __name__ == "__main__":
    main()
