"""The choices that only change the time that PageRank takes."""

import numpy as np
import pytest
from support import random_edges

import mmrank
from mmrank.rank.pagerank import anderson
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
