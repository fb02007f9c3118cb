"""Sharing work among threads."""

import threading

import numpy as np
import pytest

from mmrank.runtime.parallel import ThreadBuffers, shared_threads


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
