"""How whole jobs scale with cores, vector width, picture size and length; start-up; and the kernel alone.

    python benchmarks/scaling.py CLIPS [PART...]

CLIPS is a folder of short, clean 4:2:0 clips. The parts are start, cores, lock, width, size, memory and kernel.
`lock` needs Unix, and a Python that has the lock.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from common import VIDFILT, clean_clips, heading, row, write_mosaic
from timing import Run, in_turns, timed
from vidfilt import Gain, Transform
from vidfilt.spectral import kernel
from vidfilt_ms2t.shrinkage import hard_shrink, neighbourhood_gain
from vidfilt_ms2t.windows import sine

FRAMES = 150
LENGTHS = {"fast": 450, "balanced": 150, "best": 24}  # some 20 seconds of work each
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"}


def command(source, preset, *options):
    return *VIDFILT, "denoise", source, "-", "--quiet", "--preset", preset, *options


def alone(words, environment=(), rounds=1, **pipes):
    """The median seconds and peak memory. The output is thrown away."""
    return np.median([timed(words, environment, stdout=subprocess.DEVNULL, **pipes) for _ in range(rounds)], axis=0)


def together(runs, rounds=3):
    """[cost, run]: the medians."""
    return np.median([in_turns(runs) for _ in range(rounds)], axis=0).T


def start(clip):
    tiny = clip(64, 64, 20)
    row("`vidfilt --help`", f"{alone([*VIDFILT, '--help'], rounds=5)[0]:.2f} s")
    found = {preset: [] for preset in LENGTHS}
    for _ in range(3):
        for preset, each in found.items():
            with tempfile.TemporaryDirectory() as cache:
                each.append([alone(command(tiny, preset), {"NUMBA_CACHE_DIR": cache}, n)[0] for n in (1, 5)])
    for preset, each in found.items():
        cold, warm = np.median(each, axis=0)
        row(f"`{preset}` on a 64x64 clip: the first run ever, and later ones", f"{cold:.1f} s, {warm:.2f} s")


def cores(clip):
    """Two jobs of one thread each share nothing, so they show what the machine's second core can give."""
    for preset, count in LENGTHS.items():
        tiny = command(clip(64, 64, 20), preset, "--threads", 1)
        single, double = (command(clip(1920, 1080, count), preset, "--threads", n) for n in (1, 2))
        runs = Run([tiny], 0.1), Run([single], 0.4), Run([double], 0.23), Run([single, single], 0.43)
        idle, one, two, pair = together(runs, 2)[0]
        row(f"`{preset}`: frames a second on one thread", f"{count / one:.3g}")
        row(f"`{preset}`: two threads against one", f"{one / two:.2f} times")
        row(f"`{preset}`: the same, less start-up", f"{(one - idle) / (two - idle):.2f} times")
        row(f"`{preset}`: the same for two separate jobs", f"{2 * (one - idle) / (pair - idle):.2f} times")


def lock(clip):
    def share(source, output, preset):
        job = "denoise", source, output, "-y", "--quiet", "--preset", preset, "--threads", "1"
        sampler = sys.executable, Path(__file__).with_name("lock_sampler.py")
        done = subprocess.run([*sampler, *job], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
        return f"{float(done.stderr.split()[-1]):.1%}"

    for preset, count in LENGTHS.items():
        source = clip(1920, 1080, count)
        row(f"`{preset}`: share of the work that holds the interpreter lock", share(source, "-", preset))
        row(f"`{preset}`: the same when it encodes H.264", share(source, source.with_suffix(".mp4"), preset))


def width(clip):
    if kernel.native_lanes() != 16:
        row("AVX2 against AVX-512", "this processor has no AVX-512")
        return
    source = clip(1920, 1080, FRAMES)
    for preset in "fast", "balanced":
        wide, narrow = together([Run([command(source, preset)], environment=each) for each in ((), AVX2)])[0]
        row(f"`{preset}`: AVX2 against AVX-512", f"{wide / narrow:.0%}")


def size(clip):
    for preset in "fast", "balanced":
        clips = clip(64, 64, 20), clip(1920, 1080, 80), clip(3840, 2160, 80)
        runs = [Run([command(each, preset)], turn) for each, turn in zip(clips, (0.1, 0.15, 0.5), strict=True)]
        (idle, small, large), _, (*_, memory) = together(runs, 2)
        ratio = (large - idle) / (small - idle) / 4
        row(
            f"`{preset}` at 4K: time per pixel against 1080p, less start-up; memory",
            f"{ratio:.2f} times; {memory / 1e9:.2f} GB",
        )


def memory(clip):
    source = clip(1920, 1080, FRAMES)
    with tempfile.TemporaryDirectory() as folder:
        peak = timed([*VIDFILT, "denoise", source, Path(folder, "out.mp4"), "--quiet"])[1]
    row("`balanced` to H.264", f"{peak / 1e9:.2f} GB")
    looping = "ffmpeg", "-v", "error", "-stream_loop", "9", "-i", source, "-f", "yuv4mpegpipe", "-"
    with subprocess.Popen(looping, stdout=subprocess.PIPE) as feed:
        row("`fast` on ten times the length", f"{alone(command('-', 'fast'), stdin=feed.stdout)[1] / 1e9:.2f} GB")


def garrote(power, noise, threshold=3.0):
    return max(0.0, 1.0 - threshold * noise / power)


def kernel_alone(_):
    """On pictures that stay in the cache."""
    transform = Transform(sine)
    planes = np.random.default_rng(0).normal(128, 20, (16, 48, 208)).astype(np.float32)
    fused = kernel.Kernel(transform, list(planes), list(np.zeros_like(planes)))
    origins = np.tile(transform.grid((24, 184), 0) + 8, (50, 1, 1))
    noise, scales = np.full(transform.shape, 400 * 512, np.float32), np.ones(len(origins), np.float32)
    gains = {
        "hard threshold": Gain(hard_shrink.rule),
        "a plugin's garrote": Gain(garrote),
        "neighbourhood rule": Gain(neighbourhood_gain, {"threshold": np.full(noise.shape, 4.25), "own_share": 0.3}),
    }
    seconds = {name: [] for name in gains}
    for _ in range(15):
        for name, gain in gains.items():
            rule, started = kernel.Rule.of(gain, noise), time.perf_counter()
            fused.filter(origins, rule, scales, True)
            seconds[name].append((time.perf_counter() - started) / len(origins))
    for name, each in seconds.items():
        row(f"one block, {name}", f"{np.median(each) * 1e6:.2f} µs")


PARTS = {
    "start": start,
    "cores": cores,
    "lock": lock,
    "width": width,
    "size": size,
    "memory": memory,
    "kernel": kernel_alone,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part '{unknown.pop()}'.")
    with tempfile.TemporaryDirectory() as folder:

        def clip(*shape):
            path = Path(folder, "x".join(map(str, shape)) + ".y4m")
            return path if path.exists() else write_mosaic(clean_clips(arguments.clips), path, *shape)

        heading("what", "measured")
        for part in arguments.parts or PARTS:
            PARTS[part](clip)


if __name__ == "__main__":
    main()
