"""The HTML page of vidfilt compare, in a real browser."""

import base64
import io
import json
import re
import shutil
import subprocess

import av
import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright
from typer.testing import CliRunner

from vidfilt import Pipeline
from vidfilt.cli import app
from vidfilt.media import to_av
from vidfilt.tools.scenes import moving_scene

MARKUP = "</script><img src=x onerror=alert(1)>{{7*7}}<!--"
OFFLINE = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
EXPERIMENT = {
    "description": MARKUP,
    "clips": [{"file": "clean.mkv", "name": MARKUP, "noise": 20}, {"file": "clean.mkv", "name": "blind"}, "gone.mkv"],
    "chains": [
        {"name": MARKUP, "pipeline": "ffmpeg:gblur=0.7"},
        {"name": "black", "pipeline": "ffmpeg:lutyuv=y=16:u=128:v=128"},
        {"name": "white", "pipeline": "ffmpeg:lutyuv=y=235:u=128:v=128"},
        {"name": "broken", "pipeline": f"ffmpeg:{MARKUP}"},
    ],
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    Pipeline(["decode", {"encode": {"lossless": True}}]).run(moving_scene(96, 64, 6), folder / "clean.mkv")
    (folder / "trial.yaml").write_text(json.dumps(EXPERIMENT))
    result = CliRunner().invoke(app, ["compare", str(folder / "trial.yaml"), "--report", str(folder / "page.html")])
    assert result.exit_code == 1 and "not everything" in result.stderr
    return folder / "page.html"


def data_of(html):
    return json.loads(html.partition('id="data">')[2].partition("</script>")[0])


def picture(url):
    return 255 * imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))[..., :3]


def test_the_page_holds_names_as_text_and_the_true_pixels(report):
    html = report.read_text("utf-8")
    assert "<img" not in html and html.count("</script>") == 2
    still = picture(data_of(html)[0]["truth"]["still"])
    with Pipeline(["decode", {"convert_colour": {"to": "rgb"}}]).stream(moving_scene(96, 64, 6)) as clip:
        expected = np.stack(list(clip)[3].planes, -1).clip(0, 255)
    assert np.abs(still - expected).max() < 0.51


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_page_works_offline_in_chromium(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
        page, troubles = browser.new_page(offline=True, viewport={"width": 1000, "height": 1000}), []
        for event in "pageerror", "dialog":
            page.on(event, lambda what: troubles.append(what))
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("request", lambda it: it.url.startswith(("data:", report.as_uri())) or troubles.append(it.url))
        page.goto(report.as_uri())
        article = page.locator("article:visible")
        canvas = article.locator("canvas")

        def shows(left, right):
            """Wait for these levels of red at a quarter and at three quarters of the width."""
            levels = "c => [1, 3].map(n => c.getContext('2d').getImageData(n * c.width / 4, 99, 1, 1).data[0])"
            for _ in range(200):
                if canvas.evaluate(levels) == [left, right]:
                    return True
                page.wait_for_timeout(25)
            return False

        expect(article.locator("h1")).to_contain_text(f"{MARKUP} leads")
        expect(article.locator("tbody th").first).to_have_text(MARKUP)
        expect(article.locator("td.error")).to_contain_text(MARKUP)
        expect(article.locator(".trade circle")).to_have_count(3)
        expect(article.locator(".curves polyline")).to_have_count(4)
        curve = article.locator(".curves polyline").first
        assert len(curve.get_attribute("points").split()) == 6
        article.locator(".curves select").select_option("r_mae_ifd")
        assert len(curve.get_attribute("points").split()) == 5

        article.get_by_label("Left").select_option("black")
        article.get_by_label("Right").select_option("white")
        assert shows(0, 255)
        article.get_by_label("Wipe", exact=True).fill("90")
        assert shows(0, 0)
        canvas.click(position={"x": 20, "y": 200})
        assert shows(255, 255)

        article.get_by_label("Wipe", exact=True).fill("50")
        article.get_by_role("button", name="Removed noise").click()
        assert shows(255, 0)
        article.get_by_label("Wipe", exact=True).fill("0")
        article.get_by_label("Right").select_option("truth")
        article.get_by_role("button", name="Picture").click()
        expect(article.locator(".caption")).not_to_contain_text("took out")

        seen = [canvas.evaluate("c => c.toDataURL()")]

        def changes():
            for _ in range(200):
                if (now := canvas.evaluate("c => c.toDataURL()")) not in seen:
                    seen.append(now)
                    return True
                page.wait_for_timeout(25)
            return False

        article.get_by_role("button", name="4\N{MULTIPLICATION SIGN}").click()
        assert changes()
        box = canvas.bounding_box()
        page.mouse.move(box["x"] + 400, box["y"] + 200)
        page.mouse.down()
        page.mouse.move(box["x"] + 500, box["y"] + 250)
        page.mouse.up()
        assert changes()
        article.get_by_role("button", name="Play loop").click()
        assert changes() and changes() and changes()

        page.locator("summary").first.click()
        expect(page.locator("details pre").nth(1)).to_contain_text("gblur=0.7")
        page.get_by_role("button", name="blind").click()
        expect(article).to_contain_text("no number picks a winner")
        page.set_viewport_size({"width": 380, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        assert article.locator(".scroll").evaluate("table => table.scrollWidth <= table.clientWidth")
        expect(article.locator(".curves svg")).to_have_attribute("viewBox", re.compile(r"0 0 3\d\d "))  # text unscaled
        page.get_by_role("button", name="gone.mkv").click()
        expect(article.locator(".error")).to_contain_text("gone.mkv")
        assert troubles == []


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg program")
@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_a_phones_rotation_is_shown_as_players_show_it(degrees, tmp_path):
    with av.open(video := tmp_path / "turned.mp4", "w") as container:
        stream = container.add_stream("libx264", 25, width=96, height=64)
        stream.set_display_rotation(degrees)
        scene = moving_scene(96, 64, 1)
        container.mux([*stream.encode(to_av(next(iter(scene)), scene.format)), *stream.encode()])
    subprocess.run(["ffmpeg", "-v", "error", "-i", video, tmp_path / "player.png"], check=True)
    html = CliRunner().invoke(app, ["compare", str(video), "ffmpeg:null", "--metric", "leak", "--report", "-"]).stdout
    [data] = data_of(html)
    still = picture(data["rows"][0]["pictures"]["still"])
    assert list(still.shape[1::-1]) == data["view"]["size"]
    assert np.abs(still - 255 * imread(tmp_path / "player.png")).mean() < 5
