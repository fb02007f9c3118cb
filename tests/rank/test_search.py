"""The choices that only change the time that PageRank takes."""

import numpy as np
import pytest
from support import random_edges

import mmrank
from mmrank.rank.pagerank import anderson, correction
from mmrank.rank.pagerank.search import Search


@pytest.mark.parametrize("seed", range(5))
def test_mixing_finds_the_blend_with_the_least_change_and_shortfall(seed):
    rng, mixer = np.random.default_rng(seed), anderson.Anderson(depth=3)
    changes, shortfalls = rng.normal(size=(6, 50)), rng.normal(size=6)
    for latest in reversed(range(6)):
        products = changes[latest : latest + 1 + mixer.remembered] @ changes[latest]
        weights = mixer.weights(products, np.abs(changes[latest]).sum(), shortfalls[latest])
    to_a_change = anderson._SHORTFALL_WEIGHT * np.linalg.norm(changes[0]) / np.abs(changes[0]).sum()
    residuals = np.column_stack([changes, to_a_change * shortfalls])[:4]
    best = np.linalg.solve(residuals @ residuals.T, np.ones(4))
    assert weights == pytest.approx(best / best.sum())


def sketch_of(change):
    sketch, chunk = np.zeros(correction._BUCKETS, np.float32), np.empty(correction._CHUNK, np.float32)
    before, divisors = np.zeros_like(change), np.ones(len(change), np.int32)
    correction._measure(before, change, divisors, correction._random_signs(), chunk, sketch, np.zeros(3))
    return sketch.astype(np.float64)


@pytest.mark.parametrize("length", [1, 1000, 2049, 300_000])
def test_sketches_have_nearly_the_products_of_their_changes(length):
    """Changes that are smooth, or that repeat, would add up in their buckets but for the signs."""
    rng, positions = np.random.default_rng(length), np.arange(length)
    shapes = [rng.normal(size=length), rng.pareto(2, length), np.ones(length), 1 + positions, positions % 2048 == 0]
    changes = np.array([shape / np.linalg.norm(shape) for shape in shapes], np.float32)
    sketches = np.array([sketch_of(change) for change in changes])
    is_exact = length <= correction._BUCKETS
    # The last has all its weight in one bucket, so only its products with the others are near.
    assert sketches @ sketches[:-1].T == pytest.approx(changes @ changes[:-1].T, abs=1e-5 if is_exact else 0.12)


@pytest.mark.parametrize(("damping", "gives_up"), [(0.85, True), (0.99, False)])
def test_mixing_may_stall_for_longer_near_a_damping_of_one(damping, gives_up, monkeypatch):
    sweep, simplify, stalled, simplified = Search._sweep, Search._simplify, iter(range(30)), []

    def stalling(search, *arguments):
        measures = sweep(search, *arguments)
        return measures if next(stalled, None) is None else measures._replace(change=1.0)

    monkeypatch.setattr(Search, "_sweep", stalling)
    monkeypatch.setattr(Search, "_simplify", lambda search: simplified.append(simplify(search)))
    assert mmrank.pagerank(random_edges(1, 100, 400), damping=damping).converged
    assert bool(simplified) == gives_up
