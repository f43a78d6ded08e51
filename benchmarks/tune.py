"""How quickly `vidfilt tune` answers at 1080p, and vspipe against the command line: python tune.py CLIPS [PART]

PART is `page` or `vspipe`; by default both. The second needs vidfilt[vapoursynth], and is left out without it.
"""

import http.client
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from urllib.parse import urlsplit

from common import VIDFILT, clean_clips, heading, row, write_mosaic
from timing import timed
from vidfilt import Clip, Pipeline
from vidfilt.media import read_clip

FRAMES, REPEATS = 110, 5  # of the mosaic, and how often the page's clip holds it
AREA = 640, 360, 640, 360
JUMPS = 510, 145, 385, 270  # too far apart to share any work
SLOW = 2  # seconds for a jump, from which the page asks for a draft first
CAMERA = {"preset": "veryfast", "g": 50}
SCRIPT = """
import sys
from pathlib import Path
sys.path.insert(0, {folder!r})
from vapoursynth_peer import read_y4m
import vidfilt.vapoursynth
vidfilt.vapoursynth.apply(read_y4m(Path({source!r})), "balanced").set_output()
"""


class Page:
    """Makes the requests that the page makes."""

    def __init__(self, address):
        self.url, self.slow = urlsplit(address), True

    def send(self, name, body):
        connection = http.client.HTTPConnection(self.url.netloc)
        connection.request("POST", self.url.path + name, json.dumps(body))
        return connection

    def requests(self, frame, strength, moved):
        setting = {"preset": "balanced", "values": {"strength": str(strength)}}
        looking = {"base": setting, "setting": setting, "show": "result", "first": frame, "count": 1, "area": AREA}
        first = [("view", looking | {"setting": None}) if moved else ("setting", setting)]
        return [
            *first,
            *[("view", looking | {"draft": True})] * (frame in JUMPS and moved and self.slow),
            ("view", looking),
        ]

    def seconds(self, frame, strength, moved, pause=1.0):
        time.sleep(pause)  # as a person would, which lets the timeline's work begin
        started = time.perf_counter()
        self.earlier = []  # when each answer had come
        for request in self.requests(frame, strength, moved):
            response = self.send(*request).getresponse()
            if (data := response.read()) and response.status != 200:
                sys.exit(data.decode())
            self.earlier.append(time.perf_counter() - started)
        return self.earlier[-1]


def as_from_a_camera(mosaic, path, megabits):
    format = replace(read_clip(mosaic).format, frame_count=FRAMES * REPEATS, origin=None)
    frames = (frame for _ in range(REPEATS) for frame in read_clip(mosaic))
    timed_anew = (replace(frame, index=n, time=n / format.rate) for n, frame in enumerate(frames))
    options = CAMERA | {"b": f"{megabits}M", "maxrate": f"{megabits}M", "bufsize": f"{megabits // 2}M"}
    Pipeline(["decode", {"encode": {"codec": "h264", "options": options}}]).run(Clip(format, timed_anew), path)
    return path


def page(mosaic, folder):
    for megabits in 8, 25:
        page_on(as_from_a_camera(mosaic, folder / f"{megabits}.mp4", megabits), folder)


def page_on(video, folder):
    preview = [*VIDFILT, "preview", video, folder / "look.png", "--at", JUMPS[0] / 25, "-y", "-q"]
    peer = min(timed(preview)[0] for _ in range(2))
    command = [*VIDFILT, "tune", video, "--no-browser", "-q"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            tab = Page(process.stdout.readline().strip())
            times = {"the first picture": [tab.seconds(0, 1, True, pause=0)]}
            for frame in JUMPS:
                tab.seconds(frame, 1, True)
                names = "the original", *["the draft"] * tab.slow, "the exact frame"
                for name, seconds in zip(names, tab.earlier, strict=True):
                    times.setdefault(f"a jump: {name}", []).append(seconds)
                tab.slow = tab.earlier[-1] - tab.earlier[-2] > SLOW
                times.setdefault("a changed strength", []).extend(tab.seconds(frame, s, False) for s in (1.2, 0.8))
                times.setdefault("the next frame", []).append(tab.seconds(frame + 1, 0.8, True))
            dropped = tab.send(*tab.requests(JUMPS[0], 1, True)[-1])
            time.sleep(0.3)
            dropped.close()
            times["a changed strength, just after a jump was given up"] = [tab.seconds(JUMPS[-1], 1.5, False, pause=0)]
        finally:
            process.terminate()
    heading("to show", "median, s", "slowest, s", "times quicker than `preview`")
    for name, each in times.items():
        row(name, f"{median(each):.2f}", f"{max(each):.2f}", f"{peer / median(each):.1f}")
    megabits = video.stat().st_size * 8 * 25 / FRAMES / REPEATS / 1e6
    print(f"\n`preview` takes {peer:.1f} s. The clip has {megabits:.0f} Mbit/s.")


def vspipe(mosaic, folder):
    environment = {"XDG_CONFIG_HOME": str(folder)}
    subprocess.run([sys.executable, "-m", "vapoursynth", "config"], env=os.environ | environment, capture_output=True)
    (script := folder / "clean.vpy").write_text(SCRIPT.format(folder=str(Path(__file__).parent), source=str(mosaic)))
    commands = {
        "vidfilt denoise": [*VIDFILT, "denoise", mosaic, folder / "cli.y4m", "-y", "-q"],
        "vspipe": [Path(sys.executable).with_name("vspipe"), "-c", "y4m", script, folder / "piped.y4m"],
    }
    rounds = [[timed(each, environment, stderr=subprocess.DEVNULL) for each in commands.values()] for _ in range(3)]
    heading("y4m to y4m", "seconds", "against the command line", "memory, GB")
    best = [min(each) for each in zip(*rounds, strict=True)]
    for name, (seconds, memory) in zip(commands, best, strict=True):
        row(name, f"{seconds:.1f}", f"{seconds / best[0][0]:.2f}", f"{memory / 1e9:.1f}")
    pairs = zip(read_clip(folder / "cli.y4m"), read_clip(folder / "piped.y4m"), strict=True)
    same = all((a == b).all() for one, other in pairs for a, b in zip(one.planes, other.planes, strict=True))
    print(f"\nTheir pixels are {'the same' if same else 'NOT the same'}.")


if __name__ == "__main__":
    clips, *parts = sys.argv[1:] or sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        noisy = write_mosaic(clean_clips(clips), Path(scratch, "noisy.y4m"), 1920, 1080, FRAMES)
        for part in parts or ["page", *["vspipe"] * bool(find_spec("vapoursynth"))]:
            {"page": page, "vspipe": vspipe}[part](noisy, Path(scratch))
