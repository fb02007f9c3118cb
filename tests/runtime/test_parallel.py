"""Sharing work among threads."""

import threading

import numpy as np
import pytest

from mmrank.runtime.parallel import ThreadBuffers, map_in_two_steps, shared_threads


@pytest.mark.parametrize("workers", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 5, 40])
def test_each_second_step_runs_once_after_its_first(workers, count):
    steps = []

    def second(task):
        steps.append(("second", task))
        return -task

    with shared_threads(workers) as map:
        results = map_in_two_steps(map, lambda task: steps.append(("first", task)), second, range(count))
    assert results == [-task for task in range(count)]
    assert len(steps) == 2 * count
    assert all(steps.index(("first", task)) < steps.index(("second", task)) for task in range(count))


def test_second_steps_fill_the_wait_for_the_last_task():
    last_began, earlier_finished = threading.Event(), threading.Event()

    def first(task):
        if task == "last":
            last_began.set()
        assert (earlier_finished if task == "last" else last_began).wait(30)

    def second(task):
        earlier_finished.set()
        return task

    with shared_threads(2) as map:
        assert map_in_two_steps(map, first, second, ["earlier", "last"]) == ["earlier", "last"]


def test_threads_do_not_share_their_buffers():
    buffers, both_wrote = ThreadBuffers(), threading.Barrier(2, timeout=30)

    def write_and_read_back(value):
        buffers.get("one name", 3, np.int64).fill(value)
        both_wrote.wait()
        return buffers.get("one name", 3, np.int64).tolist()

    with shared_threads(2) as map:
        assert map(write_and_read_back, [1, 2]) == [[1, 1, 1], [2, 2, 2]]


@pytest.mark.filterwarnings("error")
def test_helpers_keep_as_quiet_about_float_errors_as_their_caller():
    """Katz divides 0 by 0 on purpose, and a helper thread would print NumPy's warning."""
    all_began = threading.Barrier(3, timeout=30)

    def divide(_):
        all_began.wait()
        return np.zeros(1) / np.zeros(1)

    with shared_threads(3) as map, np.errstate(all="ignore"):
        assert np.isnan(map(divide, range(3))).all()
