"""vidfilt tune, as a process of its own: through its requests, and in a real browser."""

import http.client
import json
import shlex
import shutil
import signal
import struct
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from footage import registry, stack
from vidfilt import Clip, Format, Frame, FrameServer, Pipeline
from vidfilt.cli.options import flag_items
from vidfilt.jobs.api import nodes_of
from vidfilt.media import read_clip
from vidfilt.testing import moving_scene
from vidfilt.tools.tune.tunable import Tunable
from vidfilt.tools.tune.views import View

NAME = "<img src=x onerror=alert(1)> 'é.mkv" if sys.platform != "win32" else "a 'é.mkv"
OFFLINE = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
PLUGIN = """
import time
from pathlib import Path
from typing import Literal
from pydantic import Field
from vidfilt import FrameFilter

class Lift(FrameFilter):
    level: int = Field(10, ge=0, le=100, description="What is added.")
    way: Literal["up", "down"] = "up"
    pause: float = 0
    table: Path | None = None

    def filter(self, frame):
        if self.level == 13:
            raise ValueError("unlucky")
        with open("log", "a") as log:
            print(frame.index, file=log)
        time.sleep(self.pause)
        return frame.with_planes(p + self.level * (1 if self.way == "up" else -1) for p in frame.planes)
"""
CHAIN = """
parameters: {level: 10, way: up, table: , filter: hflip, inner: fast}
stages: [decode, {lift: {level: $level, way: $way, table: $table}}, encode]
"""


class Served:
    def __init__(self, address, folder):
        self.address, self.folder, self.url = address, folder, urlsplit(address)

    def send(self, name, body=None, headers=(), root=None):
        connection = http.client.HTTPConnection(self.url.netloc, timeout=120)
        path = (self.url.path if root is None else root) + name
        connection.request("GET" if body is None else "POST", path, body and json.dumps(body), dict(headers))
        return connection

    def ask(self, *arguments, **options):
        response = self.send(*arguments, **options).getresponse()
        data = response.read()
        return response.status, json.loads(data) if response.headers["Content-Type"] == "application/json" else data

    def view(self, setting, area, first=0, show="result", base=None):
        looking = {"base": base or setting, "setting": setting, "show": show, "first": first, "count": 1, "area": area}
        status, data = self.ask("view", looking)
        assert status == 200, data
        head, _ = struct.unpack_from("<II", data)
        pixels = np.frombuffer(data, np.uint8, offset=8 + head).reshape(area[3], area[2], 4)
        return json.loads(data[8 : 8 + head]), pixels[..., :3]

    def until(self, name, done):
        deadline = time.monotonic() + 120
        while not done(facts := self.ask(name)[1]):
            assert time.monotonic() < deadline, facts
            time.sleep(0.05)
        return facts


@contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "vidfilt", "tune", *arguments, "--no-browser", "--threads", "1", "-q"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().strip()
            assert address, process.stderr.read()
            yield Served(address, folder)
            process.send_signal(signal.SIGTERM)
            errors = process.communicate(timeout=30)[1]
            assert (process.returncode, errors) == (0, "") or sys.platform == "win32"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def presets(tmp_path_factory):
    """Two scenes, of which the second is the noisier."""
    folder, random = tmp_path_factory.mktemp("tune"), np.random.default_rng(0)
    scenes = [*moving_scene(128, 96, 24), *moving_scene(128, 96, 16, seed=5)]
    frames = [
        Frame(tuple(p + random.normal(0, 6 if n < 24 else 14, p.shape) for p in frame.planes), Fraction(n, 25), n)
        for n, frame in enumerate(scenes)
    ]
    clip = Clip(replace(moving_scene(128, 96).format, frame_count=40), frames)
    Pipeline(["decode", {"encode": {"lossless": True}}]).run(clip, folder / NAME, threads=1)
    with serving(folder, NAME, "--lossless") as served:
        yield served


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "lift.py").write_text(PLUGIN)
    (folder / "chain.yaml").write_text(CHAIN)
    frames = [Frame((np.full((16, 16), n),), Fraction(n, 25), n) for n in range(200)]
    Pipeline(["decode", "encode"]).run(Clip(Format(16, 16), frames), folder / "in.y4m", threads=1)
    with serving(folder, "in.y4m", "out.y4m", "--pipeline", "chain.yaml", "--plugin", "lift.py") as served:
        yield served


def chain(**values):
    return {"preset": "chain.yaml", "values": {key.replace("__", "."): value for key, value in values.items()}}


def test_the_view_the_command_the_yaml_and_the_job_all_give_the_same_pixels(presets, cli, monkeypatch):
    monkeypatch.chdir(presets.folder)
    setting = {"preset": "balanced", "values": {"strength": "1.3", "ms2t_analysis.hop": "8"}}
    facts = presets.ask("setting", setting)[1]
    assert "--strength 1.3 --set ms2t_analysis.hop=8" in facts["command"]
    assert cli(*shlex.split(facts["command"])[1:], "-q")[0] == 0
    wanted = stack(read_clip(first := facts["output"]))
    Path("tuned.yaml").write_text(facts["yaml"])
    assert cli("run", "tuned.yaml", NAME, "saved.mkv")[0] == 0 and "strength: 1.3" in facts["yaml"]
    assert np.array_equal(stack(read_clip("saved.mkv")), wanted)

    before = Path(first).read_bytes()
    presets.ask("job", setting)
    job = presets.until("job", lambda job: job["state"] != "running")
    assert (job["state"], job["done"], job["output"]) == ("done", 40, NAME.replace(".mkv", "-clean-2.mkv"))
    assert np.array_equal(stack(read_clip(job["output"])), wanted) and Path(first).read_bytes() == before

    Pipeline(["decode", "encode"]).run(first, "%02d.png", threads=1)
    rgb = np.stack(list(read_clip("%02d.png"))[30].planes, -1)
    assert np.array_equal(presets.view(setting, (33, 21, 50, 40), 30)[1], rgb[21:61, 33:83])


def test_the_timeline_and_the_noise_map_show_the_cut_and_both_levels(presets):
    timeline = presets.until("timeline", lambda facts: facts["done"])
    assert timeline["cuts"] == [24] and not timeline["problem"]
    assert [timeline["noise"][n][1] for n in (0, -1)] == pytest.approx([6, 14], rel=0.2)
    setting = {"preset": "balanced", "values": {"strength": "2"}}  # the map is of what was measured
    sigmas = [presets.view(setting, (0, 0, 128, 96), first, "noise")[0]["sigma"] for first in (10, 33)]
    assert sigmas == pytest.approx([6, 14], rel=0.2)


@pytest.mark.parametrize("name", ["", "main.js", "about", "timeline", "job"])
def test_only_the_printed_address_is_answered(plugin, name):
    own = plugin.url.netloc
    assert plugin.url.hostname == "127.0.0.1" and len(plugin.url.path) > 30
    assert plugin.ask(name)[0] == plugin.ask(name, headers={"Origin": f"http://{own}"})[0] == 200
    for body in None, chain():
        for root in "/", plugin.url.path[:-2] + "/", "//":
            assert plugin.ask(name, body, root=root)[0] == 403
        for headers in {"Host": "example.org"}, {"Origin": "http://example.org"}, {"Origin": "null"}:
            assert plugin.ask(name, body, headers)[0] == 403
    assert plugin.ask("job")[1]["state"] != "running"


def test_the_page_can_name_no_file_and_send_no_pipeline(plugin):
    controls = {each["key"]: each for each in plugin.ask("about")[1]["presets"][0]["controls"]}
    kinds = {"level": "number", "way": "choice", "lift.pause": "number"}
    assert {key: each["kind"] for key, each in controls.items() if each["kind"] != "fixed"} == kinds
    assert (controls["level"]["help"], controls["way"]["words"]) == ("What is added.", ["up", "down"])
    for name in "../chain.yaml", "..%2fserver.py", "in.y4m":
        assert plugin.ask(name)[0] == 404
    refused = chain(table="chain.yaml"), chain(lift__table="1"), chain(encode__path="x.y4m"), chain(level="$way")
    for setting in *refused, {"preset": "fast"}, chain() | {"stages": ["decode"]}, chain(level=["1"]), []:
        assert plugin.ask("setting", setting or [0])[0] == plugin.ask("job", setting or [0])[0] == 400


def test_a_bad_value_or_a_failing_stage_is_named_and_the_server_lives_on(plugin):
    for text, words in ("101", "less than or equal to 100"), ("1,5", "decimal comma"), ("nan", "Give a number"):
        status, answer = plugin.ask("setting", chain(level=text))
        assert (status, answer["key"]) == (400, "level") and words in answer["error"]
    looking = {
        "base": chain(),
        "setting": chain(level="13"),
        "show": "result",
        "first": 5,
        "count": 1,
        "area": [0, 0, 4, 4],
    }
    assert "unlucky" in plugin.ask("view", looking)[1]["error"]
    assert "no frame 200" in plugin.ask("view", looking | {"first": 200})[1]["error"]
    assert "beyond the picture" in plugin.ask("view", looking | {"area": [14, 0, 4, 4]})[1]["error"]
    assert (plugin.view(chain(level="7"), (0, 0, 4, 4), 50)[1] == 57).all()
    assert (plugin.view(chain(level="7"), (0, 0, 4, 4), 50, "removed")[1] == 128 - 3 * 7).all()
    assert plugin.ask("view", looking | {"setting": chain(), "draft": True})[1].endswith(bytes([15, 15, 15, 255]))
    assert (plugin.view(None, (0, 0, 4, 4), 50, base=chain())[1] == 50).all()


def test_work_that_nobody_waits_for_is_dropped_and_a_cancelled_job_leaves_nothing(plugin):
    slow, log = chain(lift__pause="0.1"), plugin.folder / "log"
    log.write_text("")
    looking = {"base": slow, "setting": slow, "show": "result", "first": 0, "count": 200, "area": [0, 0, 4, 4]}
    connection = plugin.send("view", looking)
    connection.getresponse().close()
    connection.close()
    plugin.view(chain(), (0, 0, 4, 4), 150)
    assert len(log.read_text().split()) < 100

    assert plugin.ask("job", slow)[0] == 200 and "running already" in plugin.ask("job", slow)[1]["error"]
    plugin.until("job", lambda job: job["done"])
    plugin.ask("cancel", [0])
    assert plugin.until("job", lambda job: job["state"] != "running")["state"] == "cancelled"
    assert not list(plugin.folder.glob("*out*"))


@pytest.mark.parametrize(
    ("matrix", "red", "blue"), [("bt709", 0.2126, 0.0722), ("smpte170m", 0.299, 0.114), ("bt2020nc", 0.2627, 0.0593)]
)
@pytest.mark.parametrize("full", [False, True])
def test_colours_follow_the_tags_without_dither(matrix, red, blue, full):
    r, g, b = np.array([191, 64, 20]) / 255
    luma = red * r + (1 - red - blue) * g + blue * b
    black, span, chroma_span = (0, 255.75, 255.75) if full else (16, 219, 224)
    codes = (
        black + span * luma,
        128 + chroma_span * (b - luma) / (2 - 2 * blue),
        128 + chroma_span * (r - luma) / (2 - 2 * red),
    )
    format = Format(64, 48, "yuv", (2, 2), 10, full_range=full, matrix=matrix, frame_count=1)
    frame = Frame(tuple(map(np.full, format.plane_shapes, codes)), Fraction(0), 0)
    with FrameServer(Pipeline(["decode"], registry=registry()), lambda _: Clip(format, [frame]), threads=1) as server:
        [picture] = View(server, range(1), (19, 7, 30, 21)).result(server)
    assert picture.pixels.shape == (21, 30, 4) and (picture.pixels == (191, 64, 20, 255)).all()


@pytest.mark.parametrize(
    ("name", "settings"),
    [*((name, {}) for name in registry().pipelines), ("restore", {"preset": "best", "bm3d.radius": "2"})],
)
def test_the_yaml_of_every_shipped_pipeline_is_the_same_graph(name, settings):
    tunable = Tunable(name, flag_items(settings), registry())
    again = Pipeline.parse(tunable.yaml(tunable.start), registry=registry())
    graphs = [
        [(dict(node.stage), node.inputs) for node in nodes_of(each)]
        for each in (tunable.pipeline(tunable.start), again)
    ]
    assert graphs[0] == graphs[1]


def test_what_cannot_be_tuned_or_written_is_refused_at_once(cli):
    Path("taken.mkv").touch()
    for arguments, words in (["-"], "no pipe"), (["gone.mkv"], "gone.mkv"), (["gone.mkv", "taken.mkv"], "Add -y"):
        status, output, errors = cli("tune", *arguments, "--no-browser")
        assert status and not output and words in errors


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_page_works_by_keyboard_in_chromium(presets):
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
        page, troubles = browser.new_page(viewport={"width": 1000, "height": 700}), []
        for event in "pageerror", "dialog":
            page.on(event, lambda what: troubles.append(what))
        page.on("console", lambda it: it.type == "error" and "400" not in it.text and troubles.append(it.text))
        page.on("request", lambda it: it.url.startswith((presets.address, "blob:")) or troubles.append(it.url))
        page.goto(presets.address)

        def shown(*keys):
            """The picture's own pixels, from the canvas, once it has caught up with the keys."""
            for key in keys:
                page.keyboard.press(key)
            expect(page.locator("#screen")).to_have_attribute("aria-busy", "false")
            return np.array(page.locator("canvas").evaluate(CANVAS, page.locator("#zoom").input_value()))

        def served(setting, first, show="result"):
            return presets.view(setting, (0, 0, 128, 96), first, show, balanced)[1][48, :, 1]

        balanced, weak = ({"preset": "balanced", "values": values} for values in ({}, {"strength": "0.4"}))
        expect(page.locator("h1")).to_have_text(NAME)
        assert np.array_equal(shown(), [*served(None, 0)[:64], *served(balanced, 0)[64:]])
        expect(page.locator("#survey")).to_contain_text("1 cut.")
        assert np.array_equal(shown("]", "ArrowRight", "f"), served(balanced, 25))
        assert np.array_equal(shown("f"), served(None, 25))
        assert np.array_equal(shown("f", "2"), served(balanced, 25, "removed"))
        shown("3")
        expect(page.locator("#legend")).to_be_visible()

        shown("1", "a")
        strength = page.get_by_label("strength", exact=True)
        strength.fill("-1")
        shown("Enter")
        expect(page.locator(".control", has=strength).locator(".error")).to_contain_text("greater than or equal to 0")
        expect(page.locator("#run")).to_be_disabled()
        strength.fill("0.4")
        shown("Enter")
        strength.blur()
        assert np.array_equal(shown("b", "w"), [*served(balanced, 25)[:64], *served(weak, 25)[64:]])
        expect(page.locator("#command")).to_contain_text("--strength 0.4")
        with page.expect_download() as download:
            page.get_by_role("button", name="Save YAML").press("Enter")
        assert "strength: 0.4" in Path(download.value.path()).read_text()

        page.locator("#save").blur()
        shown(" ")
        for moment in "00:01.400", "00:00.7":
            page.wait_for_function("moment => document.getElementById('time').textContent.includes(moment)", arg=moment)
        shown(" ")

        page.get_by_role("button", name="Run the whole job").press("Enter")
        expect(page.locator("#job")).to_contain_text("Wrote 40 frames to " + NAME.removesuffix(".mkv"))
        backgrounds = set()
        for scheme in "light", "dark":
            page.emulate_media(color_scheme=scheme)
            backgrounds.add(page.locator("body").evaluate("body => getComputedStyle(body).backgroundColor"))
        page.set_viewport_size({"width": 380, "height": 800})
        assert len(backgrounds) == 2 and page.locator("html").evaluate("page => page.scrollWidth") <= 380
        assert troubles == []


# The green of the picture's middle row.
CANVAS = """(canvas, zoom) => {
    const left = Math.round(canvas.width / 2 - 64 * zoom), y = Math.round(canvas.height / 2);
    const row = canvas.getContext("2d").getImageData(left, y, 128 * zoom, 1).data;
    return Array.from({length: 128}, (_, x) => row[4 * zoom * x + 1]);
}"""
