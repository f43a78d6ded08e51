"""What each kind of output file can hold, and what suits it."""

from dataclasses import dataclass, replace
from pathlib import Path

from vidfilt.core.errors import VidfiltError
from vidfilt.media.names import Numbered


@dataclass(frozen=True)
class Container:
    muxer: str
    usual: tuple[str, ...]  # video codecs to choose from, best first
    exact: tuple[str, ...] = ()  # the same, for lossless output
    sound: str = ""  # a pattern for the sound codecs that are copied, if the muxer takes them
    new_sound: tuple[str, str] | None = None  # what other sound becomes: if lossy, and if lossless
    subtitles: str = ""
    new_subtitles: str | None = None
    holds: frozenset[str] = frozenset()
    suffix: str = ""
    paged: bool = False  # one file holds all the pictures
    playable: bool = False  # it is held to what every player takes

    @property
    def label(self) -> str:
        return "a playable " * self.playable + self.suffix

    @property
    def pictures(self) -> bool:
        return self.muxer == "image2"


_COLOUR = frozenset({"range", "colour tags", "aspect ratio", "field order"})
_RICH = _COLOUR | {"timestamps", "rotation", "chapters", "tags", "timecode", "video", "languages"}
_MP4 = Container(
    "mp4",
    ("h264", "hevc", "vp9"),
    ("h264", "hevc", "vp9", "ffv1", "png"),
    "aac|mp3|e?ac3|alac|flac|opus|dts",
    ("aac", "alac"),
    "mov_text|dvd_subtitle",
    "mov_text",
    _RICH | {"cover art", "edit lists"},
)
_MPEG_TS = Container(
    "mpegts",
    ("h264", "hevc"),
    ("h264", "hevc"),
    "aac.*|mp[23]|e?ac3|opus|dts|truehd",
    ("aac", "aac"),
    "dvb_.*",
    holds=_COLOUR | {"timestamps", "video", "languages"},
)


def _pictures(codec: str, exact: bool = True) -> Container:
    return Container("image2", (codec,), (codec,) * exact)


_BY_SUFFIX = {
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": replace(
        _MP4,
        muxer="mov",
        usual=("h264", "hevc", "prores", "png"),
        exact=("h264", "hevc", "png"),
        sound="aac|mp[23]|e?ac3|alac|pcm_[suf].*[^r]|pcm_.*law|adpcm_ima_qt|amr_nb",
        subtitles="mov_text|eia_608",
        holds=_RICH | {"edit lists"},
    ),
    ".mkv": Container(
        "matroska",
        ("h264", "hevc", "vp9", "ffv1"),
        ("ffv1", "h264", "hevc"),
        ".*",
        ("aac", "flac"),
        "subrip|ass|webvtt|dvd_subtitle|dvb_subtitle|hdmv_.*",
        "ass",
        _RICH | {"cover art", "attachments", "crop flags"},
    ),
    ".webm": Container(
        "webm", ("vp9",), ("vp9",), "opus|vorbis", ("libopus", "libopus"), "webvtt", "webvtt", _RICH | {"crop flags"}
    ),
    ".avi": Container(
        "avi",
        ("h264", "ffv1"),
        ("ffv1",),
        "mp[23]|ac3|pcm_(u8|s..le)",
        ("pcm_s16le", "pcm_s24le"),
        holds=frozenset({"aspect ratio", "field order"}),
    ),
    ".nut": Container(
        "nut",
        ("ffv1",),
        ("ffv1",),
        ".*",
        ("aac", "flac"),
        holds=frozenset({"timestamps", "field order", "chapters", "tags", "video", "languages"}),
    ),
    ".ts": _MPEG_TS,
    ".m2ts": _MPEG_TS,
    ".mts": _MPEG_TS,
    ".h264": Container("h264", ("h264",), ("h264",), holds=_COLOUR),
    ".hevc": Container("hevc", ("hevc",), ("hevc",), holds=_COLOUR),
    ".gif": Container("gif", ("gif",), holds=frozenset({"timestamps"})),
    ".y4m": Container("y4m", ("y4m",), ("y4m",), holds=_COLOUR - {"colour tags"}),
    ".png": _pictures("png"),
    ".tif": _pictures("tiff"),
    ".tiff": _pictures("tiff"),
    ".bmp": _pictures("bmp"),
    ".dpx": _pictures("dpx"),
    ".exr": _pictures("exr"),
    ".jpg": _pictures("mjpeg", exact=False),
    ".jpeg": _pictures("mjpeg", exact=False),
}


def is_writable(path: Path) -> bool:
    """Whether its extension names a kind of output."""
    return path.suffix.lower() in _BY_SUFFIX


def container_for(name: str) -> Container:
    path = Path(name)
    piped = name == "-" or (not path.suffix and (path.is_fifo() or path.is_char_device()))
    suffix = ".y4m" if piped else path.suffix.lower()
    if suffix not in _BY_SUFFIX:
        problem = "is a folder" if path.is_dir() else "has no extension that says what to write"
        raise VidfiltError(f"{name} {problem}. Give a file name that ends in one of: {' '.join(_BY_SUFFIX)}.")
    return replace(_BY_SUFFIX[suffix], suffix=suffix, paged=suffix in (".tif", ".tiff") and not Numbered.of(path))
