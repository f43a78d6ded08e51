"""An edited noise profile is refused with the line or the key that is wrong."""

from pathlib import Path

import pytest

from vidfilt import NoiseProfile, VidfiltError

STORED = (Path(__file__).parents[1] / "data" / "noise-v1.json").read_text().replace(', "', ',\n"')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": "1"', 'has "1" for its key "version".*without quotes'),
        ('"version": 1', '"version": 0', 'has 0 for its key "version"'),
        ('"version": 1', '"version": NaN', 'has NaN for its key "version"'),
        ('"version": 1,', "", 'has no key "version"'),
        ('"version": 1', '"version": 99', "version 99.*Upgrade"),
        ('"version": 1,', '"version": 1', r"camera.json:3: this is not valid JSON at column 1: Expecting ','"),
        ('"version": 1,', '"version": 1, // mine', "camera.json:2: .* column 15"),
        ('"factors"', '"factor"', "planes.0.factor: a profile has no such key"),
        ("]}]}", "", "the file ends too soon"),
        ("noise profile", "profile", 'its key "format" should be'),
        (STORED, "", "it is empty"),
        (STORED, "[" * 100_000, "not a noise profile"),
    ],
    ids=lambda value: value[:20],
)
def test_the_mistake_is_named(tmp_path, old, new, message):
    assert old in STORED
    (tmp_path / "camera.json").write_text(STORED.replace(old, new))
    with pytest.raises(VidfiltError, match=message):
        NoiseProfile.load(tmp_path / "camera.json")
