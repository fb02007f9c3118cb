"""The kernels that read edges. Their arithmetic is strictly ordered, so every machine gets the same bits."""

from mmrank.native import Bytes, Floats, Ints, Longs, kernel
from mmrank.native.primitives import newest, prefetch

# Terms are added plainly in runs of this many, and the runs with Kahan's compensation.
RUN = 32
# A gathered value is asked for this many edges before it is needed.
_AHEAD = 160
# A block's running sums. The first two carry an unfinished row into the next piece.
CARRY, LOST, TOTAL = range(3)


@kernel
def multiply(
    offsets: Longs,
    first_edge: int,
    columns: Ints,
    weights: Floats,
    unit: float,
    vector: Floats,
    out: Floats,
    sums: Floats,
) -> None:
    """`out[row]` is the sum over the row's edges of `weight * unit * vector[column]`."""
    total, lost, at = sums[CARRY], sums[LOST], 0
    for row in range(len(out)):
        stop = min(offsets[row + 1] - first_edge, len(columns))
        while at < stop:
            run, end = 0.0, min(at + RUN, stop)
            ahead = min(_AHEAD, len(columns) - end)
            if len(weights):
                for edge in range(at, end):
                    prefetch(vector, columns[edge + ahead])
                    run += weights[edge] * unit * vector[columns[edge]]
            else:
                for edge in range(at, end):
                    prefetch(vector, columns[edge + ahead])
                    run += vector[columns[edge]]
            run -= lost
            lost = (total + run) - total - run
            total += run
            at = end
        if offsets[row + 1] - first_edge <= len(columns):
            out[row], total, lost = total, 0.0, 0.0
    sums[CARRY], sums[LOST] = total, lost


@kernel
def relax(
    offsets: Longs,
    first_row: int,
    first_edge: int,
    columns: Ints,
    weights: Floats,
    out_weights: Floats,
    old: Floats,
    new: Floats,
    block_start: int,
    seeds: Longs,
    seed_inflow: Floats,
    damping: float,
    inflow: float,
    own_share: float,
    has_loops: bool,
    sums: Floats,
) -> None:
    """A Gauss-Seidel step of PageRank, on scores divided by out-weights: the block's finished rows count as `new`."""
    total, scores, at, seed = sums[CARRY], sums[TOTAL], 0, 0
    for row in range(first_row, first_row + len(offsets) - 1):
        end = offsets[row - first_row + 1] - first_edge
        stop, done = min(end, len(columns)), row - block_start
        ahead, loop = min(_AHEAD, len(columns) - stop), 0.0
        if len(weights):
            for edge in range(at, stop):
                prefetch(old, columns[edge + ahead])
                total += weights[edge] * newest(old, new, columns[edge], block_start, done)
                loop += weights[edge] * (columns[edge] == row)
        elif has_loops:
            found = 0
            for edge in range(at, stop):
                prefetch(old, columns[edge + ahead])
                total += newest(old, new, columns[edge], block_start, done)
                found += columns[edge] == row
            loop = found
        else:
            for edge in range(at, stop):
                prefetch(old, columns[edge + ahead])
                total += newest(old, new, columns[edge], block_start, done)
        if end > stop:
            break
        score, divisor = inflow + damping * total, out_weights[row]
        if seed < len(seeds) and seeds[seed] == row:
            score += seed_inflow[seed]
            seed += 1
        if own_share and not divisor:
            score = max(score - own_share * old[row], 0.0)
        # Solving for a self-loop spares the many sweeps that its score would take to go round it.
        kept = damping * loop
        if has_loops:
            score = max(score - kept * old[row], 0.0)
        divisor += not divisor
        new[done] = score / (divisor - kept)
        scores += new[done] * divisor
        total, at = 0.0, stop
    sums[CARRY], sums[TOTAL] = total, scores


@kernel
def spread_reach(
    offsets: Longs, first_row: int, first_edge: int, columns: Ints, weights: Floats, reached: Bytes
) -> int:
    """Mark the rows that have an in-link from a marked node. Returns how many are new."""
    count = 0
    for row in range(len(offsets) - 1):
        if not reached[first_row + row]:
            for edge in range(max(offsets[row] - first_edge, 0), min(offsets[row + 1] - first_edge, len(columns))):
                if reached[columns[edge]] and (not len(weights) or weights[edge] > 0.0):
                    reached[first_row + row] = 1
                    count += 1
                    break
    return count
