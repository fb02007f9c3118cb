"""Makes a graph of another: a part of it, or its groups. Each option is a step that maps old nodes to new ones."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from shutil import rmtree
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings
from mmrank.assemble import node_maps
from mmrank.assemble.builder import Builder
from mmrank.assemble.node_maps import Members, NodeMap
from mmrank.errors import InputError
from mmrank.jobs.building import scratch
from mmrank.jobs.building.shape import Shape
from mmrank.jobs.lookup import find_nodes
from mmrank.messages import Remarks, counted, quoted
from mmrank.native import Longs
from mmrank.options.ranking import Needs
from mmrank.options.reading import InputOptions
from mmrank.read.sniff.request import Request
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.runtime.system import mapping
from mmrank.spelling import option
from mmrank.store.manifest import Manifest, damaged
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter
from mmrank.traversal.distances import BYTES_PER_NODE, UNREACHED, distances_from

Mask = NDArray[np.bool_]
_Step = Callable[[Store, StoreWriter, Budget], NodeMap]
# On its way to a group, an id is copied about this many times.
_COPIES_OF_AN_ID = 16
# For each node: a search, an entry among the centres, and two marks.
_BYTES_WHILE_GROWING = BYTES_PER_NODE + 8 + 2
# This many nodes are enough to find a giant component.
_SAMPLE = 1024


class NoNodeLeftError(InputError):
    pass


def _each_window(store: Store, budget: Budget) -> Iterator[tuple[Longs, Longs | Strings]]:
    """The indices and the ids of the nodes, a window at a time."""
    for nodes, ids in store.ids.each_window(budget.window_bytes() // _COPIES_OF_AN_ID):
        yield np.arange(nodes.start, nodes.stop), ids


def _as_text(ids: Longs | Strings) -> Strings:
    return ids if isinstance(ids, Strings) else integers.spell(ids)


def _near(centres: Longs, hops: int, store: Store, budget: Budget) -> Mask:
    room = budget.room_beside(_BYTES_WHILE_GROWING)
    is_near: Mask = distances_from(centres, [store.out_links, store.in_links], budget, room, hops) != UNREACHED
    return is_near


def _refuse_chance_members(name: str, is_unlisted: Mask, is_moved: Mask, old: Store) -> None:
    """The masks are of the nodes whose id also names a group.

    One that is not listed falls into that group, which is right if groups are named after their members. One that is
    listed under another group shows that they are not.
    """
    if is_unlisted.any() and is_moved.any():
        unlisted, moved = old.quoted_id(is_unlisted.argmax()), old.quoted_id(is_moved.argmax())
        raise InputError(
            f"{name}: the node {unlisted} is not listed, and may or may not belong to the group {unlisted}, since the "
            f"node {moved} is not in the group {moved}. List it too, or give the groups names that no node has."
        )


class Shaper(NamedTuple):
    """`origin` describes the graph that was read, and `folder` is for scratch files.

    For the changes of an update, `known` is the store. Its nodes have passed `--match`, perhaps by their labels.
    """

    shape: Shape
    origin: Manifest
    remarks: Remarks
    folder: Path
    budget: Budget
    known: Store | None = None
    label_mark: bytes = b""

    def _listed(self, keyword: str, old: Store, budget: Budget) -> Iterator[tuple[Longs, Batch]]:
        """Each batch of a list, with the node index of each row. That is negative for an unknown id."""
        from mmrank.read.scores import read_list

        shape, unknown, example = self.shape, 0, b""
        name, is_of_groups = shape.name_of(keyword), keyword == "group_by"
        request = Request("groups" if is_of_groups else "nodes", InputOptions(), budget, self.folder, self.remarks)
        request = replace(request, sides=self.origin.sides or (), is_a_node=old.has)
        for batch in read_list(shape.given[keyword], shape.files[keyword], name, request, shape.options.group_column):
            nodes = old.ids.find(batch.listed_ids(old.manifest.text_ids), budget.window_bytes())
            if len(strangers := np.flatnonzero(nodes < 0)):
                unknown, example = unknown + len(strangers), example or batch.text().item(2 * strangers[0])
            yield nodes, batch
        if unknown:
            self.remarks.note(f"{name}: the graph lacks {counted(unknown, 'listed id')}, such as {quoted(example)}")

    def _selected(self, step: str, is_kept: Mask, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        if not is_kept.any():
            raise NoNodeLeftError(
                f"{step} leaves none of the {counted(old.nodes, 'node')}. Check it against their ids, such as "
                f"{old.quoted_id(0)}."
            )
        node_map = node_maps.selection(old, is_kept, writer, budget)
        self.remarks.note(f"{step} kept {node_map.nodes:,} of {counted(old.nodes, 'node')}")
        return node_map

    def _keep(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        """Keep the listed nodes and those of --around, each with what lies near them."""
        options, is_kept = self.shape.options, zeros(old.nodes, np.bool_)
        for nodes, _ in self._listed("keep", old, budget) if options.keep is not None else ():
            is_kept[nodes[nodes >= 0]] = True
        if options.hops:
            is_kept = _near(np.flatnonzero(is_kept), options.hops, old, budget)
        if options.around is not None:
            centres = np.unique(find_nodes(old, Strings.typed(options.around), option("around"), budget))
            is_kept |= _near(centres, 1 if options.hops is None else options.hops, old, budget)
        return self._selected(option("keep" if options.around is None else "around"), is_kept, old, writer, budget)

    def _match(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        from mmrank.store.matching import matching

        pattern, window = self.shape.given["match"], budget.window_bytes()
        is_kept = matching(old, pattern, window, self.label_mark)
        if self.known is not None:
            for nodes, ids in _each_window(old, budget):
                is_kept[nodes] |= self.known.ids.find(ids, window) >= 0
        return self._selected(f"{option('match')} {quoted(pattern)}", is_kept, old, writer, budget)

    def _merged(self, step: str, node_map: NodeMap) -> NodeMap:
        self.remarks.note(f"{step} made {node_map.nodes:,} of {counted(len(node_map.indices), 'node')}")
        return node_map

    def _group(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        from mmrank.arrays.urls import parts_of

        part = self.shape.given["group"]

        def members() -> Iterator[Members]:
            urls = 0
            for nodes, ids in _each_window(old, budget):
                groups, count = parts_of(_as_text(ids), part)
                urls += count
                # Every spelling of a page has its title, but a page's title does not name its folder or host.
                yield Members(nodes, groups, (groups.compared(_as_text(ids)) == 0) | (part == "page"))
            if not urls and self.known is None:
                raise InputError(
                    f"{option('group')} merges URLs such as https://example.org/a, and no id is one. Check the "
                    f"columns, or use {option('group_by')}."
                )

        node_map = node_maps.grouping(old, "", members(), old.manifest.text_ids, writer, budget, self.folder)
        return self._merged(option("group"), node_map)

    def _group_by(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        name, options = self.shape.name_of("group_by"), self.origin.options

        def members() -> Iterator[Members]:
            is_listed, is_moved, is_a_group = (zeros(old.nodes, np.bool_) for _ in range(3))
            for nodes, batch in self._listed("group_by", old, budget):
                assert batch.labels is not None
                rows = np.flatnonzero((nodes >= 0) & (batch.labels.lengths() > 0))
                nodes, groups = nodes[rows], batch.labels[rows]
                is_own_group = groups.compared(batch.text()[2 * rows]) == 0
                namesakes = old.ids.find(groups, budget.window_bytes())
                is_listed[nodes] = is_moved[nodes[~is_own_group]] = is_a_group[namesakes[namesakes >= 0]] = True
                yield Members(nodes, groups, lends_label=is_own_group)
            if not is_listed.any():
                raise InputError(f"{name}: it gives no node of the graph a group. Check that the nodes come first.")
            _refuse_chance_members(name, is_a_group & ~is_listed, is_a_group & is_moved, old)
            if unlisted := old.nodes - int(np.count_nonzero(is_listed)):
                self.remarks.note(f"{name}: it gives no group to {counted(unlisted, 'node')}")
            for nodes, ids in _each_window(old, budget):
                alone = ~is_listed[nodes]
                yield Members(nodes[alone], ids[alone], lends_label=np.ones(np.count_nonzero(alone), np.bool_))

        stays_text = options.get("ids") == "text" or bool(self.origin.sides or options.get("bipartite"))
        node_map = node_maps.grouping(old, name, members(), stays_text, writer, budget, self.folder)
        return self._merged(option("group_by"), node_map)

    def _largest(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        from mmrank.traversal.strong import strong_labels
        from mmrank.traversal.weak import weak_labels

        labels = (strong_labels if self.shape.options.largest == "strong" else weak_labels)(old, budget)
        is_kept = labels == np.bincount(labels[:: old.nodes // _SAMPLE + 1]).argmax()
        if 2 * np.count_nonzero(is_kept) <= old.nodes:  # only one with most of the nodes is sure to be the largest
            is_kept = labels == np.bincount(labels).argmax()  # in a tie, the one with the least id
        return self._selected(option("largest"), is_kept, old, writer, budget)

    def _all(self, old: Store, writer: StoreWriter, budget: Budget) -> NodeMap:
        return node_maps.selection(old, np.ones(old.nodes, np.bool_), writer, budget)

    def _steps(self) -> list[_Step]:
        steps = {
            "keep" if self.shape.options.around is None else "around": self._keep,
            "match": self._match,
            "group": self._group,
            "group_by": self._group_by,
            "largest": self._largest,
        }
        return [step for keyword, step in steps.items() if keyword in self.shape.given] or [self._all]

    def _build(
        self, step: _Step, old: Store, writer: StoreWriter, needs: Needs, is_for_ranking: bool
    ) -> tuple[Manifest, Needs]:
        budget = self.budget.for_nodes(old.nodes)
        node_map = step(old, writer, budget)
        mapping.trim_heap()
        counts = self.shape.counts_repeats and node_map.merges and not old.weighted
        options = InputOptions(weight="weight" if old.weighted else None, duplicates="count" if counts else "merge")
        builder = Builder(options, writer, budget, self.folder, self.remarks, needs, is_for_ranking)
        if node_map.merges:
            manifest = builder.build(node_maps.merged_edges(old, node_map, budget))
        else:
            out_runs = node_maps.selected_edges(old, old.out_links, node_map, budget)
            in_runs = node_maps.selected_edges(old, old.in_links, node_map, budget) if old.has_in_links else None
            manifest = builder.build_from_sorted(out_runs, in_runs, node_map.nodes)
            if len(writer.files["Tcol"]) != manifest.edges:
                raise damaged(old.in_links.columns.file.path, "it is not the transpose of Scol.npy")
        return manifest, builder.needs

    def _scratch_store(self, step: _Step, old: Store, path: Path) -> Store:
        return scratch.written(path, lambda writer: self._build(step, old, writer, "out-links", False)[0], "out-links")

    def write(self, old: Store, writer: StoreWriter, needs: Needs = "everything") -> tuple[Manifest, Needs]:
        """Apply every step. Returns a manifest that lacks the graph's origin, and which parts the store has."""
        *earlier, last = self._steps()
        for number, step in enumerate(earlier):
            spent, old = old.path, self._scratch_store(step, old, self.folder / f"step {number}")
            if number:
                rmtree(spent, ignore_errors=True)
        return self._build(last, old, writer, needs, is_for_ranking=self.known is None)
