"""Names that the parsers look up while the dictionary changes."""

import random
import threading

import pytest
from support import TINY, as_text, edges_of, write

import mmrank
from mmrank.arrays.strings import Strings
from mmrank.assemble.dictionary import Dictionary
from mmrank.assemble.name_lookup import NameLookup
from mmrank.runtime import budget
from mmrank.runtime.parallel import Buffers


def one_by_one(work, tasks):
    return [work(task) for task in tasks]


def test_a_lookup_is_used_only_for_its_own_names_and_generation():
    name_lookup, names = NameLookup(), Strings.of([b"b", b"new", b"a", b"new"])
    first = Dictionary(1000, 0, name_lookup)
    assert name_lookup.look_up(names, Buffers()) is None
    first.intern(Strings.of([b"a", b"b"]), None, one_by_one)
    lookups = [name_lookup.look_up(names, Buffers()) for _ in range(3)]
    assert (lookups[0].answers >= 0).tolist() == [True, False, True, False]

    assert first.intern(Strings.of([b"a", b"new"]), lookups[0], one_by_one).tolist() == [0, 2]
    assert first.intern(names, lookups[1], one_by_one).tolist() == [1, 2, 0, 2]
    first.drain()
    assert name_lookup.look_up(names, Buffers()) is None
    assert Dictionary(1000, 1, name_lookup).intern(names, lookups[2], one_by_one).tolist() == [0, 1, 2, 1]


def test_a_source_that_nearly_repeats_the_last_keeps_its_own_code():
    draw = random.Random(0)
    alike = [b"x" * at + b"y" + b"x" * (size - at - 1) for size in (1, 7, 8, 9, 25) for at in range(size)]
    sources = [name for name in alike * 2 for _ in range(draw.randint(1, 3))]
    names = [name for source in sources for name in (source, draw.choice(alike))]
    codes = Dictionary(10_000, 0, NameLookup()).intern(Strings.of(names), None, one_by_one)
    assert codes.tolist() == list(map(list(dict.fromkeys(names)).index, names))


def test_withdrawing_waits_for_a_search():
    name_lookup, begun, may_end = NameLookup(), threading.Event(), threading.Event()
    name_lookup.show(0, lambda names, answers: (begun.set(), may_end.wait()))
    threading.Thread(target=name_lookup.look_up, args=(Strings.of([b"a"]), Buffers()), daemon=True).start()
    begun.wait()
    withdrawing = threading.Thread(target=name_lookup.withdraw, daemon=True)
    withdrawing.start()
    withdrawing.join(0.05)
    assert withdrawing.is_alive()
    may_end.set()
    withdrawing.join(30)
    assert not withdrawing.is_alive()


@pytest.mark.parametrize("dictionary", [60_000, 10_000_000], ids=["many generations", "one"])
def test_many_parsers_beside_a_growing_dictionary(dictionary, monkeypatch):
    sizes = budget.SIZES._replace(text_block=30 * TINY.text_block, dictionary=dictionary)
    monkeypatch.setattr(budget, "SIZES", sizes)
    rng = random.Random(3)
    rows = [tuple(f"page/{rng.randrange(row // 8 + 1)}" for _ in range(2)) for row in range(40_000)]
    graph = mmrank.convert(write("edges.tsv", as_text(rows, "\t")), "store", threads=6)
    assert set(edges_of(graph)) == set(rows)
