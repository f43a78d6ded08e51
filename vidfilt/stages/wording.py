"""Puts a job's data into the words of its summary, once, when the job has ended."""

from collections.abc import Mapping, Sequence
from typing import Any

from vidfilt.stages.job import Job
from vidfilt.stages.parameters import canonical
from vidfilt.stages.stage import Stage


def conclude(job: Job, stages: Sequence[Stage]) -> None:
    """Fill in the report, and write the files that wait for it. Of two stages on one topic, the later is heard."""
    for node, topic, data in job._tallies.results():
        job.report.data[topic] = data
        wording = job.registry.wordings.get(canonical(topic))
        if words := wording(data, stages[node]) if wording else plain_words(data):
            job.report.summary[topic] = words
    for ending in job._endings:
        ending()


def plain_words(data: Any) -> str:
    """For a topic that no plugin has a wording for. A list shows as its length."""
    if isinstance(data, Mapping):
        return ", ".join(f"{str(name).replace('_', ' ')} {plain_words(value)}" for name, value in data.items())
    if isinstance(data, list | tuple):
        return str(len(data))
    if isinstance(data, float):
        return f"{data:.0f}" if abs(data) >= 1000 else f"{data:.3g}"
    return str(data)
