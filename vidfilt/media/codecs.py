"""The video encoders: what each can hold, and settings that are visually lossless."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import av

from vidfilt.core.errors import PipelineError, suggest
from vidfilt.core.frame import Format
from vidfilt.media.colour_tags import Hdr10
from vidfilt.media.layouts import Layout, layout_of, layouts


@dataclass(frozen=True)
class Codec:
    name: str
    encoder: str
    usual: Mapping[str, str] = field(default_factory=dict)
    exact: Mapping[str, str] | None = None  # the options for lossless coding, if it has any
    max_crf: int | None = None
    parameters: str | None = None  # the option that passes settings to the library, HDR10 among them

    @property
    def always_exact(self) -> bool:
        return self.exact == self.usual

    def layouts(self, format: Format, muxer: str) -> list[Layout]:
        """Those in which it can store pictures of this size."""
        if self.name == "y4m":
            deep = [
                f"{kind}{depth}le" for kind in ("yuv420p", "yuv422p", "yuv444p", "gray") for depth in (9, 10, 12, 16)
            ]
            deep += ["yuv420p14le", "yuv422p14le", "yuv444p14le"]
            return layouts(["yuv420p", "yuv422p", "yuv444p", "yuv411p", "yuva444p", "gray", *deep])
        if self.name == "gif":
            return layouts(["bgra"])  # a filter finds each frame's palette
        names = [each.name for each in av.Codec(self.encoder, "w").video_formats or ()]
        if self.name == "exr":
            return [layout for layout in map(layout_of, names) if layout and layout.float_bytes == 4]
        found = layouts(names + ["rgb24"] * (self.encoder == "libx264"))
        if self.name in ("h264", "hevc"):
            fields = 2 if self.name == "h264" and format.field_order != "progressive" else 1
            found = [
                each
                for each in found
                if not (
                    each.alpha or format.width % each.subsampling[0] or format.height % (each.subsampling[1] * fields)
                )
            ]
        if self.name == "vp9":  # its alpha rides in Matroska's side channel, which is read back only for 4:2:0
            found = [each for each in found if not each.alpha or (each.name == "yuva420p" and muxer != "mp4")]
        if self.name in ("tiff", "bmp"):  # few programs read the rest
            found = [each for each in found if each.family != "yuv"]
        return [] if self.name == "hevc" and min(format.width, format.height) < 16 else found


_VP9 = {"deadline": "good", "cpu-used": "4", "row-mt": "1", "lag-in-frames": "12"}
_FFV1 = {"g": "1", "level": "3"}  # slices, for threads and checksums
_X264 = {"preset": "veryfast"}  # its short look-ahead and single reference keep a 1080p job small
_X265 = {"preset": "veryfast"}
_KNOWN = (
    Codec("h264", "libx264", _X264 | {"crf": "14"}, _X264 | {"qp": "0"}, 51, "x264-params"),
    Codec("hevc", "libx265", _X265 | {"crf": "15"}, _X265 | {"x265-params": "lossless=1"}, 51, "x265-params"),
    Codec("av1", "libsvtav1", {"preset": "8", "crf": "18"}, None, 63, "svtav1-params"),
    Codec("vp9", "libvpx-vp9", _VP9 | {"crf": "15"}, _VP9 | {"lossless": "1"}, 63),
    Codec("ffv1", "ffv1", _FFV1, _FFV1),
    Codec("prores", "prores_ks", {"vendor": "apl0"}),
    Codec("mjpeg", "mjpeg", {"qmin": "1", "qmax": "2", "b": "2000M", "strict": "unofficial"}),
    Codec("gif", "gif"),
    Codec("exr", "exr", {"compression": "zip16"}, {"compression": "zip16"}),
    *(Codec(name, name, {}, {}) for name in ("png", "tiff", "bmp", "dpx", "y4m")),
)
_ALIASES = {"x264": "h264", "h.264": "h264", "avc": "h264", "x265": "hevc", "h265": "hevc", "h.265": "hevc"}
_EXACT_ENCODERS = {"ffvhuff", "huffyuv", "magicyuv", "qtrle", "utvideo"}
# The options of FFmpeg, x264, x265 and SVT-AV1 that dump pictures, logs, statistics or compiled code, or load code.
_WRITES_A_FILE = re.compile(
    r"(no)?(pass|passlogfile|(x265)?stats(read|write)?|statfile|dumpyuv|csv|logfile|recon(file|y4mexec)?|output"
    r"|opencl(clbin)?|analysis(save|file|mode|reusefile|reusemode)|loadplugins)"
)
_HARMLESS_FLAGS = "aic bitexact cgop global_header gray ildct ilme loop low_delay mv4 psnr qpel qscale unaligned 0"
_BIT_RATE_ENCODERS = ("mpeg", "msmpeg", "wmv", "flv", "h263")  # left alone, they aim at 200 kbit/s


def check_writes_no_file(options: Mapping[str, str]) -> None:
    """Encoders open the files that their options name, or files of their own choosing, and spare none."""
    for key, value in options.items():
        # FFmpeg takes out quotes and backslashes, and the libraries mind neither dashes nor underscores.
        words = re.split(r"[:=,/|]", re.sub(r"[^a-z0-9:=,/|]", "", f"{key}={value}".lower()))
        flags = re.findall(r"[^+-]+", value) if key == "flags" else []  # pass1 can be given as a number too
        if any(map(_WRITES_A_FILE.fullmatch, words)) or not set(flags) <= set(_HARMLESS_FLAGS.split()):
            raise PipelineError(
                f"the encoder option {key}={value} is not allowed: with it the encoder writes files of its own, "
                "over any that exist. vidfilt writes only its outputs."
            )


def codec_named(name: str) -> Codec:
    """One of ours, or any other of FFmpeg's video encoders with its own defaults."""
    name = _ALIASES.get(name.lower(), name.lower())
    for codec in _KNOWN:
        if name in (codec.name, codec.encoder):
            return codec
    try:
        if av.Codec(name, "w").type == "video":
            usual = {"qmax": "3"} if name.startswith(_BIT_RATE_ENCODERS) else {}
            return Codec(name, name, usual, {} if name in _EXACT_ENCODERS else None)
    except ValueError:
        pass
    raise PipelineError(f"there is no video encoder '{name}'. {suggest(name, [each.name for each in _KNOWN[:6]])}")


def hdr10_parameters(codec: Codec, hdr10: Hdr10) -> list[str]:
    """Mastering display and light level, as each library spells them."""
    found = []
    av1 = codec.name == "av1"
    if hdr10.display:
        xy = [f"{float(each):.5f}" if av1 else round(each * 50_000) for each in hdr10.display[:8]]
        least, most = (f"{float(each):.4f}" if av1 else round(each * 10_000) for each in hdr10.display[8:])
        key = "master-display" if codec.name == "hevc" else "mastering-display"
        found.append(
            f"{key}=G({xy[2]},{xy[3]})B({xy[4]},{xy[5]})R({xy[0]},{xy[1]})WP({xy[6]},{xy[7]})L({most},{least})"
        )
    if hdr10.light:
        key = {"h264": "cll", "hevc": "max-cll", "av1": "content-light"}[codec.name]
        found.append(f"{key}={hdr10.light[0]},{hdr10.light[1]}")
    return found
