from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from scipy.ndimage import uniform_filter

from footage import clip_of, frames_of, registry, run, stack, texture
from vidfilt import Pipeline, VidfiltError
from vidfilt.testing import check_stage
from vidfilt_onnx.stage import Onnx
from vidfilt_onnx.tiles import Span

ANY = "height", "width"
node = helper.make_node


@pytest.fixture
def model(tmp_path):
    """Saves a graph from `x`, and any other inputs, to `y`."""

    def save(nodes, shape, others=None, kind=TensorProto.FLOAT, **weights):
        shapes = {"x": shape, **(others or {})}
        graph = helper.make_graph(
            nodes,
            "tiny",
            [helper.make_tensor_value_info(name, kind, each) for name, each in shapes.items()],
            [helper.make_tensor_value_info("y", kind, None)],
            [numpy_helper.from_array(value, name) for name, value in weights.items()],
        )
        path = tmp_path / "models" / "tiny.onnx"
        path.parent.mkdir(exist_ok=True)
        onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), path)
        return path

    return save


def mixing(model, matrix, size=ANY):
    weights = np.array(matrix, np.float32)[..., None, None]
    return model([node("Conv", ["x", "w"], ["y"])], [1, weights.shape[1], *size], w=weights)


def blurring(model, size=ANY):
    box = np.full((1, 1, 5, 5), 1 / 25, np.float32)
    return model([node("Conv", ["x", "w"], ["y"], pads=[2] * 4)], [1, 1, *size], w=box)


def doubling(model, channels):
    return model([node("Resize", ["x", "", "s"], ["y"])], [1, channels, *ANY], s=np.float32([1, 1, 2, 2]))


def pictures(count=1, shape=(37, 50), seed=0):
    return np.array([texture(shape, seed + n, contrast=20) for n in range(count)])


def colours(chroma=(37, 50)):
    return frames_of(pictures(), pictures(1, chroma, 1), pictures(1, chroma, 2))


def filtered(path, frames, /, *before, threads=1, **parameters):
    return run([*before, {"onnx": {"model": str(path), **parameters}}], frames, threads)


@pytest.mark.parametrize("size", [ANY, (48, 40)])
def test_tiles_leave_no_seam(model, size):
    pixels = pictures(1, (131, 150))
    result = stack(filtered(blurring(model, size), frames_of(pixels), tile=48, overlap=16))[0]
    np.testing.assert_allclose(result[2:-2, 2:-2], uniform_filter(pixels[0], 5)[2:-2, 2:-2], atol=1e-3)


def test_tiles_cover_any_length_with_the_overlap_asked_for():
    random = np.random.default_rng(0)
    for length, most, overlap, multiple in random.integers((1, 16, 0, 1), (900, 300, 200, 40), (300, 4)).tolist():
        span = Span.over(length, None, most, overlap, multiple)
        assert span.length >= length and span.size % multiple == 0 and span.size <= max(most, multiple)
        assert span.count == 1 or span.size - span.step >= min(overlap, span.size // 2)
        assert all(np.isfinite(each).all() for each in span.shares(1))


def test_a_small_frame_is_padded_and_cropped_back(model):
    pixels = pictures(2, (3, 5))
    np.testing.assert_allclose(stack(filtered(mixing(model, [[0.5]], (64, 64)), frames_of(pixels))), pixels / 2, 1e-5)


def test_what_is_out_of_range_is_clamped_and_kept(model):
    square = model([node("Mul", ["x", "x"], ["y"])], [1, 1, *ANY])
    result = stack(filtered(square, frames_of(np.float32([[[-20, 51, 300]]]))))
    np.testing.assert_allclose(result.ravel(), [-20, 51 * 51 / 255, 300], 1e-5)


@pytest.mark.parametrize(("colour", "first"), [("auto", 0), ("bgr", 2)])
def test_the_order_of_colours(model, colour, first):
    frames = colours()
    result = filtered(mixing(model, [[1, 0, 0]] * 3), frames, colour=colour)
    np.testing.assert_allclose(stack(result, 1), stack(frames, first), 1e-5)


def test_yuv_reaches_the_model_as_rgb(model):
    red = frames_of(*(np.full((1, size, size), value) for size, value in ((8, 81.5), (4, 90.2), (4, 240))))
    swapped = filtered(mixing(model, np.eye(3)[::-1]), red)[0]
    np.testing.assert_allclose([plane.mean() for plane in swapped.planes], (41, 240, 109.8), atol=0.2)


@pytest.mark.parametrize(("colour", "share"), [("luma", 1), ("planes", 0.5)])
def test_one_channel_means_the_luma_or_each_plane(model, colour, share):
    frames = colours((19, 25))
    result = filtered(mixing(model, [[0.5]]), frames, colour=colour)
    np.testing.assert_allclose(stack(result), stack(frames) / 2, 1e-5)
    np.testing.assert_allclose(stack(result, 2), stack(frames, 2) * share, 1e-5)


@pytest.mark.parametrize(("channels", "colour"), [(1, "luma"), (1, "planes"), (3, "rgb"), (3, "yuv")])
def test_the_scale_is_read_from_the_model(model, channels, colour):
    luma = pictures(1, (9, 701))
    frames = [replace(f, alpha=luma[0]) for f in frames_of(luma, *np.full((2, 1, 5, 351), 120.0))]
    stages = ["decode", {"onnx": {"model": str(doubling(model, channels)), "colour": colour}}]
    with Pipeline(stages, registry=registry()).stream(clip_of(frames, alpha=True)) as clip:
        (frame,), format = clip, clip.format
    assert (format.width, format.height, format.matrix) == (1402, 18, "smpte170m")  # players would now guess BT.709
    assert frame.alpha.shape == (18, 1402)
    np.testing.assert_allclose(frame.planes[0], luma[0].repeat(2, 0).repeat(2, 1), atol=0.01)
    np.testing.assert_allclose(frame.planes[1], 120, atol=0.01)


@pytest.mark.parametrize(
    ("shape", "axis"), [([1, 3, *ANY], 1), ([1, *ANY, 3], 3), ([1, 3, 1, *ANY], 1), ([1, 1, 3, *ANY], 2)]
)
def test_frames_come_in_order_and_are_mirrored_at_the_ends(model, shape, axis):
    first = model([node("Gather", ["x", "i"], ["y"], axis=axis)], shape, i=np.array([0]))
    pixels = pictures(4)
    np.testing.assert_allclose(stack(filtered(first, frames_of(pixels), frames=3)), pixels[[1, 0, 1, 2]], 1e-5)


@pytest.mark.parametrize("shape", [None, [], [1], [1, 1, 1, 1], [1, 1, *ANY]])
def test_the_noise_fills_a_channel_or_an_input(model, shape):
    if shape is None:
        path = mixing(model, [[1, 1]])
    else:
        path = model([node("Add", ["x", "sigma"], ["y"])], [1, 1, *ANY], {"sigma": shape})
    frames = frames_of(pixels := pictures())
    np.testing.assert_allclose(stack(filtered(path, frames, noise=7, peak=255)), pixels + 7, 1e-5)
    measured = filtered(path, frames, {"estimate_noise": {"sigma": 5}}, noise="auto")
    np.testing.assert_allclose(stack(measured), pixels + 5, 1e-5)
    with pytest.raises(VidfiltError, match="put estimate_noise before"):
        filtered(path, frames, noise="auto")


def test_half_floats(model):
    path = model([node("Identity", ["x"], ["y"])], [1, 1, *ANY], kind=TensorProto.FLOAT16)
    np.testing.assert_allclose(stack(filtered(path, frames_of(pictures()))), pictures(), atol=0.1)


def test_it_keeps_the_rules(model):
    check_stage(Onnx(model=mixing(model, np.eye(3, 9)), frames=3, tile=16, overlap=8), registry=registry())


def refusal(path, **parameters):
    with pytest.raises(VidfiltError) as error:
        filtered(path, frames_of(pictures()), **parameters)
    assert "\n" not in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("content", [b"", b"no model at all", b"\x08\x08", b"\x3a\xff\x01"])
def test_a_file_that_is_no_model(tmp_path, content):
    (path := tmp_path / "a.onnx").write_bytes(content)
    assert "is no ONNX model" in refusal(path)


def test_shapes_that_do_not_fit(model):
    assert "[1, 5, any, any]: that is not 1 frame of 1 or 3" in refusal(mixing(model, [[1] * 5]))
    assert "no picture of 1 channels" in refusal(mixing(model, [[1], [1]]))
    assert "4 axes" in refusal(model([node("Identity", ["x"], ["y"])], [1, 10]))
    shrinking = model([node("MaxPool", ["x"], ["y"], kernel_shape=[3, 3])], [1, 1, *ANY])
    assert "no whole multiple" in refusal(shrinking)
    reshaping = model([node("Reshape", ["x", "s"], ["y"])], [1, 1, *ANY], s=np.array([1, 1, 7, 7]))
    assert "failed on an input of (1, 1, 64, 64)" in refusal(reshaping)


def test_nan_is_refused(model):
    assert "gave NaN" in refusal(model([node("Neg", ["x"], ["n"]), node("Sqrt", ["n"], ["y"])], [1, 1, *ANY]))


@pytest.mark.parametrize("provider", ["cuda", "directml", "azure"])
def test_a_missing_provider_is_no_fall_back(model, provider):
    assert f"the provider '{provider}' is not installed" in refusal(mixing(model, [[1]]), provider=provider)


def test_weights_may_lie_beside_the_model_and_nowhere_else(model, tmp_path):
    path = mixing(model, [[1]])

    def naming(location):
        proto = onnx.load(path, load_external_data=False)
        weights = proto.graph.initializer[0]
        weights.ClearField("raw_data")
        weights.ClearField("external_data")
        weights.data_location = TensorProto.EXTERNAL
        weights.external_data.add(key="location", value=location)
        path.write_bytes(proto.SerializeToString())
        return path

    for folder in tmp_path, path.parent:
        (folder / "weights").write_bytes(np.float32(0.5).tobytes())
    np.testing.assert_allclose(stack(filtered(naming("weights"), frames_of(pictures()))), pictures() / 2, 1e-5)
    for location in "../weights", str(tmp_path / "weights"):
        assert "outside its own folder" in refusal(naming(location))
    assert "not beside it" in refusal(naming("lost"))
    try:
        (path.parent / "link").symlink_to(tmp_path / "weights")
    except OSError:  # Windows needs a privilege for it
        return
    assert "outside its own folder" in refusal(naming("link"))
