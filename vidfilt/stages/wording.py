"""Puts a job's data into the words of its summary, once, when the job has ended."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from vidfilt.stages.job import Job, Report
from vidfilt.stages.stage import Stage


def conclude(job: Job, stages: Sequence[Stage]) -> None:
    """Fill in the report, and write the files that wait for it. Of two stages on one topic, the later is heard."""
    word_own_topics(job.report)
    for node, topic, data in job._tallies.results():
        job.report.data[topic] = data = stages[node].finish_data(topic, data)
        if words := _words(job, stages[node], topic, data):
            job.report.summary[topic] = words
    for ending in job._endings:
        ending()


def _words(job: Job, stage: Stage, topic: str, data: Any) -> str | None:
    if wording := job.registry._wording(stage, topic):
        try:
            return wording(data, stage)
        except Exception as error:  # a line of the summary must not cost the finished video
            job.warn(f"the wording of '{topic}' for {stage.name} failed: {type(error).__name__}: {error}.")
    return plain_words(data)


def word_own_topics(report: Report) -> None:
    """Those that the host reports: outputs, segments and the files of a folder."""
    for topic, wording in _OWN.items():
        if topic in report.data and topic not in report.summary:
            report.summary[topic] = wording(report.data[topic])


def plain_words(data: Any) -> str:
    """For a topic that no plugin has a wording for. A list shows as its length."""
    if isinstance(data, Mapping):
        return ", ".join(f"{str(name).replace('_', ' ')} {plain_words(value)}" for name, value in data.items())
    if isinstance(data, list | tuple):
        return str(len(data))
    if isinstance(data, float):
        return f"{data:.0f}" if abs(data) >= 1000 else f"{data:.3g}"
    return str(data)


def _outputs(outputs: Sequence[Mapping[str, Any]]) -> str:
    def details(output: Mapping[str, Any]) -> str:
        return ", ".join(
            filter(None, [output["codec"], output.get("pixel_format"), output.get("lossless") and "lossless"])
        )

    return "; ".join(f"{output['path']} ({details(output)})" for output in outputs)


def _passengers(outputs: Sequence[Mapping[str, Any]]) -> str:
    def items(output: Mapping[str, Any]) -> str:
        return ", ".join(name + f" ({count})" * (count > 1) for name, count in output["items"].items())

    return "; ".join(items(output) + f" in {output['path']}" * (number > 0) for number, output in enumerate(outputs))


def _segments(data: Mapping[str, Any]) -> str:
    return f"{len(data['starts'])}" + f", of which {data['reused']} from an earlier run" * bool(data["reused"])


def _files(data: Mapping[str, Any]) -> str:
    done, skipped, failed, ignored = (len(data[key]) for key in ("done", "skipped", "failed", "ignored"))
    return f"{done} done, {skipped} skipped as finished, {failed} failed" + f", {ignored} ignored as not video" * bool(
        ignored
    )


_OWN: dict[str, Callable[[Any], str]] = {
    "output": _outputs,
    "kept": _passengers,
    "dropped": _passengers,
    "segments": _segments,
    "files": _files,
}
