"""Does anything change or go missing without a word?

    python benchmarks/formats.py FOLDER

Runs each file, unfiltered, to .mp4, .mkv and .mov, compares both sides with ffprobe, and lists every
difference that no warning named. Then checks a lossless run of each against the source with ffmpeg,
frame by frame. It measures no speed, and ends with status 1 if it finds a fault.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import vidfilt

SUFFIXES = (".mp4", ".mkv", ".mov")
# One arrangement of the same samples for another is no difference.
SAME_SAMPLES = {"bgra": "rgba", "gbrap": "rgba", "bgr0": "rgb24", "gbrp": "rgb24"}
STORAGE_TAGS = {"major_brand", "minor_version", "compatible_brands", "encoder", "duration", "timecode"}
COLOUR_TAGS = ("color_space", "color_primaries", "color_transfer")
SIDE_DATA = {
    "Mastering display metadata": "HDR10",
    "Content light level metadata": "HDR10",
    "DOVI configuration record": "Dolby Vision",
    "Stereo 3D": "stereoscopic",
    "Spherical Mapping": "360-degree",
    "ATSC A53 Part 4 Closed Captions": "closed captions",
}
KINDS = {"audio": "sound", "subtitle": "subtitles", "video": "other video", "data": "data tracks"}
TOLERANCE = 0.00101  # seconds: Matroska counts milliseconds

Difference = tuple[str, str]  # what differs, and the words by which a warning would name it


def probe(path: Path) -> dict:
    shown = ["-show_streams", "-show_format", "-show_chapters", "-show_frames"]
    text = subprocess.run(
        ["ffprobe", "-v", "quiet", "-threads", "1", "-of", "json", *shown, path], capture_output=True
    ).stdout
    found = json.loads(text)
    for stream in found["streams"]:
        stream["frames"] = [each for each in found["frames"] if each.get("stream_index") == stream["index"]]
        stream["kind"] = "cover art" if stream["disposition"]["attached_pic"] else stream["codec_type"]
    return found


def tags(holder: dict) -> dict[str, str]:
    return {key.lower(): value for key, value in holder.get("tags", {}).items()}


def streams(file: dict, kind: str) -> list[dict]:
    found = [each for each in file["streams"] if each["kind"] == kind]
    implied = ("tmcd", "text") if kind == "data" else ()  # compared as timecode and chapters
    return [each for each in found if each["codec_tag_string"] not in implied]


def times(stream: dict) -> list[float | None]:
    stamps = (frame.get("best_effort_timestamp_time") for frame in stream["frames"])
    return [None if each is None else float(each) for each in stamps]


def picture(stream: dict) -> Iterator[tuple[str, object, str]]:
    """Properties of the picture, each with the words for it."""
    first = stream["frames"][0]
    name = first["pix_fmt"].replace("yuvj", "yuv")
    yield "size", (first["width"], first["height"]), "rescaled"
    yield "pixel format", SAME_SAMPLES.get(name, name), "cannot hold " + f"{first['width']}x{first['height']}"
    yield "full range", first.get("color_range") == "pc" or not name.startswith("yuv"), "range"
    for key in COLOUR_TAGS:
        yield key, {"gbr": None, "unknown": None}.get(first.get(key), first.get(key)), "colour tags"
    yield "aspect ratio", stream.get("sample_aspect_ratio", "1:1").replace("0:1", "1:1"), "aspect ratio"
    yield "fields", (first["interlaced_frame"], first["interlaced_frame"] and first["top_field_first"]), "field order"
    sides = {each["side_data_type"]: each for side in (stream, first) for each in side.get("side_data_list", ())}
    yield "rotation", sides.get("Display Matrix", {}).get("rotation", 0), "rotation"
    for kind, words in SIDE_DATA.items():
        values = sides.get(kind) if words == "HDR10" else None
        numbers = values and [round(float(Fraction(v)), 3) for k, v in values.items() if k != "side_data_type"]
        yield kind, numbers or kind in sides, words


def video_differences(old: dict, new: dict) -> Iterator[Difference]:
    for (name, before, words), (_, after, _) in zip(picture(old), picture(new), strict=True):
        if before != after and before is not None:
            yield f"{name} {before} -> {after}", words
    if len({(each["width"], each["height"]) for each in old["frames"]}) > 1:
        yield "size changes in mid-stream", "rescaled"
    if len(old["frames"]) != len(new["frames"]):
        yield f"{len(old['frames'])} frames -> {len(new['frames'])}", "frames are missing"
    elif moved := [
        b - a for a, b in zip(times(old), times(new), strict=True) if a is not None and abs(b - a) > TOLERANCE
    ]:
        yield f"{len(moved)} timestamps move by up to {max(moved, key=abs):.3f} s", "timestamps"


def sound_span(stream: dict) -> tuple[float, float]:
    """When it starts and ends. What lies before zero is a decoder's run-in."""
    lengths = [frame["nb_samples"] / int(stream["sample_rate"]) for frame in stream["frames"]]
    first, last = times(stream)[0], times(stream)[-1]
    if first is None or last is None:  # some decoders give no times
        return float(stream["start_time"]), float(stream["start_time"]) + sum(lengths)
    return max(first, 0), last + lengths[-1]


def stream_differences(old: dict, new: dict, filtered: bool) -> Iterator[Difference]:
    kind, codec = old["kind"], old.get("codec_name")
    recoded = codec != new.get("codec_name")
    if kind == "video":
        yield from video_differences(old, new)
    if recoded and not filtered:
        yield f"{kind} {codec} -> {new.get('codec_name')}", f"cannot hold {codec}"
    if kind == "audio":
        for key in ("channels", "sample_rate"):
            if old[key] != new[key]:
                yield f"{key} {old[key]} -> {new[key]}", key
        # An encoder adds a run-in, and the last packet may be played to its end.
        (start, end), (new_start, new_end) = sound_span(old), sound_span(new)
        if abs(new_start - start) > (0.025 if recoded else TOLERANCE) or abs(new_end - end) > 0.05:
            yield f"sound {start:.3f}-{end:.3f} s -> {new_start:.3f}-{new_end:.3f} s", "sync"
    if kind == "cover art":
        return
    for key in ("language", "title"):
        before, after = tags(old).get(key, "und"), tags(new).get(key)
        if key == "title":  # MP4 has it as the name of the track's handler
            after = after or tags(new).get("handler_name")
        if before not in ("und", after):
            yield f"{kind} {key} {before} -> {after}", f"{key} '{before}'"
    for flag in (flag for flag, on in old["disposition"].items() if on and not new["disposition"][flag]):
        yield f"{kind} is no longer {flag}", f"flag '{flag}'"


def differences(old: dict, new: dict) -> Iterator[Difference]:
    for kind in ("video", "audio", "subtitle", "cover art", "attachment", "data"):
        before, after = streams(old, kind), streams(new, kind)
        if len(before) != len(after):
            yield f"{len(before)} {kind} streams -> {len(after)}", f"cannot hold the {KINDS.get(kind, kind)}"
        for pair in zip(before, after, strict=False):
            yield from stream_differences(*pair, filtered=pair[0] is streams(old, "video")[0])
    for key, value in tags(old["format"]).items():
        if value and key.partition("-")[0] not in STORAGE_TAGS and key not in tags(new["format"]):
            yield f"tag {key} is gone", f"tag {key}"

    def chapters(file: dict) -> list:
        return [(round(float(each["start_time"]), 2), tags(each).get("title", "")) for each in file["chapters"]]

    def timecodes(file: dict) -> set:
        return {tags(each).get("timecode") for each in (file["format"], *file["streams"])} - {None}

    if chapters(old) != chapters(new):
        yield "chapters differ", "chapters"
    if timecodes(old) != timecodes(new):
        yield f"timecode {timecodes(old)} -> {timecodes(new)}", "timecode"


def checksums(path: Path, video: dict) -> list[str]:
    """Of each frame as ffmpeg decodes it, in the source's pixel format."""
    name = video["pix_fmt"]
    alpha = tags(video).get("alpha_mode") == "1"
    command = ["ffmpeg", "-v", "quiet", "-noautorotate", *["-c:v", "libvpx-vp9"] * (alpha and path.suffix == ".webm")]
    # The scaler is told that the ranges agree, so that it may rearrange samples but never alters them.
    command += ["-i", str(path), "-map", "0:v:0", "-vsync", "passthrough", "-vf", "scale=in_range=pc:out_range=pc"]
    command += ["-pix_fmt", "yuva420p" if alpha else name, "-f", "framemd5", "-"]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    return [line.rpartition(",")[2] for line in lines if not line.startswith("#")]


def exactness(path: Path, old: dict, folder: Path, threads: int) -> tuple[str, bool]:
    output = folder / "lossless.mkv"
    vidfilt.Pipeline(["decode", {"encode": {"lossless": True}}]).run(path, output, overwrite=True, threads=threads)
    video = streams(old, "video")[0]
    before, after = checksums(path, video), checksums(output, video)
    sizes = [(each["width"], each["height"]) for each in video["frames"]]
    same = [a == b for a, b, size in zip(before, after, sizes, strict=False) if size == sizes[0]]
    if not before or len(before) != len(after) or not all(same):
        return f"**{sum(same)} of {len(before)} frames exact**", False
    return "exact" + f" ({len(before) - len(same)} rescaled frames aside)" * (len(same) < len(before)), True


def check(path: Path, folder: Path, threads: int) -> tuple[list[str], int]:
    """A row of the table, and the number of faults in it."""
    old, cells, faults = probe(path), [], 0
    for suffix in SUFFIXES:
        output = folder / f"output{suffix}"
        try:
            report = vidfilt.Pipeline(["decode", "encode"]).run(path, output, overwrite=True, threads=threads)
        except vidfilt.VidfiltError as error:
            if not streams(old, "video"):
                return ["refused: no video"] * 4, 0
            cells.append(f"**failed: {error}**")
            faults += 1
            continue
        found = list(differences(old, probe(output)))
        silent = [
            what for what, words in found if not any(words.lower() in warning.lower() for warning in report.warnings)
        ]
        named = "; ".join(dict.fromkeys(what for what, _ in found))
        cells.append(f"**silent: {'; '.join(silent)}**" if silent else f"warned: {named}" if found else "same")
        faults += len(silent)
    words, exact = exactness(path, old, folder, threads)
    return [*cells, words], faults + (not exact)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="*", metavar="GLOB", help="check only these files")
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    logging.getLogger("vidfilt").setLevel(logging.ERROR)
    paths = sorted(each for each in arguments.folder.glob(arguments.only) if each.is_file())
    print(f"| file | {' | '.join(SUFFIXES)} | lossless |\n|---|---|---|---|---|")
    total = 0
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            cells, faults = check(path, Path(folder), arguments.threads)
            total += faults
            print(f"| {path.name} | {' | '.join(cells)} |", flush=True)
    print(f"\n{len(paths)} files, {total} faults.")
    sys.exit(bool(total) or not paths)


if __name__ == "__main__":
    main()
