"""Small graphs on which eigensolvers go astray, and their limits by dense arithmetic of many digits."""

import numpy as np
import scipy.sparse


def _weights(rng, count, magnitudes):
    return 10.0 ** rng.integers(-magnitudes, magnitudes + 1, count)


def _ring(rng, size, magnitudes):
    return np.roll(np.diag(_weights(rng, size, magnitudes)), 1, axis=1)


def _sparse(rng, size, magnitudes, degree=2.0):
    return (rng.random((size, size)) < degree / size) * _weights(rng, (size, size), magnitudes)


def _part(rng):
    """A strong component."""
    size = rng.integers(1, 7)
    return _ring(rng, size, 0) + _sparse(rng, size, 0, rng.choice([0, 2]))


def _layers(width, depth):
    return np.kron(np.eye(depth, k=1), np.ones((width, width)))


def _joined(rng, parts, links, weight=1.0):
    """Side by side, with an edge from a node of one part to a node of another for each pair in `links`."""
    matrix, starts = scipy.sparse.block_diag(parts).toarray(), np.cumsum([0, *map(len, parts)])
    for source, target in links:
        matrix[rng.integers(*starts[source : source + 2]), rng.integers(*starts[target : target + 2])] += weight
    return matrix


def _forward_links(rng, count):
    return [(a, b) for a in range(count) for b in range(a + 1, count) if rng.random() < 0.4]


def periodic(rng):
    return _ring(rng, rng.integers(2, 30), rng.integers(0, 4))


def many_magnitudes(rng):
    size = rng.integers(5, 30)
    return _sparse(rng, size, rng.integers(0, 7)) + np.diag(np.arange(size) == 0)


def reducible(rng):
    parts = [_part(rng) * rng.integers(1, 4) for _ in range(rng.integers(2, 6))]
    return _joined(rng, parts, _forward_links(rng, len(parts)))


def tied(rng):
    parts = [_part(rng)] * rng.integers(2, 6)
    return _joined(rng, parts, _forward_links(rng, len(parts)))


def nearly_tied(rng):
    part = _part(rng)
    parts = [part, part * (1 + 10.0 ** -rng.integers(2, 12))]
    links = [[], [(0, 1)], [(1, 0)], [(0, 1), (1, 0)]][rng.integers(4)]
    # A weaker link would split equal singular values by less than float64 can show.
    return _joined(rng, parts, links, 10.0 ** -rng.integers(0, 7))


def beside_a_long_acyclic_part(rng):
    parts = [_part(rng), _layers(rng.integers(1, 4), rng.integers(5, 25)) * rng.choice([1, 1, 10])]
    return _joined(rng, parts, [[], [(0, 1)], [(1, 0)]][rng.integers(3)])


KINDS = [periodic, many_magnitudes, reducible, tied, nearly_tied, beside_a_long_acyclic_part]


def _limit(step):
    """By squaring: 2^42 steps settle a lead of 1e-11, and a chain of ties takes more. Rounding breaks ties after that.

    No term is negative, so each entry keeps its relative precision however small it is.
    """
    scores = 0
    for squarings in range(80):
        step = step @ step
        step /= step.max()
        last, scores = scores, step.sum(axis=1) / step.sum()
        if squarings >= 40 and np.abs(scores - last).sum() < 1e-7:
            break
    return scores


def eigenvector_limit(matrix):
    matrix = matrix.astype(np.longdouble)
    power, log_radius = matrix.copy(), 0.0
    for squarings in range(12):  # Gelfand's formula, for a shift of the right size
        log_radius += np.log(power.max()) / 2**squarings
        power /= power.max()
        power = power @ power
    return _limit(matrix.T / np.exp(log_radius) + np.eye(len(matrix))).astype(float)


def hub_limit(matrix):
    matrix = matrix.astype(np.longdouble)
    return _limit(matrix @ matrix.T).astype(float)
