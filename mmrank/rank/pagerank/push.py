"""The kernels of forward push. `local.py` explains the method, and owns the arrays.

Each node that is reached gets an entry, in the order of arrival. A hash table finds it, so nothing has the size of
the graph. Rows are read with a system call each, since mapping them would fill the memory with their neighbours.
"""

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import prefetch, read_bytes, wrapping_product

# The integers of a search: its entries, the head and the tail of its queue, and the longest row that it has needed.
ENTRIES, HEAD, TAIL, ROW_LENGTH = range(4)
# Where the rows are: the function that reads, and the files of the columns and of any weights.
PREAD, COLUMNS, WEIGHTS, HEADER, EDGES = range(5)
# Why a call ended.
DONE, PAUSED, NEEDS_ROOM, DAMAGED, UNREADABLE = range(5)
# A product with this is below the exact value, even after three roundings.
DOWN = 1 - 2.0**-51
_GOLDEN_RATIO = -0x61C8864680B583EB
# A slot is asked for this many edges before it is needed.
_AHEAD = 16
# Some hundredths of a second, after which Python may handle a signal.
_EDGES_TO_A_CALL = 1 << 22
_GREATEST_WEIGHT = 1.7976931348623157e308


@helper
def _home(slots: Longs, node: int) -> int:
    return wrapping_product(node, _GOLDEN_RATIO) >> 32 & len(slots) - 1


@helper
def _slot_of(slots: Longs, node: int) -> int:
    """Find the node's slot, or a free one, which is 0. A slot's high half is its node, and its low one 1 + entry."""
    at = _home(slots, node)
    while slots[at] != 0 and slots[at] >> 32 != node:
        at = at + 1 & len(slots) - 1
    return at


@kernel
def fill_slots(nodes: Ints, slots: Longs) -> None:
    for entry in range(len(nodes)):
        prefetch(slots, _home(slots, nodes[min(entry + _AHEAD, len(nodes) - 1)]))
        slots[_slot_of(slots, nodes[entry])] = nodes[entry] << 32 | entry + 1


@helper
def _has_read_row(files: Longs, start: int, degree: int, columns: Ints, weights: Floats) -> bool:
    if read_bytes(files[PREAD], files[COLUMNS], columns, 4 * degree, files[HEADER] + 4 * start) != 4 * degree:
        return False
    if not len(weights):
        return True
    return read_bytes(files[PREAD], files[WEIGHTS], weights, 8 * degree, files[HEADER] + 8 * start) == 8 * degree


@helper
def _total_weight(weights: Floats, degree: int) -> float:
    """Scales the weights so that no sum overflows. Returns at least their sum, or -1 if one is impossible."""
    greatest = total = 0.0
    for edge in range(degree):
        if not 0.0 <= weights[edge] <= _GREATEST_WEIGHT:
            return -1.0
        greatest = max(greatest, weights[edge])
    for edge in range(degree if greatest else 0):
        weights[edge] /= greatest
        total += weights[edge]
    return total * (1 + (degree + 2) * 2.0**-52)


@kernel
def push(
    offsets: Longs,
    files: Longs,
    damping: float,
    epsilon: float,
    columns: Ints,
    weights: Floats,
    slots: Longs,
    nodes: Ints,
    limits: Floats,
    left: Floats,
    settled: Floats,
    queue: Ints,
    state: Longs,
    stranded: Floats,
) -> int:
    """An entry is in the `queue` while it has more `left` than its limit, which is `epsilon` until its row is seen.

    `stranded` adds up what leaves the nodes that have no out-links.
    """
    entries, head, tail, outcome, work = state[ENTRIES], state[HEAD], state[TAIL], DONE, 0
    while head != tail:
        entry = queue[head]
        start, degree = offsets[nodes[entry]], offsets[nodes[entry] + 1] - offsets[nodes[entry]]
        limits[entry], mass = epsilon * max(degree, 1), left[entry]
        is_due = mass > limits[entry]
        total = float(degree)
        if not 0 <= start <= start + degree <= files[EDGES]:
            outcome = DAMAGED
        elif work > _EDGES_TO_A_CALL:
            outcome = PAUSED
        elif is_due and (degree > len(columns) or entries + degree > min(len(slots) // 2, len(nodes))):
            outcome, state[ROW_LENGTH] = NEEDS_ROOM, degree
        elif is_due and degree and not _has_read_row(files, start, degree, columns, weights):
            outcome = UNREADABLE
        elif is_due and len(weights):
            total = _total_weight(weights, degree)
            outcome = DONE if total >= 0 else DAMAGED
        if outcome != DONE:
            break
        head = head + 1 if head + 1 < len(queue) else 0
        if head != tail:
            prefetch(offsets, nodes[queue[head]])
        if not is_due:
            continue
        left[entry], work = 0.0, work + degree + 1
        settled[entry] = (settled[entry] + (1 - damping) * mass) * DOWN
        if not total:
            stranded[0] = (stranded[0] + damping * mass) * DOWN
            continue
        share = damping * mass / total * DOWN
        for edge in range(degree):
            prefetch(slots, _home(slots, columns[min(edge + _AHEAD, degree - 1)]))
            target, amount = columns[edge], share * weights[edge] if len(weights) else share
            if not 0 <= target < len(offsets) - 1:
                return DAMAGED
            slot = _slot_of(slots, target)
            if not slots[slot]:
                slots[slot], nodes[entries] = target << 32 | entries + 1, target
                limits[entries], left[entries], settled[entries] = epsilon, 0.0, 0.0
                entries += 1
            reached = (slots[slot] & LOW_HALF) - 1
            before = left[reached]
            left[reached] = max(before, (before + amount) * DOWN)
            if before <= limits[reached] < left[reached]:
                queue[tail] = reached
                tail = tail + 1 if tail + 1 < len(queue) else 0
    state[ENTRIES], state[HEAD], state[TAIL] = entries, head, tail
    return outcome
