"""Work on the job's threads comes back in order, wherever it runs."""

import threading
import time
from contextvars import copy_context

import pytest

from vidfilt import Clip, Format, FrameFilter, Pipeline, in_parallel, parallel
from vidfilt.native import threads
from vidfilt.native.errors import Cancelled
from vidfilt.testing import moving_scene


@pytest.fixture
def crew():
    token = threads.current.set(crew := threads.Crew(2))
    yield crew
    threads.current.reset(token)
    crew.stop()


def test_the_failure_of_the_first_item_is_raised_and_later_items_are_left(crew):
    second_failed, begun = threading.Event(), []

    def fail(number):
        begun.append(number)
        if number == 0:
            assert second_failed.wait(30)
        second_failed.set()
        raise KeyError(number)

    with pytest.raises(KeyError, match="0"):
        in_parallel(fail, range(50))
    assert sorted(begun) == [0, 1]


def test_a_long_batch_lets_another_task_in(crew):
    order, context, busy = [], copy_context(), threading.Barrier(2, timeout=30)

    def work(number):
        if number == 0:
            context.run(crew.submit, order.append, "other")
        if number < 2:
            busy.wait()
        time.sleep(0.002)
        order.append(number)
        return -number

    assert in_parallel(work, range(60)) == [-number for number in range(60)]
    assert order.index("other") < 50


def test_a_batch_stops_when_its_job_is_cancelled(crew):
    begun = []
    with pytest.raises(Cancelled):
        in_parallel(lambda number: begun.append(number) or crew.cancel(), range(50))
    assert len(begun) <= 2


def test_brief_calls_move_to_the_calling_thread_and_long_ones_back(crew, monkeypatch):
    own = threading.local()
    monkeypatch.setattr(time, "perf_counter", lambda: getattr(own, "now", 0.0))

    def work(seconds):
        own.now = time.perf_counter() + seconds
        return seconds, threading.current_thread() is threading.main_thread(), threads.current.get()

    costs = [n * 1e-6 for n in range(10)] + [1.0 + n for n in range(5)]
    results, inline, crews = zip(*parallel(work, costs), strict=True)
    assert list(results) == costs and not any(crews)
    assert not inline[0] and all(inline[5:11]) and not any(inline[11:])


@pytest.mark.parametrize(("side", "count", "alone"), [(64, None, True), (64, 2, False), (160, None, False)])
def test_tiny_pictures_stay_on_one_thread_unless_more_are_asked_for(side, count, alone, monkeypatch):
    monkeypatch.setattr("vidfilt.jobs.api.available_cores", lambda: 2)
    monkeypatch.setattr(threads, "_THRIFTY_SECONDS", 30)
    used = set()

    class Watched(FrameFilter):
        def filter(self, frame):
            used.add(threading.current_thread())
            return frame

    Pipeline(["decode", Watched()]).run(moving_scene(side, side, 4), threads=count)
    assert (used == {threading.main_thread()}) == alone


def test_long_calls_are_shared_out_however_small_the_pictures(crew):
    crew.thrifty = True
    used = in_parallel(lambda _: time.sleep(0.03) or threading.current_thread() is threading.main_thread(), range(4))
    assert used == [True, False, False, False]


def test_threads_take_each_item_once(crew):
    """Without the GIL, a shared iterator fails this."""
    taken, items = [], list(range(200_000))
    assert in_parallel(lambda item: taken.append(item) or item, items) == sorted(taken) == items


@pytest.mark.parametrize("free_threaded", [False, True])
def test_a_clip_that_another_thread_is_reading_is_left_to_it(free_threaded, monkeypatch):
    monkeypatch.setattr(threads, "_FREE_THREADED", free_threaded)
    inside, resume, closed = threading.Event(), threading.Event(), []

    def frames():
        try:
            inside.set()
            yield resume.wait(10)
        finally:
            closed.append(True)

    clip = Clip(Format(1, 1), frames())
    (reader := threading.Thread(target=next, args=(iter(clip),))).start()
    assert inside.wait(10)
    clip.close()
    assert not closed
    resume.set()
    reader.join()
    clip.close()
    assert closed
