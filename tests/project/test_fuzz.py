"""Mangles valid files of each format that we parse. Each is read, or refused with a VidfiltError.

Seeded and quick. For a long run, set FUZZ_ROUNDS, and FUZZ_SEED for other cases.
"""

import io
import os
import random
import re
import struct
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile

from vidfilt import NoiseProfile, Pipeline, VidfiltError, load_registry
from vidfilt.core.errors import StageError
from vidfilt.jobs.journal import NAME, Journal
from vidfilt.jobs.segment_file import facts_of
from vidfilt.media import read_clip
from vidfilt_hermite.archive import Reader

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", 60)), os.environ.get("FUZZ_SEED", "0")
NUMBERS = ["0", "-1", "1", "2", "3", "0.5", "1e9", "1e99", "1e-99", "1e999999999", str(2**31), "9" * 20, "NaN", "1/0"]
WORDS = [*NUMBERS, "9" * 5000, "null", "true", '""', '"1"', "[]", "{}", "$x", "*a", "&a", "<<", "é", '"\\U99999999"']
registry = cache(load_registry)


def mangled(data, chance):
    for _ in range(chance.choice((1, 1, 1, 2, 4))):
        place, way = chance.randrange(len(data) + 1), chance.randrange(8)
        words = list(re.finditer(rb"\d+\.?\d*" if way < 2 else rb'"[^"]*"|[\w.$]+|\[[^][]*\]', data[:4000]))
        if way < 4 and words:
            word = chance.choice(words)
            other = chance.choice(words)[0] if way == 3 else chance.choice(NUMBERS if way < 2 else WORDS).encode()
            data = data[: word.start()] + other + data[word.end() :]
        elif way < 6:
            data = data[:place] + chance.choice((b"\0", b"\xff", chance.randbytes(1))) + data[place + 1 :]
        elif way == 6:
            data = data[:place] + data[place + chance.choice((1, 8, len(data))) :]
        else:
            data = data[:place] + data[place : place + chance.randrange(1, 20)] * chance.choice((2, 300)) + data[place:]
    return data


def y4m(path, chance):
    header = b"YUV4MPEG2 W8 H6 F25:1 It A1:1 C420mpeg2 XCOLORRANGE=FULL\nFRAME\n"
    path.write_bytes(mangled(header, chance) + bytes(72) + mangled(b"FRAME\n" + bytes(72), chance))
    Pipeline(["decode", "encode"], registry=registry()).run(
        path, path.with_suffix(".out.y4m"), overwrite=True, threads=1
    )


def tiff(path, chance):
    pages, options = np.zeros((3, 6, 8), "u2"), {"imagej": True, "metadata": {"axes": "TYX", "finterval": 2}}
    tifffile.imwrite(data := io.BytesIO(), pages, **chance.choice((options, {"photometric": "minisblack"})))
    path.write_bytes(mangled(data.getvalue(), chance))
    list(read_clip(path))


def profile(path, chance):
    path.write_bytes(mangled(chance.choice(sorted(DATA.glob("noise-v*.json"))).read_bytes(), chance))
    for plane in NoiseProfile.load(path).planes:
        assert np.isfinite([plane.sigma, *plane.factor([0, 128, 255])]).all()


def journal(path, chance):
    path.with_name(NAME).write_bytes(mangled((DATA / "journal-v1" / NAME).read_bytes(), chance))
    Journal.load(path.parent)
    contents = mangled((DATA / "journal-v1" / "00000.segment").read_bytes()[:-4], chance)
    path.write_bytes(contents + struct.pack("<I", zlib.crc32(contents)))
    facts_of(path, "key")


def hermite(path, chance):
    """The checksums are put right, so that what lies behind them is reached."""
    stored, place, records = (DATA / "hermite-v1.hrm").read_bytes(), 10, []
    while place < len(stored):
        tag, size = struct.unpack_from("<4sI", stored, place)
        records.append([tag, stored[place + 12 :][:size]])
        place += 16 + size
    record = chance.choice(records)
    record[1] = mangled(record[1], chance)
    data, checksum = stored[:10], zlib.crc32(stored[:10])
    for tag, payload in records:
        for part in struct.pack("<4sI", tag, len(payload)), payload:
            checksum = zlib.crc32(part, checksum)
            data += part + struct.pack("<I", checksum)
    list(Reader(io.BytesIO(data), "a.hrm"))


def pipeline(path, chance):
    text = chance.choice(sorted(ROOT.glob("pipelines/*.yaml"))).read_bytes()
    path.write_bytes(mangled(re.sub(rb"#.*|description:.*", b"", text), chance))
    str(Pipeline.load(path, registry=registry()))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("attempt", [y4m, tiff, profile, journal, hermite, pipeline])
def test_a_mangled_file_is_read_or_refused_with_a_message(tmp_path, attempt):
    for number in range(ROUNDS):
        try:
            attempt(tmp_path / "file", random.Random(f"{SEED} {number}"))
        except VidfiltError as error:
            assert not isinstance(error, StageError) and "\n" not in str(error), f"round {number}"
