"""Chooses the codec and the pixel format of an output."""

from dataclasses import replace

from vidfilt.core.errors import PipelineError, VidfiltError
from vidfilt.core.frame import Format
from vidfilt.media.codecs import Codec, check_writes_no_file, codec_named
from vidfilt.media.containers import Container
from vidfilt.media.layouts import Layout, harm, layout_of, losses, nearest
from vidfilt.media.write.plan import HDR, Plan, Request, described, is_rgb_for_players, turn_for


def choose(format: Format, container: Container, request: Request) -> Plan:
    """The plan that keeps most, from the codec that was asked for or those that suit the container."""
    if request.lossless and request.crf is not None:
        raise PipelineError("lossless and crf contradict each other. Give one of them.")
    check_writes_no_file(request.options)
    if request.playable:
        return _playable(format, container, request)
    wanted = replace(format, depth=request.depth or format.depth)
    if is_rgb_for_players(format, container, request, codec_named(request.codec) if request.codec else None):
        depth = request.depth or (min(format.depth, 10) if format.transfer in HDR else 8)
        wanted = replace(format, family="yuv", subsampling=(2, 2), alpha=False, depth=depth)
    codecs = _candidates(wanted, container, request)
    if request.options.keys() - {"pix_fmt"}:  # they are for FFmpeg's encoder, which writes one picture
        container = replace(container, paged=False)
    plans = []
    for codec in codecs:
        choices = codec.layouts(format, container.muxer)
        if wanted.family != format.family:
            choices = [each for each in choices if each.subsampling == (2, 2)] or choices
        if container.paged and getattr(format.origin, "white", None) and not request.depth:
            channels = ("ya" if format.alpha else "gray") if format.family == "gray" else "rgb" + "a" * format.alpha
            choices = [each for each in [layout_of(f"{channels}f32le")] if each]
        if turn := turn_for(format, container):
            choices = [each for each in choices if turn.suits(format, each.subsampling)]
        if asked := request.options.get("pix_fmt"):
            choices = [each for each in choices if each.name == asked]
        if choices:
            plans.append(Plan(request, container, codec, nearest(wanted, choices), format))
    if not plans:
        asked = f" as {asked}" if asked else ""
        raise VidfiltError(f"{codecs[0].name} cannot store {format}{asked}. A .mkv with --lossless holds any picture.")

    def cost(plan: Plan) -> tuple[int, ...]:
        bulky = plan.codec.name in ("ffv1", "png", "prores") and not request.lossless and plan.codec is not codecs[0]
        unplayable = wanted.family != format.family and plan.layout.subsampling != (2, 2)
        return unplayable, harm(wanted, plan.layout), len(plan.lost_tags()) + plan.squeezed, bulky, plan.changed

    plan = min(plans, key=cost)
    if request.lossless and (lost := losses(wanted, plan.layout)):
        raise VidfiltError(
            f"{plan.codec.name} in {container.suffix} cannot hold {described(wanted)} losslessly: it would lose "
            f"{' and '.join(lost)}. Write a .mkv with the default codec."
        )
    return plan


def _playable(format: Format, container: Container, request: Request) -> Plan:
    others = {"lossless": request.lossless, "depth": request.depth, "pix_fmt": "pix_fmt" in request.options}
    others["codec"] = bool(request.codec and codec_named(request.codec).name != "h264")
    if given := next((name for name, value in others.items() if value), None):
        raise PipelineError(f"playable means H.264 in yuv420p, so it contradicts {given}. Give one of them.")
    if "h264" not in container.usual:
        raise PipelineError(f"playable means H.264, which {container.suffix} cannot hold. Write a .mp4.")
    if container.new_sound and container.muxer != "avi":
        container = replace(container, sound="aac", new_sound=("aac", "aac"), playable=True)
    [codec] = _candidates(format, container, replace(request, codec="h264"))
    return Plan(request, container, codec, Layout("yuv420p", "yuv", "yuv", 8, (2, 2)), format)


def _candidates(format: Format, container: Container, request: Request) -> list[Codec]:
    names = list(container.exact if request.lossless else container.usual)
    if request.codec:
        names = [codec_named(request.codec).name]
        if (not container.new_sound or names[0] == "y4m") and names[0] not in container.usual:
            raise PipelineError(f"{container.suffix} cannot hold {names[0]}. Leave the codec out, or write a .mkv.")
    elif not request.lossless and not request.options:  # options are for one encoder, which must not be a surprise
        if "hevc" in names and (request.depth or format.depth) > 8:  # few devices play deep H.264
            names.insert(0, "hevc")
        if "prores" in names and getattr(format.origin, "codec", None) == "prores":
            names.insert(0, "prores")
    codecs = [codec_named(name) for name in dict.fromkeys(names)]
    label = request.codec or container.suffix
    if request.lossless and not any(codec.exact is not None for codec in codecs):
        raise PipelineError(f"{label} has no lossless mode. Write a .mkv with ffv1, h264, hevc or vp9.")
    if request.crf is not None:
        if not (codecs := [codec for codec in codecs if codec.max_crf]):
            raise PipelineError(f"{label} has no crf. That is a setting of h264, hevc, av1 and vp9.")
        if request.crf > (most := codecs[0].max_crf or 0):
            raise PipelineError(f"crf is {request.crf:g}, but {codecs[0].name} takes 0 to {most}.")
    return codecs[:1] if request.options.keys() - {"pix_fmt"} else codecs
