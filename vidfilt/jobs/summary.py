"""Makes one report of what the stages said in each segment."""

import re
from collections.abc import Sequence

from vidfilt.jobs.segment_file import Facts
from vidfilt.stages.job import Job


def warn(job: Job, segments: Sequence[Facts], source: str) -> None:
    """Give each warning once, with the first time at which it arose. `source` is the workers' name for the input."""
    first: dict[str, str] = {}
    for warning in (warning for facts in segments for warning in facts["warnings"]):
        first.setdefault(re.sub(r"[\d:]+:\d\d\.\d{3}", "", warning), warning)
    for warning in first.values():
        job.warn(warning.replace(source, str(job.source)))


def merge(job: Job, segments: Sequence[Facts]) -> None:
    for facts in segments:
        job._tallies.absorb(facts["tallies"])
    own = set(job.report.summary)  # from setting the stages up
    for topic in dict.fromkeys(topic for facts in segments for topic in facts["summary"] if topic not in own):
        told = [facts for facts in segments if topic in facts["summary"]]
        words, data = told[0]["summary"][topic], [facts["data"].get(topic) for facts in told]
        if len(segments) == 1:
            job.tell(topic, words, data[0])
        else:  # `tell` does not say whether its figures add up or average
            job.tell(topic, f"{words} (in one of {len(segments)} segments)", data)
