"""What a file says about its picture is kept, or a warning names what was lost."""

import struct
import zlib
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from media_tools import copy, ffmpeg, frames, make, pipeline, pixels, probe, random_clip, still, tool, video, warned

from vidfilt import Clip, Format, Frame, FrameFilter, PipelineError, Stage
from vidfilt.media import read_clip
from vidfilt.media.read.origin import Crop
from vidfilt.media.read.side_data import CAPTIONS, DOLBY_VISION, HDR10_PLUS, Embedded
from vidfilt.media.write import matroska
from vidfilt.media.write.embedding import embed

SMALL = Format(64, 48, "yuv", (2, 2))


def joined(path, *options):
    path.write_bytes(b"".join(make(path, each).read_bytes() for each in options))
    return path


@pytest.mark.parametrize("order", ["top", "bottom"])
@pytest.mark.parametrize("lossless", [False, True])
@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".ts", ".avi", ".nut", ".y4m", ".h264", ".hevc", ".webm"])
def test_the_field_order_is_kept_or_named(tmp_path, suffix, lossless, order):
    report = copy(random_clip(replace(SMALL, field_order=order), 12)[1], tmp_path / f"a{suffix}", lossless=lossless)
    again = copy(tmp_path / f"a{suffix}", None)
    kept = read_clip(tmp_path / f"a{suffix}").format.field_order == order and not again.warnings
    assert kept == (suffix not in (".hevc", ".webm")) != warned(report, "field order")


def test_ffprobe_sees_every_picture_bottom_field_first(tmp_path):
    copy(random_clip(replace(SMALL, field_order="bottom"), 12)[1], tmp_path / "a.mp4")
    assert {(each["interlaced_frame"], each["top_field_first"]) for each in frames(tmp_path / "a.mp4")} == {(1, 0)}


@pytest.mark.parametrize(("later", "words"), [("-flags +ildct -top 0", "bottom field first"), ("", "progressive")])
def test_a_change_of_field_order_is_named_unless_one_is_declared(tmp_path, later, words):
    source = joined(tmp_path / "a.m2v", "-flags +ildct -top 1", later)
    assert warned(copy(source, None), f"turns {words} at 0:00.", "--field-order")
    assert not copy(source, None, {"field_order": "top"}).warnings


def test_a_declared_field_order_overrules_the_file(cli, tmp_path):
    (tmp_path / "copy.yaml").write_text("stages: [decode, encode]")
    assert cli("run", "copy.yaml", make(tmp_path / "a.avi"), "b.mkv", "--field-order", "bottom")[0] == 0
    assert video(tmp_path / "b.mkv")["field_order"] in ("bb", "bt")
    assert cli("run", "copy.yaml", "a.avi", "c.mkv", "--field-order", "upper")[0] == 2


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", ["a.m2v", "a.h264"])
def test_a_change_of_aspect_ratio_is_named_and_each_part_keeps_its_own(tmp_path, name, threads):
    source = joined(tmp_path / name, "-aspect 4:3 -bf 2", "-aspect 16:9 -bf 2")
    assert warned(copy(source, None, threads=threads), "aspect ratio", "from 4:3 to 16:9 at 0:00.400")
    assert [read_clip(source, start=start).format.aspect for start in (0.36, 0.4)] == [1, Fraction(4, 3)]


def test_a_change_of_colour_tags_is_named(tmp_path):
    source = joined(tmp_path / "a.h264", "-color_trc bt709", "-color_trc arib-std-b67")
    assert warned(copy(source, None), "colour transfer", "0:00.400")


@pytest.mark.parametrize("aspect", [Fraction(1), Fraction(32, 27)])
def test_crop_flags_are_kept_or_named(tmp_path, aspect):
    source = make(tmp_path / "a.mkv", f"-metadata:s:v title={matroska.ROOM}")
    matroska.set_display(source, replace(SMALL, aspect=aspect), Crop(2, 8, 4, 6), webm=False)
    assert not copy(source, tmp_path / "b.mkv").warnings
    found = read_clip(tmp_path / "b.mkv").format
    assert (found.origin.crop, found.aspect) == ((2, 8, 4, 6), aspect)
    assert warned(copy(source, tmp_path / "b.mp4"), "crop flags (left 2, right 8, top 4, bottom 6)", ".mkv")
    assert warned(copy(source, tmp_path / "c.mkv", between=[{"ffmpeg": {"graph": "scale=32:24"}}]), "crop flags")


@pytest.mark.parametrize("transfer", ["smpte2084", "log316", "linear", "bt709"])
@pytest.mark.parametrize("suffix", [".png", ".tif", ".dpx", ".exr", ".jpg"])
def test_the_transfer_of_pictures_is_kept_or_named(tmp_path, suffix, transfer):
    report = copy(random_clip(Format(8, 8, "rgb", depth=16, transfer=transfer))[1], tmp_path / f"%d{suffix}")
    kept = read_clip(tmp_path / f"%d{suffix}").format.transfer == transfer
    assert kept or warned(report, "colour tags")
    assert kept or suffix != ".png"


def test_log_film_scans_stay_log(tmp_path):
    data = bytearray(make(tmp_path / "a1.dpx", "-pix_fmt gbrp10le", seconds=0.04).read_bytes())
    order = ">" if data.startswith(b"S") else "<"
    data[784:803] = struct.pack(order + "IfIf3B", 95, 0.19, 685, 1.37, data[800], 1, 1)
    (tmp_path / "a1.dpx").write_bytes(data)
    assert not copy(tmp_path / "a%d.dpx", tmp_path / "b%d.dpx").warnings
    found = read_clip(tmp_path / "b%d.dpx").format.origin.dpx
    assert (found.curve, found.levels) == (b"\1\1", pytest.approx((95, 0.19, 685, 1.37)))
    assert warned(copy(tmp_path / "a%d.dpx", tmp_path / "b.mkv"), "is log (printing density)")


@pytest.mark.parametrize(("gamma", "transfer", "named"), [(100_000, "linear", False), (55_556, None, True)])
def test_the_gamma_of_a_png_is_kept_or_named(tmp_path, gamma, transfer, named):
    data = make(tmp_path / "a.png", "-pix_fmt rgb24", seconds=0.04).read_bytes()
    chunk = b"gAMA" + struct.pack(">I", gamma)
    (tmp_path / "a.png").write_bytes(data[:33] + b"\0\0\0\4" + chunk + struct.pack(">I", zlib.crc32(chunk)) + data[33:])
    assert warned(copy(tmp_path / "a.png", tmp_path / "b.png"), "gamma of 1.80") == named
    assert read_clip(tmp_path / "b.png").format.transfer == transfer


@pytest.mark.parametrize(("colour", "named"), [(8, True), (0, False)])
def test_a_bayer_ser_file_is_not_demosaiced_in_silence(tmp_path, colour, named):
    header = (b"LUCAM-RECORDER" + struct.pack("<7i", 0, colour, 0, 16, 16, 8, 2)).ljust(178, b"\0")
    (tmp_path / "a.ser").write_bytes(header + bytes(range(256)) * 2)
    assert warned(copy(tmp_path / "a.ser", None), "Bayer", "demosaiced") == named


def hdr10_plus(number):
    """A message with a tone curve, in which one figure counts the frames."""
    fields = [(1, 8), (1, 2), (400, 27), (0, 1), (1000 + number, 17), (0, 17), (3, 17), (250, 17), (2, 4), (1, 7)]
    fields += [(5, 17), (99, 7), (900, 17), (7, 10), (0, 1), (1, 1), (17, 12), (64, 12), (1, 4), (265, 10), (0, 1)]
    bits = "".join(f"{value:0{width}b}" for value, width in fields)
    return bytes.fromhex("b5003c000104") + int(bits.ljust(-(-len(bits) // 8) * 8, "0"), 2).to_bytes(-(-len(bits) // 8))


def captions(number):
    return bytes([0xFC, 0xC1, 0x80 + number, 0xFA, 0, 0, 0xFA, 0, 0])


def with_data(path, options, data):
    """A raw stream, each of whose frames has some data."""
    with av.open(str(make(path, options + " -bf 0"))) as file:
        codec = file.streams[0].codec_context.name
        packets = [bytes(packet) for packet in file.demux() if packet.size]
    path.write_bytes(b"".join(embed(packet, codec, data(number)) for number, packet in enumerate(packets)))
    return path


def data_of(path):
    return [note and note.data for note in (frame.note(Embedded) for frame in read_clip(path))]


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(("codec", "name"), [("h264", "b.mp4"), ("hevc", "b.mkv"), ("mpeg2video", "b.ts")])
def test_captions_stay_with_their_frames(tmp_path, codec, name, resume):
    source = with_data(tmp_path / "a.m2v", "", lambda number: {CAPTIONS: captions(number)} if number > 2 else {})
    assert not pipeline(codec=codec).run(source, tmp_path / name, threads=1, resume=resume).warnings
    assert data_of(tmp_path / name) == [None] * 3 + [{CAPTIONS: captions(number)} for number in range(3, 10)]
    assert sum("Closed Captions" in str(each) for each in frames(tmp_path / name)) == 7


class ForgetsNotes(FrameFilter):
    def filter(self, frame: Frame) -> Frame:
        return replace(frame, notes={})


def test_captions_that_cannot_be_kept_are_named_even_if_they_begin_late(tmp_path):
    source = with_data(tmp_path / "a.h264", "", lambda number: {CAPTIONS: captions(number)} if number > 2 else {})
    assert warned(copy(source, tmp_path / "b.mkv", lossless=True), "closed captions", "H.264 or HEVC")
    assert warned(copy(source, tmp_path / "c.mkv", between=[ForgetsNotes()]), "closed captions", "stages")


PQ = "-pix_fmt yuv420p10le -color_trc smpte2084 -x265-params log-level=none:bframes=0"


def test_hdr10_plus_stays_with_its_frames(tmp_path):
    source = with_data(tmp_path / "a.hevc", PQ, lambda number: {HDR10_PLUS: hdr10_plus(number)})
    report = copy(source, tmp_path / "b.mkv")
    assert (report.warnings, report.data["kept"][0]["items"]) == ([], {HDR10_PLUS: 1})
    assert data_of(tmp_path / "b.mkv") == [{HDR10_PLUS: hdr10_plus(number)} for number in range(10)]
    assert '"1009/100000"' in tool("ffprobe", "-of", "json", "-show_frames", tmp_path / "b.mkv").decode()
    assert warned(copy(source, tmp_path / "b.webm"), "HDR10+", "HEVC")


def dolby_unit(number):
    return bytes([25, 8, 9, 1 + number, 128])


class AddsDolbyVision(Stage):
    """As the reader does for real units, which the decoder checks in full."""

    def apply(self, clip: Clip) -> Clip:
        clip.format.origin.embedded.add(DOLBY_VISION)
        return Clip(clip.format, (each.with_note(Embedded({DOLBY_VISION: dolby_unit(each.index)})) for each in clip))


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_dolby_vision_keeps_its_record_and_each_frame_its_data(tmp_path, suffix):
    source = make(tmp_path / "a.mp4", f"-c:v libx265 {PQ}")
    data = source.read_bytes()  # its index is at the end, so a box can be put in without moving any frame
    record = (b"\0\0\0\x20dvvC\1\0" + (8 << 9 | 1 << 3 | 0b101).to_bytes(2) + b"\x10").ljust(32, b"\0")
    start = data.rindex(b"hvcC") - 4
    data = bytearray(data[:start] + record + data[start:])
    for box in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"hev1"):
        place = data.rindex(box) - 4
        data[place : place + 4] = (int.from_bytes(data[place : place + 4]) + 32).to_bytes(4)
    source.write_bytes(data)
    copy(source, tmp_path / f"b{suffix}", between=[AddsDolbyVision()])
    [found] = video(tmp_path / f"b{suffix}")["side_data_list"]
    assert (found["dv_profile"], found["dv_bl_signal_compatibility_id"]) == (8, 1)
    assert all(b"\x7c\x01" + dolby_unit(n) in (tmp_path / f"b{suffix}").read_bytes() for n in range(10))
    assert warned(copy(source, tmp_path / "c.mkv", between=[AddsDolbyVision()], lossless=True), "Dolby Vision")


@pytest.mark.parametrize("depth", [8, 16])
def test_rgb_gives_an_mp4_that_plays_everywhere_in_its_colours(tmp_path, depth):
    colour = (200, 60, 30)
    report = copy(still(*(np.full((48, 64), each) for each in colour), family="rgb", depth=depth), tmp_path / "a.mp4")
    found = video(tmp_path / "a.mp4")
    tags = [found[key] for key in ("codec_name", "pix_fmt", "color_space", "color_primaries", "color_transfer")]
    assert (tags, found["color_range"]) == (["h264", "yuv420p", "bt709", "bt709", "iec61966-2-1"], "tv")
    assert list(pixels(tmp_path / "a.mp4", "-pix_fmt rgb24")[:3]) == pytest.approx(colour, abs=3)
    assert warned(report, "yuv420p", "--lossless")
    assert not warned(report, "--playable")


@pytest.mark.parametrize("suffix", [".mp4", ".mov"])
def test_the_index_is_at_the_front(tmp_path, suffix):
    copy(make(tmp_path / "a.mkv", sound=True), tmp_path / f"b{suffix}")
    data = (tmp_path / f"b{suffix}").read_bytes()
    assert data.index(b"moov") < data.index(b"mdat")


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ("-pix_fmt yuv422p -c:a aac", (64, 48)),
        ("-pix_fmt yuv420p10le -c:a aac", (64, 48)),
        ("-pix_fmt gray -c:a aac", (64, 48)),
        ("-c:a pcm_s16le", (64, 48)),
        ("-s 63x47 -c:a ac3", (64, 48)),
        ("-s 64x46 -vf setfield=bff -pix_fmt yuv411p -c:a flac", (64, 48)),
    ],
)
def test_what_players_refuse_is_named_and_the_flag_mends_it(tmp_path, options, size):
    source = make(tmp_path / "a.mkv", f"-c:v ffv1 {options}", sound=True)
    assert warned(copy(source, tmp_path / "b.mp4"), "cannot play", "--playable")
    assert not warned(copy(source, tmp_path / "c.mp4", playable=True), "cannot play")
    picture, sound = probe(tmp_path / "c.mp4")["streams"]
    assert (picture["profile"], picture["pix_fmt"], sound["codec_name"]) == ("High", "yuv420p", "aac")
    assert (picture["width"], picture["height"]) == size


def test_playable_contradicts_lossless(tmp_path):
    with pytest.raises(PipelineError, match="contradicts lossless"):
        copy(Clip(SMALL, []), tmp_path / "a.mp4", playable=True, lossless=True)


def test_narrow_pictures_do_not_crash_hevc(tmp_path):
    assert copy(random_clip(Format(48, 32), 25)[1], tmp_path / "a.mkv", codec="hevc", threads=2).frames == 25
    assert b"no-cutree" in (tmp_path / "a.mkv").read_bytes()  # x265 lists its settings; the crash itself is by chance


@pytest.mark.parametrize("suffix", [".dv", ".avi", ".mkv"])
def test_a_tape_that_turns_wide_is_wide_from_there_on(tmp_path, suffix):
    tape = joined(tmp_path / "tape.dv", *(f"-s 720x576 -frames:v 2 -aspect {each}" for each in ("4:3", "16:9")))
    ffmpeg("-i", tape, "-c copy -aspect 4:3", source := tmp_path / f"a{suffix}")
    assert warned(copy(source, None), "from 4:3 to 16:9 at 0:00.080")
    assert [read_clip(source, start=start).format.aspect for start in (0, 0.08)] == [Fraction(16, 15), Fraction(64, 45)]


def test_a_container_can_overrule_the_aspect_ratio_of_its_pictures(tmp_path):
    ffmpeg("-i", make(tmp_path / "a.mp4"), "-c copy -aspect 16:9", tmp_path / "a.mkv")
    assert read_clip(tmp_path / "a.mkv", start=0.2).format.aspect == Fraction(4, 3)
