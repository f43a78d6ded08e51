"""One HTML page that holds everything it shows."""

import base64
import hashlib
import inspect
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from vidfilt.stages.metric import Metric, Score, number
from vidfilt.tools.compare import pictures
from vidfilt.tools.compare.results import Results, Row, Table
from vidfilt.tools.compare.tables import conditions

PAGE = Path(__file__).with_name("page")
SCRIPTS = ("charts.js", "viewer.js", "page.js")
MAX_POINTS = 600  # of a curve
COLOURS = ("#4cc9f0", "#ffb454", "#7ee787", "#ff7eb6", "#b69cff", "#f2e85c", "#ff8066", "#4fe0c0", "#7c9dff", "#d9b38c")
GREY = "#8b95a7"


def as_html(results: Results) -> str:
    import jinja2

    tables = [*filter(None, [results.mean]), *results.clips]
    chains = [row.name for row in next((table.rows for table in tables if table.rows), []) if not row.is_input]
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(chains)}
    script = "\n".join((PAGE / name).read_text("utf-8") for name in SCRIPTS)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(PAGE), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.globals.update(
        conditions=conditions,
        explain=_explain,
        share=_share,
        best=_best,
        colour=lambda name: colours.get(name, GREY),
    )
    return environment.get_template("page.html").render(
        results=results,
        tables=tables,
        data=[_data(table, colours) for table in tables],
        style=(PAGE / "page.css").read_text("utf-8"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=version("vidfilt"),
    )


def _explain(metric: Metric) -> str:
    return inspect.cleandoc(type(metric).__doc__ or "").partition("\n\n")[0]


def _totals(table: Table, name: str) -> list[float]:
    return [row.scores[name].total for row in table.rows if name in row.scores]


def _best(table: Table, name: str) -> float | None:
    better = table.columns[name].better
    return None if better is None else (max if better == "higher" else min)(_totals(table, name))


def _share(table: Table, row: Row) -> float:
    """The length of a row's bar, from 0 for the last in the order to 1 for the first."""
    if not table.key or table.key not in row.scores:
        return 0
    low, high = min(totals := _totals(table, table.key)), max(totals)
    share = (row.scores[table.key].total - low) / (high - low) if high > low else 1
    return 1 - share if table.columns[table.key].better == "lower" else share


def _curve(score: Score, frames: int) -> list[tuple[float, float | None]]:
    """(frame, value), as means of neighbours where there are too many to draw."""
    if not score.frames:
        return []
    points = np.column_stack([np.arange(frames - len(score.frames), frames), score.frames])
    means = (part.mean(axis=0).tolist() for part in np.array_split(points, min(MAX_POINTS, len(points))))
    return [(round(frame, 1), number(value, 4)) for frame, value in means]


def _data(table: Table, colours: dict[str, str]) -> dict[str, Any]:
    """What the page's script draws from."""
    rows = [
        {
            "name": row.name,
            "isInput": row.is_input,
            "colour": colours.get(row.name, GREY),
            "totals": {name: number(score.total) for name, score in row.scores.items()},
            "labels": {name: str(score) for name, score in row.scores.items()},
            "curves": {name: _curve(score, table.frames) for name, score in row.scores.items()},
            "pictures": row.pictures and vars(row.pictures),
        }
        for row in table.ranked
        if not row.error
    ]
    view = pictures.shown(table.format) | {"first": table.loop.start} if table.format and not table.error else None
    return {
        "rows": rows,
        "key": table.key,
        "columns": list(table.columns),
        "better": {name: metric.better for name, metric in table.columns.items()},
        "units": {name: metric.unit for name, metric in table.columns.items()},
        "truth": table.truth and vars(table.truth),
        "view": view,
    }
