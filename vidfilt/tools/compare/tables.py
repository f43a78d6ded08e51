"""Results as text: for a terminal, as JSON and as CSV."""

import csv
import io
import json
from importlib.metadata import version
from typing import Any

from vidfilt.stages.metric import number
from vidfilt.tools.compare.results import Results, Row, Table

VERSION = 1


def conditions(table: Table) -> str:
    """What the chains were given, in words."""
    if not table.format:
        return f"{table.frames} frames in all"
    words = f"{table.format}, {table.frames} frame{'s' * (table.frames != 1)}, "
    if noise := table.noise:
        amount = "density" if "density" in noise else "sigma"
        words += f"with {noise['kind']} noise of {amount} {noise[amount]:g} added"
        if "codec" in noise:
            words += f", through {noise['codec']}" + (f" at CRF {noise['crf']}" if "crf" in noise else "")
        return words
    return words + (
        f"scored against {table.reference}" if table.reference else "with no clean version to score against"
    )


def printable(text: str) -> str:
    """With control characters spelt out, so that a name cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def as_text(results: Results) -> str:
    return "\n\n".join(_text(table, results.margin) for table in results.tables)


def _text(table: Table, margin: int) -> str:
    if table.error:
        return printable(f"{table.name} failed: {table.error}")
    columns = table.columns

    def cell(row: Row, name: str) -> str:
        if not (score := row.scores.get(name)):
            return "-"
        middle = "" if score.middle is None else f" ({score.metric.figure(score.middle)})"
        return score.metric.figure(score.total) + middle

    grid = [["chain", *columns], ["", *(metric.unit for metric in columns.values())]]
    grid += [[printable(row.name), *(cell(row, name) for name in columns)] for row in table.ranked if not row.error]
    first, *widths = (max(map(len, column)) for column in zip(*grid, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip() for name, *cells in grid]
    lines += [printable(f"{row.name} failed: {row.error}") for row in table.rows if row.error]
    brackets = f"; in brackets, without {margin} frames at each end" if margin else ""
    return "\n".join([printable(f"{table.name}: {conditions(table)}{brackets}"), *filter(None, lines)])


def as_json(results: Results) -> str:
    def row(row: Row) -> dict[str, Any]:
        scores = row.scores.items()
        return {
            "name": row.name,
            "error": row.error,
            "scores": {name: number(score.total) for name, score in scores},
            "middle": {name: number(score.middle) for name, score in scores if score.middle is not None},
            "frames": {name: list(map(number, score.frames)) for name, score in scores if score.frames},
        }

    def table(table: Table) -> dict[str, Any]:
        return {
            "name": table.name,
            "error": table.error,
            "format": table.format and str(table.format),
            "frames": table.frames,
            "noise": table.noise or None,
            "reference": table.reference,
            "ordered_by": table.key,
            "input": row(table.rows[0]) if table.rows else None,
            "chains": [row(each) for each in table.ranked if not each.is_input],
        }

    document = {
        "version": VERSION,
        "vidfilt": version("vidfilt"),
        "description": results.description,
        "threads": results.threads,
        "margin": results.margin,
        "units": {name: metric.unit for clip in results.clips for name, metric in clip.columns.items()},
        "pipelines": {name: vars(source) for name, source in results.sources.items()},
        "clips": list(map(table, results.clips)),
        "mean": table(mean) if (mean := results.mean) else None,
    }
    return json.dumps(document, indent=2) + "\n"


def as_csv(results: Results) -> str:
    names = list(dict.fromkeys(name for clip in results.clips for name in clip.columns))
    file = io.StringIO()
    writer = csv.writer(file)
    middles = [f"{name}_middle" for name in names] if results.margin else []
    writer.writerow(map(_inert, ["clip", "chain", *names, *middles, "error"]))
    for clip in results.clips:
        for row in clip.ranked or [Row("", error=clip.error)]:
            scores = [row.scores.get(name) for name in names]
            values = [number(score.total) if score else None for score in scores]
            values += [number(score.middle) if score else None for score in scores if middles]
            writer.writerow([_inert(clip.name), _inert(row.name), *values, _inert(row.error or "")])
    return file.getvalue()


def _inert(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
