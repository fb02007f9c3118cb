import numpy as np
import pytest
import reference
from support import AWKWARD, random_edges, with_weights

import mmrank
from mmrank.runtime.budget import Budget
from mmrank.sweep.operator import Operator


def check(rows, **options):
    matrix = reference.dense(rows, **options)
    both = mmrank.hits(mmrank.convert(rows, **options), tol=1e-11)
    for found, expected in zip((both.authority.scores, both.hub.scores), reference.hits(matrix), strict=True):
        assert found.min() >= 0
        assert np.abs(found - expected).sum() < 1e-8


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name, any_buffers):
    check(AWKWARD[name])


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_a_dense_svd(seed, any_buffers):
    check(with_weights(random_edges(seed, 80, 100 + 60 * seed), seed), weight=3 if seed % 2 else None)


def test_a_repeated_top_singular_value_keeps_the_uniform_start(any_buffers):
    one = random_edges(2, 30, 90)
    check([*one, *((b + 100, a + 100) for a, b in one)])


@pytest.mark.parametrize("spare", [0, 8, 16, 40])
def test_acceleration_gives_way_to_the_budget(spare, monkeypatch):
    monkeypatch.setattr(Budget, "spare_bytes", lambda budget: spare * budget.nodes)
    check(random_edges(3, 100, 300))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_one_more_step_changes_each_vector_by_less_than_the_tolerance(seed, tol):
    rows = random_edges(seed, 100, 200)
    both, matrix = mmrank.hits(mmrank.convert(rows), tol=tol), reference.dense(rows)
    authority = matrix.T @ both.hub.scores
    hub = matrix @ authority
    assert np.abs(authority / authority.sum() - both.authority.scores).sum() <= tol
    assert np.abs(hub / hub.sum() - both.hub.scores).sum() <= tol


@pytest.mark.parametrize("most", [1, 2, 3, 6])
def test_the_limit_on_iterations_is_kept(most):
    graph = mmrank.convert(AWKWARD["chain"], undirected=True)
    with pytest.raises(mmrank.ConvergenceError) as failure:
        mmrank.hits(graph, max_iterations=most)
    assert failure.value.iterations == most


def test_a_tolerance_below_float64_ends_early():
    both = mmrank.hits(mmrank.convert(random_edges(1, 200, 900)), tol=1e-30, allow_unconverged=True)
    assert both.error < 1e-13
    assert both.iterations < 300


def test_a_graph_with_no_weight_scores_zero():
    both = mmrank.hits(mmrank.convert([(1, 2, 0.0)], weight=3))
    assert both.authority.scores.tolist() == both.hub.scores.tolist() == [0, 0]


@pytest.mark.parametrize("update", ["sequential", "simultaneous"])
def test_textbook_steps(update, tiny):
    rows = random_edges(4)
    matrix = reference.dense(rows)
    authority = hub = np.ones(len(matrix))
    for _ in range(3):
        fresh = matrix.T @ hub
        hub = matrix @ (fresh if update == "sequential" else authority)
        authority, hub = fresh / np.linalg.norm(fresh), hub / np.linalg.norm(hub)
    both = mmrank.hits(mmrank.convert(rows), iterations=3, update=update, start="ones", scale="l2")
    assert both.authority.scores == pytest.approx(authority)
    assert both.hub.scores == pytest.approx(hub)


def test_tiles_full_enough_to_be_taken_in_four_parts():
    rng = np.random.default_rng(3)
    rows = [*random_edges(3, 400, 90_000), *((399, i) for i in rng.permutation(400).tolist())]
    both = mmrank.hits(mmrank.convert(rows), tol=1e-13)
    assert abs(both.hub.scores - reference.hits(reference.dense(rows))[1]).sum() < 1e-11


@pytest.mark.parametrize("name", AWKWARD)
def test_in_degrees_stand_for_the_first_sweep(name, any_buffers, monkeypatch):
    graph = mmrank.convert(AWKWARD[name])

    def after_two_rounds():
        return mmrank.hits(graph, max_iterations=3, allow_unconverged=True).hub.scores

    spared = after_two_rounds()
    monkeypatch.setattr(
        Operator, "forward_from_even", lambda self, hubs, _, *rest, **named: self.forward(hubs, *rest, **named)
    )
    assert spared == pytest.approx(after_two_rounds(), abs=1e-12)


def with_a_hidden_leader(others, lead):
    """One hub, whose eigenvalue is `lead` times that of all the others together."""
    sources = np.repeat(np.arange(others), 3)
    targets = others + np.random.default_rng(0).integers(0, others // 100, len(sources))
    links, hub = int(900 * lead), 2 * others
    return mmrank.convert((np.r_[sources, [hub] * links], np.r_[targets, hub + 1 + np.arange(links)])), hub


@pytest.mark.parametrize("tol", [0.5, 1e-2, 1e-4])
@pytest.mark.parametrize("lead", [1.5, 1.1])
def test_a_hidden_leader_is_found(tol, lead):
    graph, hub = with_a_hidden_leader(200_000, lead)
    assert mmrank.hits(graph, tol=tol).hub.top(1)[0][0] == hub


def test_a_hidden_leader_is_exit_4_if_the_iterations_run_out():
    with pytest.raises(mmrank.ConvergenceError):
        mmrank.hits(with_a_hidden_leader(200_000, 1.5)[0], tol=0.5, max_iterations=2)


def stars(gap):
    return [(0, 1, 1), (0, 2, 1), (3, 4, 1), (3, 5, 1 + gap)]


@pytest.mark.parametrize("gap", [1e-9, 1e-11, 1e-12])
def test_a_tie_that_is_too_near_to_settle_is_exit_4(gap, any_buffers):
    with pytest.raises(mmrank.ConvergenceError, match="singular values nearly tie"):
        mmrank.hits(stars(gap), weight=3)


@pytest.mark.parametrize("rows", [stars(0), stars(0.1), *(with_weights(random_edges(seed), 1) for seed in range(9))])
@pytest.mark.parametrize("tol", [1e-5, 1e-8, 1e-13])
def test_the_tolerance_limits_the_distance(rows, tol, any_buffers):
    exact = reference.hits(reference.dense(rows, weight=3))[1]
    assert np.abs(mmrank.hits(rows, weight=3, tol=tol).hub.scores - exact).sum() < 2 * tol
