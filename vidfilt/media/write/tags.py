"""Tags, languages, chapters and timecode: carrying them over, and checking that they arrived."""

import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from vidfilt.media.names import for_ffmpeg
from vidfilt.media.read.origin import Origin
from vidfilt.media.read.source import ANY_TAGS, is_cover
from vidfilt.media.times import fraction

# These describe how the source was stored, and would be untrue of the output.
_OF_THE_FILE = "major_brand|minor_version|compatible_brands|encoder(-.*)?|duration|timecode"
_OF_THE_CODING = r"(encoder|duration|bps|number_of_\w+|_statistics_\w+)(-\w+)?|alpha_mode|vendor_id|timecode"
# MP4 has atoms for the first set and QuickTime for the second. Others need Apple's keyed tags.
_ATOMS = {
    "mp4": "title artist album_artist composer album date comment genre copyright grouping lyrics description "
    "synopsis show episode_id network keywords track disc creation_time location",
    "mov": "title artist album date comment genre copyright make model keywords creation_time location",
}


def tags_of(holder: Any) -> dict[str, str]:
    """Matroska gives its keys in capitals."""
    return {key.lower(): value for key, value in holder.metadata.items()}


def file_tags(origin: Origin) -> dict[str, str]:
    tags = origin.source.container.metadata
    return {key: value for key, value in tags.items() if not re.fullmatch(_OF_THE_FILE, key.lower())}


def needs_keys(tags: dict[str, str], muxer: str) -> bool:
    atoms = _ATOMS[muxer].split()
    return any(key.lower() not in atoms and not key.startswith("location-") for key in tags)


def label_stream(new: Any, old: Any, recoded: bool = False) -> None:
    stale = _OF_THE_CODING if recoded else "duration"
    tags = {key: value for key, value in old.metadata.items() if not re.fullmatch(stale, key.lower())}
    if "name" in tags and "title" not in tags:  # MP4's word for it
        tags["title"] = tags.pop("name")
    if (title := tags_of(old).get("title")) and new.container.format.name in _ATOMS:
        tags = {key: value for key, value in tags.items() if key.lower() != "handler_name"}
        tags["handler_name"] = title  # where most players look for it
    new.metadata.update(tags)
    new.disposition = old.disposition


def chapters(origin: Origin) -> list[Any]:
    """Those that the clip covers, on its own clock."""
    found: list[Any] = []
    for chapter in origin.source.container.chapters():
        tick = fraction(chapter["time_base"]) or Fraction(1, 1000)
        start, end = max(chapter["start"] * tick, origin.shift), chapter["end"] * tick
        end = end if origin.until is None else min(end, origin.until)
        if end > start or (end == start and chapter["start"] == chapter["end"]):
            times = {"start": round((start - origin.shift) / tick), "end": round((end - origin.shift) / tick)}
            found.append({**chapter, **times, "id": len(found) + 1, "time_base": tick})
    return found


def timecode(origin: Origin, rate: Fraction) -> str | None:
    """Of the clip's first frame."""
    source = origin.source
    holders = [source.video, source.container, *source.container.streams]
    code = next(filter(None, (tags_of(each).get("timecode") for each in holders)), None)
    if code is None or origin.since is None:
        return code
    return advanced(code, round((origin.since - (source.video.start_time or 0) * origin.time_base) * rate), rate)


def advanced(code: str, frames: int, rate: Fraction) -> str | None:
    """A later timecode. Drop-frame codes skip the first numbers of each minute but every tenth."""
    if not (match := re.fullmatch(r"(\d+):(\d+):(\d+)([:;.])(\d+)", code)):
        return None
    whole = max(1, round(rate))
    skipped = 0 if match[4] == ":" else whole // 15
    minutes = int(match[1]) * 60 + int(match[2])
    count = (minutes * 60 + int(match[3])) * whole + int(match[5]) - skipped * (minutes - minutes // 10) + frames
    tens, rest = divmod(count, 600 * whole - 9 * skipped)
    seconds, frame = divmod(count + skipped * (9 * tens + max(0, rest - skipped) // (60 * whole - skipped)), whole)
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{match[4]}{frame:02}"


def missing(path: Path, tags: dict[str, str], streams: list[tuple[dict[str, str], int]]) -> list[str]:
    """What a finished file lacks of the tags, and of each stream's tags and disposition, that it was given.

    Muxers leave out what they cannot hold without a word, by rules that change between versions.
    """
    options = {"protocol_whitelist": "file", "probesize": "65536"}
    with av.open(for_ffmpeg(path), container_options=options, **ANY_TAGS) as file:
        there = {_plain(key) for key in file.metadata}
        lost = [f"tag {key}" for key, value in tags.items() if value and _plain(key) not in there]
        written = [each for each in file.streams if each.type in ("video", "audio", "subtitle") and not is_cover(each)]
        for (given, disposition), stream in zip(streams, written, strict=False):
            found = tags_of(stream)
            found.setdefault("title", found.get("name", ""))
            wanted = [key for key in ("language", "title", "timecode") if given.get(key, "und") != "und"]
            lost += [f"track {key} '{given[key]}'" for key in wanted if found.get(key, "und") in ("", "und")]
            flags = av.stream.Disposition(disposition & ~stream.disposition & ~av.stream.Disposition.default)
            lost += [f"track flag '{flag.name}'" for flag in flags]
    return list(dict.fromkeys(lost))


def _plain(key: str) -> str:
    return key.lower().replace(" ", "_")
