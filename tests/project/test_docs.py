"""Runs the manual's examples: each page's sh, python and yaml blocks in order, in a folder with two small clips.

A block whose first line is a comment with just a file name is saved under that name.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from vidfilt import Pipeline, load_registry
from vidfilt.testing import moving_scene

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for name, stages in ("original.mp4", []), ("noisy.mp4", ["add_noise"]):
        Pipeline(["decode", *stages, "encode"]).run(moving_scene(96, 64, 25), folder / name)
    return folder


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, clips, cli, monkeypatch):
    shutil.copytree(clips, ".", dirs_exist_ok=True)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), os.pathsep)
    monkeypatch.syspath_prepend(Path.cwd())
    names = {"__name__": "example"}
    for language, text in blocks(page):
        if saved := re.match(r"# ([\w-]+\.\w+)\n", text):
            Path(saved[1]).write_text(text)
        elif language == "yaml":
            Pipeline.parse(text, registry=load_registry(Path().glob("*.py")))
        elif language == "python":
            exec(text, names)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["vidfilt"] and not {"|", ">", "-", "&&"} & set(words):  # spares a start-up
                    status, _, errors = cli(*words[1:])
                    assert status == 0, f"{line}\n{errors}"
                else:
                    subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.mark.parametrize("name", ["stages.md", "api.md"])
def test_a_generated_page_is_current(name):
    page = ROOT / "docs" / name
    assert page.read_text("utf-8") == runpy.run_path(str(ROOT / "docs" / "generate.py"))["PAGES"][page](), (
        "run `make docs`"
    )


def test_every_public_name_is_explained():
    assert not re.findall(r"^### (.*)\n\n`.*`\n\n$", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
