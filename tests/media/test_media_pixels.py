"""Samples and their tags survive, in every pixel format."""

import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media_tools import copy, ffmpeg, frames, make, pixels, random_clip, same_pixels, still, video, warned

from vidfilt import Format, Pipeline, PipelineError, VidfiltError
from vidfilt.media import format_of, from_av, read_clip, to_av
from vidfilt.media.layouts import layouts
from vidfilt.media.samples import _offsets, quantise, quantise_reference

LAYOUTS = layouts(sorted(av.video.format.names))
KINDS = sorted({(each.family, each.subsampling, each.depth, each.alpha) for each in LAYOUTS})
sizes = st.tuples(st.integers(1, 37), st.integers(1, 21))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@settings(max_examples=2, derandomize=True, deadline=None, database=None)
@given(size=sizes, seed=st.integers(0, 99))
def test_every_pixel_format_makes_the_round_trip(kind, size, seed):
    format = Format(*size, *kind, full_range=False)
    made, clip = random_clip(format, seed=seed)
    picture = to_av(made[1], format)
    assert same_pixels([from_av(picture)], made[1:])
    assert from_av(picture).time == Fraction(1, 25)
    assert str(format_of(picture)) == str(format)
    with tempfile.TemporaryDirectory() as folder:
        report = copy(clip, Path(folder, "a.mkv"), lossless=True)
        back = read_clip(Path(folder, "a.mkv"))
        if str(back.format) == str(format):
            assert same_pixels(back, made)
        else:  # stored in something wider, from which every sample can be had back
            assert warned(report, "nothing is lost")
            across, down = (old // new for old, new in zip(format.subsampling, back.format.subsampling, strict=True))
            for new, old in zip(back, made, strict=True):
                planes = new.planes[0], *(each[::down, ::across] for each in new.planes[1 : len(old.planes)])
                assert same_pixels([new.with_planes(planes)], [old])


@pytest.mark.parametrize(
    ("stored", "planar"),
    [
        *((name, "gbrp") for name in ("rgb24", "bgr24", "0rgb", "pal8")),
        *((name, "yuv422p") for name in ("yuyv422", "uyvy422")),
        ("nv12", "yuv420p"),
        ("rgb48be", "gbrp16le"),
        ("yuv420p10be", "yuv420p10le"),
        ("monob", "gray"),
    ],
)
def test_packed_and_palette_pictures_are_read_as_ffmpeg_reads_them(tmp_path, stored, planar):
    source = make(tmp_path / "a.nut", f"-c:v rawvideo -pix_fmt {stored}", size="40x22", seconds=0.04)
    clip = read_clip(source)
    [frame] = clip
    order = (1, 2, 0) if clip.format.family == "rgb" else range(len(frame.planes))
    found = np.concatenate([frame.planes[each].ravel() for each in order]) * 2 ** (clip.format.depth - 8)
    through = "-vf format=rgb24" if stored == "pal8" else ""
    expected = np.frombuffer(pixels(source, f"{through} -pix_fmt {planar}"), "u1" if clip.format.depth == 8 else "<u2")
    assert np.array_equal(found, expected)


def test_rows_stored_bottom_up_come_the_right_way_round(tmp_path):
    source = make(tmp_path / "a.nut", "-c:v rawvideo", seconds=0.04)
    with av.open(str(source)) as file:
        picture = next(file.decode(video=0))
        graph = av.filter.Graph()
        entry = graph.add_buffer(template=file.streams.video[0])
        graph.link_nodes(entry, graph.add("vflip"), graph.add("buffersink")).configure()
        graph.push(picture)
        flipped = graph.pull()
        assert flipped.planes[0].line_size < 0
        assert np.array_equal(from_av(flipped).planes[0], from_av(picture).planes[0][::-1])


@pytest.mark.parametrize("size", ["716x34", "854x18", "65x49", "5x3"])
def test_awkward_sizes_are_bit_exact(tmp_path, size):
    source = make(tmp_path / "a.y4m", size=size, seconds=0.12)
    for name in ("b.y4m", "b.mkv", "b.mp4"):
        copy(source, tmp_path / name, lossless=True)
        assert pixels(tmp_path / name) == pixels(source)


@pytest.mark.parametrize("name", ["yuv420p10le", "yuv422p", "yuv411p", "yuv444p16le", "gray", "gray12le", "yuva444p"])
def test_ffmpeg_reads_our_y4m(tmp_path, name):
    source = make(tmp_path / "a.nut", f"-c:v rawvideo -pix_fmt {name}", seconds=0.08)
    copy(source, tmp_path / "b.y4m")
    assert video(tmp_path / "b.y4m")["pix_fmt"] == name
    assert pixels(tmp_path / "b.y4m") == pixels(source)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("dither", [False, True])
def test_the_rounding_kernel_agrees_with_its_twin(dtype, dither):
    plane = np.random.default_rng(0).uniform(-20, 280, (75, 67)).astype(np.float32)
    plane[0, :7] = np.nan, np.inf, -np.inf, 0.5, 1.5, 254.5, 255.49
    plane.flags.writeable = False
    gain, peak = np.float32((1, 255) if dtype == np.uint8 else (4, 1023))
    quick, plain = np.full((2, 75, 80), 7, dtype)
    quantise(plane, quick, gain, _offsets(67, 0.0, dither), peak)
    quantise_reference(plane, plain, gain, _offsets(67, 0.0, dither), peak)
    assert np.array_equal(quick, plain)
    assert list(quick[0, :3]) == [0, peak, 0]
    assert (quick[:, 67:] == 7).all()


def test_rounding_keeps_the_mean(tmp_path):
    planes = 128 + np.random.default_rng(0).normal(0, 3, (3, 96, 96))
    copy(still(*planes, family="yuv"), tmp_path / "a.y4m")
    [frame] = read_clip(tmp_path / "a.y4m")
    assert np.allclose(np.mean(frame.planes, axis=(1, 2)), planes.mean(axis=(1, 2)), atol=0.01)


def test_depths_share_one_scale(tmp_path):
    source = make(tmp_path / "a.y4m", seconds=0.08)
    for depth in (10, 16):
        copy(source, tmp_path / f"{depth}.mkv", depth=depth, lossless=True)
        clip = read_clip(tmp_path / f"{depth}.mkv")
        assert clip.format.depth == depth
        assert same_pixels(clip, read_clip(source))


def test_full_range_white_stays_white_and_grey_neutral_at_another_depth(tmp_path):
    white, neutral = np.full((2, 2), 255), np.full((2, 2), 128)
    copy(still(white, neutral, neutral, family="yuv", full_range=True), tmp_path / "a.y4m", depth=10)
    assert list(np.frombuffer(pixels(tmp_path / "a.y4m"), "<u2")[::4]) == [1023, 512, 512]


@pytest.mark.parametrize(
    ("options", "error"), [({}, (0.4, 0.5)), ({"dither": True}, (0, 0.03)), ({"depth": 12}, (0, 0.04))]
)
def test_dither_or_depth_keeps_a_shallow_ramp(tmp_path, options, error):
    ramp = np.tile(np.linspace(100, 104, 64).repeat(8), (8, 1))
    copy(still(ramp, full_range=False), tmp_path / "a.y4m", **options)
    [frame] = read_clip(tmp_path / "a.y4m")
    assert error[0] <= np.abs((frame.planes[0] - ramp).reshape(8, 64, 8).mean(axis=(0, 2))).max() <= error[1]


@pytest.mark.parametrize("levels", ["tv", "pc"])
@pytest.mark.parametrize(("name", "suffix"), [("yuv420p", ".mp4"), ("yuv420p10le", ".mov"), ("yuv420p10le", ".mkv")])
def test_levels_and_colour_tags_are_kept(tmp_path, levels, name, suffix):
    tags = f"-color_range {levels} -colorspace bt470bg -color_primaries bt709 -color_trc iec61966-2-1"
    source = make(tmp_path / "a.mkv", f"-c:v libx264 -pix_fmt {name} -vf scale=out_range={levels} {tags}", seconds=0.1)
    report = copy(source, tmp_path / f"b{suffix}", lossless=True)
    found = video(tmp_path / f"b{suffix}")
    keys = ("color_range", "color_space", "color_primaries", "color_transfer")
    assert [found[key] for key in keys] == [levels, "bt470bg", "bt709", "iec61966-2-1"]
    assert pixels(tmp_path / f"b{suffix}") == pixels(source)
    assert not report.warnings


@pytest.mark.parametrize("codec", ["h264", "hevc", "av1", "vp9", "ffv1", "prores", "mpeg4", "mjpeg"])
def test_each_codec_keeps_the_picture_and_the_aspect_ratio(tmp_path, codec, capfd):
    source = make(tmp_path / "a.mkv", "-c:v ffv1 -vf setsar=4/3", size="64x64", seconds=0.2)
    report = copy(source, tmp_path / "b.mkv", codec=codec)
    found = video(tmp_path / "b.mkv")
    assert found["codec_name"] == codec
    assert found["sample_aspect_ratio"] == "4:3"
    assert warned(report, "yuv422p10le") if codec == "prores" else not report.warnings
    pairs = zip(read_clip(source), read_clip(tmp_path / "b.mkv"), strict=True)
    assert np.mean([(a.planes[0] - b.planes[0]) ** 2 for a, b in pairs]) < 255**2 / 10**4  # 40 dB
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("suffix", "aspect"), [(".mkv", "64:45"), (".webm", "3:2")])
def test_the_aspect_ratio_goes_into_the_matroska_header_and_the_title_stays(tmp_path, suffix, aspect):
    source = make(tmp_path / "a.mkv", f"-vf setsar={aspect.replace(':', '/')} -metadata:s:v title=Tape", sound=True)
    copy(source, tmp_path / f"b{suffix}", lossless=True)
    found = video(tmp_path / f"b{suffix}")
    assert (found["sample_aspect_ratio"], found["tags"]["title"]) == (aspect, "Tape")
    assert pixels(tmp_path / f"b{suffix}") == pixels(source)


@pytest.mark.parametrize("order", ["top", "bottom"])
@pytest.mark.parametrize("output", ["b.mp4", "b.mkv", "b.y4m", "lossless.mkv"])
def test_the_field_order_is_kept(tmp_path, order, output):
    source = make(tmp_path / "a.ts", f"-c:v mpeg2video -flags +ildct+ilme -vf setfield={order[0]}ff", seconds=0.2)
    assert read_clip(source).format.field_order == order
    copy(source, tmp_path / output, lossless="lossless" in output)
    found = {(each["interlaced_frame"], each["top_field_first"]) for each in frames(tmp_path / output)}
    assert found == {(1, order == "top")}


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv"])
def test_rotation_and_mirroring_are_kept(tmp_path, suffix):
    with av.open(str(tmp_path / "a.mp4"), "w") as file:
        stream = file.add_stream("libx264", 25, width=32, height=16)
        stream.set_display_rotation(90, hflip=True)
        file.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((16, 32, 3), np.uint8))) + stream.encode(None))
    copy(tmp_path / "a.mp4", tmp_path / f"b{suffix}")
    before, after = (read_clip(tmp_path / name).format for name in ("a.mp4", f"b{suffix}"))
    assert after.origin.display_matrix == before.origin.display_matrix == (0, -65536, 0, -65536, 0, 0, 0, 0, 1 << 30)
    assert (after.width, after.height) == (32, 16)
    assert warned(copy(tmp_path / "a.mp4", tmp_path / "b.y4m"), "rotation")


@pytest.mark.parametrize(
    "options", [{}, {"lossless": True}, {"codec": "h264"}, {"codec": "av1"}, {"codec": "vp9"}], ids=str
)
def test_hdr10_data_is_kept_or_named(tmp_path, options):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    parameters = f"-x265-params log-level=none:pools=1:master-display={display}:max-cll=900,300"
    tags = "-color_primaries bt2020 -color_trc smpte2084 -colorspace bt2020nc"
    source = make(
        tmp_path / "a.mp4", f"-c:v libx265 -pix_fmt yuv420p10le {parameters} {tags}", size="64x64", seconds=0.1
    )
    report = copy(source, tmp_path / "b.mkv", **options)
    found = read_clip(tmp_path / "b.mkv").format
    assert found.transfer == "smpte2084"
    assert (found.depth == 10) != warned(report, "loses depth")
    assert warned(report, "HDR10") == (options.get("codec") == "vp9")
    if not report.warnings:
        assert found.origin.hdr10.light == (900, 300)
        expected = [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329, 0.005, 1000]
        assert list(map(float, found.origin.hdr10.display)) == pytest.approx(expected, abs=1e-4)


def test_alpha_is_kept_where_it_fits_and_named_where_not(tmp_path):
    made, clip = random_clip(Format(32, 32, "yuv", (2, 2), alpha=True))
    copy(clip, tmp_path / "a.webm", lossless=True)
    assert same_pixels(read_clip(tmp_path / "a.webm"), made)
    assert warned(copy(tmp_path / "a.webm", tmp_path / "b.mp4"), "loses alpha", ".mkv")
    copy(tmp_path / "a.webm", tmp_path / "b.mov")
    assert np.abs(next(iter(read_clip(tmp_path / "b.mov"))).alpha - made[0].alpha).max() < 1


def test_depth_is_never_reduced_silently(tmp_path):
    format = Format(32, 32, "yuv", depth=16)
    assert warned(copy(random_clip(format)[1], tmp_path / "a.mp4"), "16-bit", "loses depth")
    with pytest.raises(VidfiltError, match="losslessly: it would lose depth"):
        copy(random_clip(format)[1], tmp_path / "b.mp4", codec="h264", lossless=True)


@pytest.mark.parametrize(("matrix", "red"), [("bt709", (63, 102, 240)), ("bt470bg", (81, 90, 240))])
def test_colour_is_converted_by_its_own_matrix(tmp_path, matrix, red):
    planes = np.full((4, 4), red[0]), np.full((2, 2), red[1]), np.full((2, 2), red[2])
    report = copy(still(*planes, family="yuv", subsampling=(2, 2), matrix=matrix), tmp_path / "a.png")
    assert "lossless" not in report.summary["output"]
    assert list(pixels(tmp_path / "a.png")[:3]) == pytest.approx([255, 0, 0], abs=1)
    assert warned(copy(tmp_path / "a.png", tmp_path / "b.y4m"), "yuv444p")
    assert list(pixels(tmp_path / "b.y4m")[::16]) == pytest.approx([63, 102, 240], abs=1)


@pytest.mark.parametrize("format", [{}, {"primaries": "bt2020"}, {"matrix": "ycgco"}], ids=str)
@pytest.mark.parametrize("width", [4, 1280])
def test_the_writer_and_the_stage_convert_colour_alike(tmp_path, width, format):
    planes = np.full((4, width), 90), np.full((4, width), 110), np.full((4, width), 170)
    copy(still(*planes, family="yuv", **format), tmp_path / "written.png")
    Pipeline(["decode", "convert_colour", "encode"]).run(still(*planes, family="yuv", **format), tmp_path / "stage.png")
    np.testing.assert_array_equal(pixels(tmp_path / "written.png"), pixels(tmp_path / "stage.png"))


def test_interlaced_chroma_stays_with_its_field(tmp_path):
    chroma = np.tile([[40], [200]], (2, 4))
    copy(
        still(np.zeros((8, 8)), chroma, chroma, family="yuv", subsampling=(2, 2), field_order="top"),
        tmp_path / "a.y4m",
        options={"pix_fmt": "yuv422p"},
    )
    [frame] = read_clip(tmp_path / "a.y4m")
    assert list(frame.planes[1][:, 0]) == [40, 200] * 4


def test_a_change_of_size_is_rescaled_and_reported(tmp_path):
    parts = [make(tmp_path / f"{size}.h264", size=size, seconds=0.2).read_bytes() for size in ("64x48", "96x64")]
    (tmp_path / "a.h264").write_bytes(b"".join(parts))
    report = copy(tmp_path / "a.h264", tmp_path / "b.mkv")
    assert warned(report, "96x64", "0:00.200", "rescaled to 64x48")
    assert [each["width"] for each in frames(tmp_path / "b.mkv")] == [64] * 10


@pytest.mark.parametrize("count", [1, 2])
def test_a_very_short_hevc_clip_has_sound_decoding_times(tmp_path, count):
    copy(random_clip(Format(64, 64), count)[1], tmp_path / "a.mp4", codec="hevc")
    with av.open(str(tmp_path / "a.mp4")) as file:
        found = [(each.pts * each.time_base, each.dts * each.time_base) for each in file.demux() if each.size]
    assert found == [(Fraction(n, 25),) * 2 for n in range(count)]


def test_the_output_chooses_its_own_frame_types(tmp_path):
    copy(make(tmp_path / "a.mp4", "-g 1"), tmp_path / "b.mp4")
    assert [each["pict_type"] for each in frames(tmp_path / "b.mp4")].count("I") == 1


def test_frames_outlive_the_decoder_and_cannot_corrupt_it(tmp_path):
    source = make(tmp_path / "a.mp4")
    held = list(read_clip(source))
    assert not held[0].planes[0].flags.writeable
    assert b"".join(plane.astype(np.uint8).tobytes() for frame in held for plane in frame.planes) == pixels(source)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"options": {"presett": "slow"}}, "no option 'presett'. Did you mean 'preset'"),
        ({"options": {"preset": "slwo"}}, "refuses the options preset=slwo"),
        ({"options": {"x264-params": "keyintt=3"}}, "keyintt"),
        ({"codec": "hevc", "options": {"x265-params": "keyintt=3"}}, "keyintt"),
        ({"codec": "h246"}, "Did you mean 'h264'"),
        ({"codec": "prores"}, "cannot hold prores. Write a .mkv"),
        ({"codec": "utvideo"}, "cannot hold utvideo. Write a .avi"),
        ({"codec": "av1", "lossless": True}, "no lossless mode"),
        ({"codec": "ffv1", "crf": 3}, "has no crf"),
        ({"crf": 60}, "0 to 51"),
        ({"crf": 20, "lossless": True}, "contradict"),
    ],
)
def test_encoder_settings_are_checked(tmp_path, options, message):
    with pytest.raises(PipelineError, match=message):
        copy(random_clip(Format(32, 32, "yuv", (2, 2)))[1], tmp_path / "a.mp4", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("subsampling", [(2, 2), (4, 1), (4, 4)])
@pytest.mark.parametrize("size", [(38, 34), (29, 314), (44, 37), (597, 565)])
def test_ffv1_keeps_the_last_row_and_column_of_chroma(tmp_path, size, subsampling):
    given, clip = random_clip(Format(*size, "yuv", subsampling), 1)
    copy(clip, tmp_path / "a.mkv", lossless=True)
    [found] = read_clip(tmp_path / "a.mkv")
    for plane, wanted in zip(found.planes, given[0].planes, strict=True):
        np.testing.assert_array_equal(plane, wanted)


@pytest.mark.parametrize("options", [{"level": 3}, {"slices": 4}])
def test_ffv1_slices_that_would_lose_chroma_are_refused(tmp_path, options):
    with pytest.raises(PipelineError, match="would lose the edge of the chroma"):
        copy(random_clip(Format(38, 34, "yuv", (4, 1)))[1], tmp_path / "a.mkv", lossless=True, options=options)
    copy(random_clip(Format(40, 34, "yuv", (4, 1)))[1], tmp_path / "a.mkv", lossless=True, options=options)


def test_encoder_settings_take_effect(tmp_path):
    source = make(tmp_path / "a.y4m", "-pix_fmt yuv444p")
    copy(source, tmp_path / "b.mp4", crf=40, options={"g": 5, "pix_fmt": "yuv420p"})
    assert b"crf=40.0" in (tmp_path / "b.mp4").read_bytes()
    assert [(each["key_frame"], each["pix_fmt"]) for each in frames(tmp_path / "b.mp4")][4:6] == [
        (0, "yuv420p"),
        (1, "yuv420p"),
    ]


def test_a_gif_keeps_its_colours_and_times(tmp_path):
    source = make(tmp_path / "a.gif", "-pix_fmt rgb8", rate=10)
    copy(source, tmp_path / "b.gif")
    assert pixels(tmp_path / "b.gif") == pixels(source)
    assert [each.time for each in read_clip(tmp_path / "b.gif")] == [Fraction(n, 10) for n in range(4)]


def test_chroma_siting_is_kept(tmp_path):
    ffmpeg("-i", make(tmp_path / "a.y4m"), "-chroma_sample_location topleft", tmp_path / "a.mp4")
    copy(tmp_path / "a.mp4", tmp_path / "b.mp4")
    assert video(tmp_path / "b.mp4")["chroma_location"] == "topleft"


def test_importing_does_not_load_pyav():
    code = (
        "import sys, vidfilt_io; from vidfilt.media import read_clip, safe_output, to_av; sys.exit('av' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
