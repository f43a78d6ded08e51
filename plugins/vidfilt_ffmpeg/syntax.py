"""Reads FFmpeg's filter graph syntax, for which PyAV has no parser."""

import re
from dataclasses import dataclass

_LABELS = r"(?:\s*\[[^\[\]]+\])*"
_FILTER = re.compile(
    rf"""(?P<inputs>{_LABELS}) \s* (?P<name>\w+) (?:@\w+)? \s*
    (?:= \s* (?P<options>(?:\\.|'[^']*'|[^\\'\[\],;])*+))?
    (?P<outputs>{_LABELS}) \s* (?P<end>[,;]|\Z) \s*""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Filter:
    name: str
    options: str  # with the graph's level of quoting taken off
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    feeds_next: bool  # a comma follows it


def parse(graph: str) -> list[Filter]:
    """The filters in the order written. Raises ValueError."""
    filters: list[Filter] = []
    place = 0
    while place < len(graph) or not filters or filters[-1].feeds_next:
        if not (match := _FILTER.match(graph, place)):
            where = f"at {graph[place:]!r}" if graph[place:].strip() else "at its end"
            raise ValueError(f"a filter such as nlmeans=s=4 is expected {where}")
        inputs, outputs = (tuple(re.findall(r"\[(.+?)\]", match[side])) for side in ("inputs", "outputs"))
        options = re.sub(r"\\(.)|'([^']*)'|\s+\Z", lambda m: m[1] or m[2] or "", match["options"] or "", flags=re.S)
        filters.append(Filter(match["name"], options, inputs, outputs, match["end"] == ","))
        place = match.end()
    return filters
