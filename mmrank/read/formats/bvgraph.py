"""WebGraph's BVGraph: a stream of bits in a .graph file, described by the .properties file beside it.

Each node has its degree; perhaps a reference to one of the last few lists, with blocks of that to copy and to skip;
runs of consecutive targets; and the gaps between the remaining ones. See Boldi and Vigna, "The WebGraph Framework I".
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmrank.errors import InputError, ResourceError
from mmrank.messages import quoted
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import leading_zeros, load_word, swap_bytes
from mmrank.read.files.archives import DataFile
from mmrank.read.files.sources import Source, Stream
from mmrank.read.rows.checks import CheckedRows, RowChecker, Scan
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, spans, zeros
from mmrank.spelling import option

_USUAL_FLAGS = {
    "OUTDEGREES_GAMMA",
    "REFERENCES_UNARY",
    "BLOCK_COUNT_GAMMA",
    "BLOCKS_GAMMA",
    "INTERVALS_GAMMA",
    "RESIDUALS_ZETA",
}
_LONGEST_PROPERTIES = 1 << 20
_WIDEST_WINDOW = 1 << 16
# Ones follow the bits, so that any code that runs past them ends, and a word can be loaded there.
_PADDING = b"\xff" * 16
# No number in a graph of 2^31 nodes needs more, and a word loaded at any bit has 57.
_MOST_BITS = 40
# Why the decoder stopped.
_LACKS_BITS, _LACKS_ROOM, _DAMAGED = -1, -2, -3
# The fields of the decoder's state: the next bit and node, and how many lists the buffer holds.
_BIT, _NODE, _LISTS = range(3)
# The fields of `_Settings`, which a kernel gets as an array.
_NODES, _WINDOW, _LEAST_RUN, _ZETA = range(4)


def is_a_description(source: Source) -> bool:
    return "graphclass" in _properties(source)


def _properties(source: Source) -> dict[str, str]:
    with source.open(lambda size: None) as stream:
        text = stream.peek(_LONGEST_PROPERTIES).decode("latin-1")
    return {key.lower(): value.strip() for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*[=:](.*)$", text, re.MULTILINE)}


class _Settings(NamedTuple):
    nodes: int
    window: int
    least_run: int
    zeta: int
    arcs: int


def _settings_in(source: Source) -> _Settings:
    found = _properties(source)

    def number(key: str, allowed: range, default: str = "") -> int:
        value = found.get(key, default)
        if not (re.fullmatch(r"\d{1,18}", value, re.ASCII) and int(value) in allowed):
            raise InputError(f"{source.name}: {key} is {quoted(value)}, which is impossible. Copy the file again.")
        return int(value)

    flags = set(re.findall(r"\w+", found.get("compressionflags", "")))
    unread = sorted(flag for flag in flags - _USUAL_FLAGS if not flag.startswith("OFFSETS_"))
    unread += ["endianness=little"] if found.get("endianness", "big") != "big" else []
    unread += [f"version={found['version']}"] if found.get("version", "0") not in ("0", "1") else []
    unread += [] if found.get("graphclass", "").endswith(".BVGraph") else [quoted(found.get("graphclass"))]
    if unread:
        raise InputError(
            f"{source.name}: mmrank does not read {', '.join(unread)}. With WebGraph, compress the graph again as "
            "a BVGraph with the default codes, or write out its arcs."
        )
    return _Settings(
        number("nodes", range(2**63)),
        number("windowsize", range(_WIDEST_WINDOW + 1)),
        number("minintervallength", range(2**31)),
        number("zetak", range(1, 8), "3"),
        number("arcs", range(2**63)),
    )


@helper
def _peek(data: Bytes, bit: int) -> int:
    """Returns at least 57 bits from `bit` on, with the first one highest."""
    return swap_bytes(load_word(data, min(bit >> 3, len(data) - 8))) << (bit & 7)


@helper
def _bits(data: Bytes, bit: int, count: int) -> int:
    return _peek(data, bit) >> 63 - count >> 1 & (1 << count) - 1


@helper
def _unary(data: Bytes, bit: int) -> tuple[int, int]:
    """Like `_gamma` and `_zeta`, returns a number and the position of the bit after it."""
    end = bit
    while leading_zeros(_peek(data, end)) >= _MOST_BITS:
        end += _MOST_BITS
    end += leading_zeros(_peek(data, end))
    return end - bit, end + 1


@helper
def _gamma(data: Bytes, bit: int) -> tuple[int, int]:
    width = min(leading_zeros(_peek(data, bit)), _MOST_BITS)
    return (1 << width | _bits(data, bit + width + 1, width)) - 1, bit + 2 * width + 1


@helper
def _zeta(data: Bytes, bit: int, k: int) -> tuple[int, int]:
    zeros = leading_zeros(_peek(data, bit))
    shift = min(zeros * k, _MOST_BITS)
    # The lower values of each range take a bit fewer.
    longer = _bits(data, bit + zeros + 1, shift + k)
    is_short = longer >> 1 < 1 << shift
    value = (longer >> 1) + (1 << shift) if is_short else longer
    return value - 1, bit + zeros + 1 + shift + k - is_short


@helper
def _signed(natural: int) -> int:
    return natural >> 1 ^ -(natural & 1)


@helper
def _copy_blocks(data: Bytes, bit: int, targets: Ints, start: int, stop: int, to: int, room: int) -> tuple[int, int]:
    """Copy every other block of an earlier list. Returns the end of the copy, or -1 if it cannot be."""
    blocks, bit = _gamma(data, bit)
    if blocks > stop - start + 1:
        return -1, bit
    for block in range(blocks + 1):
        length = stop - start
        if block < blocks:
            length, bit = _gamma(data, bit)
            length += block > 0
        is_copied = block % 2 == 0
        if length > stop - start or (is_copied and to + length > room):
            return -1, bit
        if is_copied:
            for i in range(length):
                targets[to + i] = targets[start + i]
            to += length
        start += length
    return to, bit


@helper
def _runs(data: Bytes, bit: int, node: int, settings: Longs, targets: Ints, to: int, room: int) -> tuple[int, int]:
    runs, bit = _gamma(data, bit)
    last = 0
    for run in range(runs):
        gap, bit = _gamma(data, bit)
        first = last + gap + 1 if run else node + _signed(gap)
        length, bit = _gamma(data, bit)
        length += settings[_LEAST_RUN]
        last = first + length
        if first < 0 or last > settings[_NODES] or to + length > room:
            return -1, bit
        for i in range(length):
            targets[to + i] = first + i
        to += length
    return to, bit


@helper
def _residuals(data: Bytes, bit: int, node: int, settings: Longs, targets: Ints, to: int, room: int) -> tuple[int, int]:
    target, k, nodes = 0, settings[_ZETA], settings[_NODES]
    for at in range(to, room):
        gap, bit = _zeta(data, bit, k)
        target = target + gap + 1 if at > to else node + _signed(gap)
        if not 0 <= target < nodes:
            return -1, bit
        targets[at] = target
    return room, bit


@helper
def _merge(targets: Ints, start: int, middle: int, stop: int, spare: int) -> None:
    """Merge two neighbouring sorted ranges, with room for the second one at `spare`."""
    if start == middle or middle == stop or targets[middle - 1] < targets[middle]:
        return
    for i in range(stop - middle):
        targets[spare + i] = targets[middle + i]
    left, right = middle - 1, spare + stop - middle - 1
    while right >= spare:
        stop -= 1
        from_left = left >= start and targets[left] > targets[right]
        targets[stop] = targets[left if from_left else right]
        left, right = left - from_left, right - (not from_left)


@helper
def _decode_list(data: Bytes, bit: int, node: int, settings: Longs, offsets: Longs, row: int, targets: Ints) -> int:
    """Decode one node's targets as list `row`. Returns the bit after them. A fault goes in `offsets[row + 1]`."""
    degree, bit = _gamma(data, bit)
    start = offsets[row]
    stop = start + degree
    offsets[row + 1] = _DAMAGED if degree > settings[_NODES] else _LACKS_ROOM
    if degree > settings[_NODES] or stop + degree > len(targets):
        return bit
    offsets[row + 1] = _DAMAGED
    copied = start
    if degree and settings[_WINDOW]:
        back, bit = _unary(data, bit)
        if back > min(settings[_WINDOW], row):
            return bit
        if back:
            copied, bit = _copy_blocks(data, bit, targets, offsets[row - back], offsets[row - back + 1], start, stop)
    in_runs = copied
    if 0 <= copied < stop and settings[_LEAST_RUN]:
        in_runs, bit = _runs(data, bit, node, settings, targets, copied, stop)
    if in_runs < 0:
        return bit
    end, bit = _residuals(data, bit, node, settings, targets, in_runs, stop)
    if end >= 0:
        _merge(targets, copied, in_runs, stop, stop)
        _merge(targets, start, copied, stop, stop)
        offsets[row + 1] = stop
    return bit


@kernel
def _decode(data: Bytes, size: int, settings: Longs, state: Longs, offsets: Longs, targets: Ints) -> int:
    """Decode lists from the first `size` bytes. Returns why it stopped, or 0 after the last node."""
    while state[_NODE] < settings[_NODES]:
        row = state[_LISTS]
        if row + 1 == len(offsets):
            return _LACKS_ROOM
        bit = _decode_list(data, state[_BIT], state[_NODE], settings, offsets, row, targets)
        if bit > 8 * size:
            return _LACKS_BITS
        if offsets[row + 1] < 0:
            return int(offsets[row + 1])
        state[_BIT], state[_NODE], state[_LISTS] = bit, state[_NODE] + 1, row + 1
    return 0


@kernel
def _as_pairs(offsets: Longs, first_node: int, first_edge: int, targets: Ints, ids: Longs) -> None:
    row = 0
    for i in range(len(targets)):
        while offsets[row + 1] <= first_edge + i:
            row += 1
        ids[2 * i], ids[2 * i + 1] = first_node + row, targets[i]


class _Decoder:
    """Holds a stretch of the file, the lists decoded from it, and the earlier lists that those may refer to."""

    def __init__(self, stream: Stream, settings: _Settings, budget: Budget) -> None:
        self._stream, self._window, self._budget = stream, settings.window, budget
        self._settings = np.array(settings)
        self._step = budget.sizes.text_block // 8
        self._state = np.zeros(3, np.int64)
        self._bytes = b""
        self._offsets = np.zeros(settings.window + self._step + 1, np.int64)
        self._targets = zeros(self._step, np.int32)
        self._buffers = Buffers()

    def _fault(self, cause: str) -> InputError:
        return InputError(
            f"{self._stream.name}, node {self._state[_NODE]}: the BVGraph {cause}. Download it again, and check that "
            "the .properties file is its own."
        )

    def _require_room(self, size: int) -> None:
        if size > self._budget.work // 2:
            raise ResourceError(
                f"{self._stream.name}: a node has too many links for the budget. Raise {option('memory')}."
            )

    def _read_more(self) -> None:
        rest = self._bytes[self._state[_BIT] >> 3 :]
        self._require_room(4 * len(rest))
        if not (fresh := self._stream.read(max(self._step, len(rest)))):
            raise self._fault("is cut off")
        self._bytes = rest + fresh
        self._state[_BIT] &= 7

    def _keep_only_the_window(self, grow: bool) -> None:
        lists = int(self._state[_LISTS])
        kept = self._offsets[max(lists - self._window, 0) : lists + 1].copy()
        old = self._targets
        if grow:
            self._require_room(3 * old.nbytes)
            self._targets = zeros(2 * len(old), np.int32)
        self._targets[: kept[-1] - kept[0]] = old[kept[0] : kept[-1]]
        self._offsets[: len(kept)] = kept - kept[0]
        self._state[_LISTS] = len(kept) - 1

    def _batches(self, offsets: Longs, first_node: int) -> Iterator[Longs]:
        for start, stop in spans(int(offsets[-1]), self._step, int(offsets[0])):
            ids = self._buffers.get("ids", 2 * (stop - start), np.int64)
            _as_pairs(offsets, first_node, start, self._targets[start:stop], ids)
            yield ids

    def batches(self) -> Iterator[Longs]:
        outcome = _LACKS_BITS
        while outcome:
            first_node, first_list = int(self._state[_NODE]), int(self._state[_LISTS])
            data = np.frombuffer(self._bytes + _PADDING, np.uint8)
            outcome = _decode(data, len(self._bytes), self._settings, self._state, self._offsets, self._targets)
            if outcome == _DAMAGED:
                raise self._fault("is damaged")
            yield from self._batches(self._offsets[first_list : self._state[_LISTS] + 1], first_node)
            self._keep_only_the_window(grow=outcome == _LACKS_ROOM and self._state[_NODE] == first_node)
            if outcome == _LACKS_BITS:
                self._read_more()
        # Writers fill up the last word with zeros.
        if (self._bytes[-(-self._state[_BIT] // 8) :] + self._stream.peek(1024)).strip(b"\0"):
            raise self._fault("goes on after its last node")


def sniff(file: DataFile, request: Request) -> Sniffed:
    if file.companion is None:
        raise request.refusal("a BVGraph is a .graph file with its .properties beside it. Put them so")
    settings = _settings_in(file.companion)

    def decode(scan: Scan) -> Iterator[CheckedRows]:
        for ids in _Decoder(file.stream, settings, scan.budget).batches():
            yield RowChecker(scan, range(len(ids) // 2)).finish_pairs(ids)

    counts = Counts(0, settings.nodes, settings.arcs, base=0, binding=True)
    draft = ReadPlan("bvgraph", width=2, endpoints_by="format", counts=counts)
    return planned(draft, Sample(), request, decode, "a BVGraph")
