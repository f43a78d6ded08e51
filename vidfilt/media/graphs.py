"""Small graphs of FFmpeg's filters, for what PyAV cannot read from a picture or do to one."""

from contextlib import suppress
from fractions import Fraction
from typing import Any

import av.filter


def filter_graph(picture: Any, tick: Fraction, filters: list[tuple[str, str]]) -> Any:
    """A chain of filters for pictures like this one."""
    graph, entry = _begin(picture, tick)
    graph.link_nodes(entry, *(graph.add(*each) for each in filters), graph.add("buffersink")).configure()
    return graph


def palette_graph(picture: Any, tick: Fraction) -> Any:
    """Gives each picture a palette of its own, which needs no second pass."""
    graph, entry = _begin(picture, tick)
    split, use = graph.add("split"), graph.add("paletteuse", "new=1:dither=bayer:bayer_scale=5")
    find = graph.add("palettegen", "stats_mode=single")
    graph.link_nodes(entry, split, use, graph.add("buffersink"))
    split.link_to(find, 1, 0)
    find.link_to(use, 0, 1)
    graph.configure()
    return graph


def filtered(graph: Any, picture: Any) -> list[Any]:
    """What comes out once a picture, or None for the end, has gone in."""
    graph.push(picture)
    results = []
    with suppress(BlockingIOError, EOFError):
        while True:
            results.append(graph.pull())
    return results


def _begin(picture: Any, tick: Fraction) -> tuple[Any, Any]:
    graph: Any = av.filter.Graph()
    graph.threads = 1
    return graph, graph.add(
        "buffer",
        f"video_size={picture.width}x{picture.height}:pix_fmt={picture.format.name}:time_base={tick}"
        f":colorspace={picture.colorspace}:range={picture.color_range}",
    )
