import numpy as np

from mmrank.sweep import vectors


def test_sums_do_not_depend_on_where_the_arrays_lie():
    values, memory, found = np.random.default_rng(1).random(23), np.empty(2000), set()
    for gap in range(len(values), 300):
        memory[: len(values)], sums = values, np.zeros(3)
        vectors._blend(0.3, memory[: len(values)], 0.1, values, vectors.NOWHERE, memory[gap:], sums)
        found.add(sums.tobytes())
    assert len(found) == 1
