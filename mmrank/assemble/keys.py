"""Kernels over edges packed as keys: the row in the high 32 bits, the column in the low ones."""

from mmrank.native import Ints, Longs, kernel
from mmrank.native.primitives import prefetch
from mmrank.store.kernels import advance_two

COLUMN = 0xFFFFFFFF
# An index is prefetched this many ids ahead, which covers the wait for a read from memory.
_AHEAD = 64


@kernel
def drop_loops(keys: Longs, weights: Longs) -> int:
    """Move the edges that are no self-loops to the front, and return their count."""
    kept = 0
    for i in range(len(keys)):
        key = keys[kept] = keys[i]
        if len(weights):
            weights[kept] = weights[i]
        kept += key >> 32 != key & COLUMN
    return kept


@kernel
def mirror(keys: Longs, weights: Longs, count: int) -> int:
    """Append the reverse of each of the first `count` edges, loops excepted. Returns the new count."""
    end = count
    for i in range(count):
        key = keys[i]
        keys[end] = (key & COLUMN) << 32 | key >> 32
        if len(weights):
            weights[end] = weights[i]
        end += keys[end] != key
    return end


@kernel
def transposed(offsets: Longs, first_row: int, first_edge: int, columns: Ints, keys: Longs) -> None:
    """The keys of a piece of a CSR matrix, with rows and columns swapped."""
    # Marking where each row starts spares a mispredicted branch at the end of every row.
    for i in range(len(keys)):
        keys[i] = 0
    for i in range(len(offsets) - 1):
        if offsets[i] - first_edge < len(keys):
            keys[max(offsets[i] - first_edge, 0)] = first_row + i
    row = 0
    for i in range(len(keys)):
        row = max(row, keys[i])
        keys[i] = columns[i] << 32 | row


@kernel
def partition(keys: Longs, weights: Longs, low: int, shift: int, ends: Ints, out: Longs, out_weights: Longs) -> None:
    """Group the keys by `(key - low) >> shift`, keeping their order. `ends` goes from zeros to each group's end."""
    pairs, last = len(keys) // 2, len(keys) - 1
    for pair in range(pairs):
        advance_two(ends, keys[2 * pair] - low >> shift, keys[2 * pair + 1] - low >> shift)
    if len(keys) % 2:
        ends[keys[last] - low >> shift] += 1
    at = 0
    for group in range(len(ends)):
        ends[group], at = at, at + ends[group]
    for pair in range(pairs):
        one, other = keys[2 * pair], keys[2 * pair + 1]
        at_one, at_other = advance_two(ends, one - low >> shift, other - low >> shift)
        out[at_one], out[at_other] = one, other
        if len(weights):
            out_weights[at_one], out_weights[at_other] = weights[2 * pair], weights[2 * pair + 1]
    if len(keys) % 2:
        at = ends[keys[last] - low >> shift]
        ends[keys[last] - low >> shift], out[at] = at + 1, keys[last]
        if len(weights):
            out_weights[at] = weights[last]


@kernel
def unpack_distinct(keys: Longs, lengths: Ints, columns: Ints) -> int:
    """Split sorted keys into columns and row lengths, each key once. Returns how many are self-loops."""
    for row in range(len(lengths)):
        lengths[row] = 0
    first_row, last, kept, loops = keys[0] >> 32, -1, 0, 0
    for i in range(len(keys)):
        key = keys[i]
        columns[kept] = key
        fresh = key != last
        kept += fresh
        loops += fresh & (key >> 32 == key & COLUMN)
        lengths[(key >> 32) - first_row] = kept
        last = key
    start = 0
    for row in range(len(lengths)):
        end = max(start, lengths[row])
        lengths[row], start = end - start, end
    return loops


@kernel
def group_by_row(keys: Longs, weights: Longs, first_row: int, lengths: Ints, columns: Ints, out_weights: Longs) -> None:
    """A counting sort into CSR form, which keeps the order within each row."""
    for row in range(len(lengths)):
        lengths[row] = 0
    for i in range(len(keys)):
        lengths[(keys[i] >> 32) - first_row] += 1
    at = 0
    for row in range(len(lengths)):
        lengths[row], at = at, at + lengths[row]
    for i in range(len(keys)):
        key = keys[i]
        at = lengths[(key >> 32) - first_row]
        lengths[(key >> 32) - first_row] = at + 1
        columns[at] = key
        if len(weights):
            out_weights[at] = weights[i]
    at = 0
    for row in range(len(lengths)):
        lengths[row], at = lengths[row] - at, lengths[row]


@kernel
def look_up_ids(indices: Ints, ids: Ints, found: Ints) -> None:
    """Put `indices[ids]` into `found`, which may be `ids` itself."""
    for i in range(len(ids)):
        prefetch(indices, ids[min(i + _AHEAD, len(ids) - 1)])
        found[i] = indices[ids[i]]
