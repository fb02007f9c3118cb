"""From an input, or from another store, to an open store."""

import os
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import xxhash

from mmrank.assemble.builder import Builder
from mmrank.assemble.name_lookup import NameLookup
from mmrank.errors import GuardError, StoreError, UsageError, system_failures
from mmrank.jobs.building.checking import check_the_graph
from mmrank.jobs.building.shape import Shape
from mmrank.messages import Remarks, counted, log, size_text
from mmrank.options.declaration import SHARE, PathName, pick, require_valid
from mmrank.options.ranking import Needs
from mmrank.options.reading import InputOptions, ShapeOptions
from mmrank.options.resources import Resources
from mmrank.read.files.sources import Source
from mmrank.read.reader import Input
from mmrank.runtime import scratch
from mmrank.runtime.addresses import require_a_file_system
from mmrank.runtime.budget import Budget
from mmrank.spelling import option
from mmrank.store.manifest import Manifest, NewerStoreError
from mmrank.store.publish import drafting, has_updates
from mmrank.store.reader import Store, is_store, open_existing, open_store
from mmrank.store.writer import StoreWriter

# The manifest of a store that has been written, and which parts the store has.
_Built = tuple[Manifest, Needs]


def counts_of(manifest: Manifest) -> str:
    return f"{counted(manifest.nodes, 'node')}, {counted(manifest.edges, 'edge')}"


def refuse_shrinking(path: Path, old: Manifest, new: Manifest, max_shrink: float | None) -> None:
    lost = (old.edges - new.edges) / max(old.edges, 1)
    if max_shrink is not None and lost > max_shrink:
        raise GuardError(
            f"{path}: the new store would have {counted(new.edges, 'edge')} in place of {old.edges:,}, and "
            f"{option('max_shrink')} allows a loss of {100 * max_shrink:g}%. The old store stands. Check that the "
            "input is whole, or run once without that option."
        )


def _record_of(source: Source, given: Input, home: str | None) -> dict[str, Any]:
    """The manifest's entry for a source. In a kept store, it includes what an update recognises the file by."""
    if home is None or source.stamp is None:
        return source.record()
    record = source.record() | {"from_store": source.path_from(home), "xxh3_64": f"{source.checksum():016x}"}
    fingerprint = given.fingerprints.get(source.real_path)
    return record if fingerprint is None else record | {"rows": fingerprint.as_json()}


def _read(given: Input, writer: StoreWriter, budget: Budget, folder: Path, home: str | None, **purpose: Any) -> _Built:
    """Build a store from an input. `purpose` has the builder's `needs` and `is_for_ranking`."""
    if home is not None:
        given.want_checksums()
    name_lookup = NameLookup()
    with system_failures(writer.folder), closing(given.read(budget, folder, name_lookup.look_up)) as items:
        first = next(items)  # only then is there a plan
        check = partial(check_the_graph, given)
        builder = Builder(
            given.rules, writer, budget, folder, given.remarks, check=check, name_lookup=name_lookup, **purpose
        )

        def space_needed() -> str:
            if given.size and given.bytes_read:
                return size_text(builder.disk_needed(given.bytes_read / given.size))
            return f"{size_text(builder.disk_needed(1))} for the rows so far"

        with system_failures(writer.folder, space_needed):
            manifest = builder.build(chain([first], items))._replace(
                options=given.options.given(),
                sources=[_record_of(source, given, home) for source in given.sources],
                plan=given.final_plan().as_json(),
                sides=list(given.plan.sides) or None,
            )
    return manifest, builder.needs


def _moved_to(home: str | None, record: dict[str, Any]) -> dict[str, Any]:
    if home is None or "from_store" not in record:
        return record
    return record | {"from_store": Source(record["path"], None, None).path_from(home)}


class Conversion(NamedTuple):
    """What a store is made of: an input or another store, and the shape to give it."""

    origin: Input | Store
    shape: Shape
    remarks: Remarks

    @classmethod
    def of_input(cls, edges: Any, options: InputOptions, shape_options: ShapeOptions) -> "Conversion":
        shape = Shape(shape_options)
        given = Input(edges, options, side_files=shape.paths())
        return cls(given, shape, given.remarks)

    @classmethod
    def of_store(cls, store: Store, reading: Mapping[str, Any], shape: ShapeOptions) -> "Conversion":
        """Of the options for `reading`, only `strict` applies to a store, and `duplicates` if groups make repeats."""
        makes_repeats = shape.group is not None or shape.group_by is not None
        store.accept({key: value for key, value in reading.items() if not (key == "duplicates" and makes_repeats)})
        options, manifest = pick(InputOptions, reading), store.manifest
        remarks = Remarks(strict=options.strict, notes=list(manifest.notes), warnings=list(manifest.warnings))
        return cls(store, Shape(shape, options.duplicates == "count" and not store.weighted), remarks)

    def paths(self) -> list[PathName]:
        """The files that it reads, or that the store was made of."""
        origin = self.origin
        return [*(origin.paths() if isinstance(origin, Input) else origin.manifest.source_files()), *self.shape.paths()]

    def _shapes(self) -> list[dict[str, Any]] | None:
        origin, record = self.origin, self.shape.record()
        if isinstance(origin, Input):
            return [record] if record else None
        of = {"path": os.path.realpath(origin.location), "xxh3_64": xxhash.xxh3_64_hexdigest(origin.raw_manifest)}
        return [*(origin.manifest.shapes or ()), record | {"of": of}]

    @property
    def can_be_recognised(self) -> bool:
        return self.shape.can_be_recognised and (isinstance(self.origin, Store) or self.origin.size is not None)

    def has_made(self, manifest: Manifest) -> bool:
        """Whether a store was made of these very files and options. One with no plan was read by older rules."""
        if manifest.shapes != self._shapes():
            return False
        if isinstance(self.origin, Store):  # the shapes name it, with its checksum
            return True
        records, sources = manifest.sources, self.origin.sources
        same_sources = len(records) == len(sources) and all(
            source.record().items() <= record.items() for source, record in zip(sources, records, strict=True)
        )
        return same_sources and manifest.plan is not None and manifest.options == self.origin.options.given()

    def _shaped(self, writer: StoreWriter, home: str | None, budget: Budget, folder: Path, needs: Needs) -> _Built:
        from mmrank.jobs.building.plans import plan_of
        from mmrank.jobs.building.scratch import written
        from mmrank.jobs.building.shaping import Shaper

        origin = self.origin
        parts: Needs = "everything" if self.shape.options.follows_links else "out-links"

        def read_whole(whole: StoreWriter) -> Manifest:
            assert isinstance(origin, Input)
            return _read(origin, whole, budget, folder, home, needs=parts, is_for_ranking=False)[0]

        old = origin if isinstance(origin, Store) else written(folder / "whole", read_whole, parts)
        source = old.manifest
        shaper = Shaper(self.shape, source, self.remarks, folder, budget)
        manifest, has = shaper.write(old, writer, needs)
        # The ledger goes along, so that an update knows which files the graph has had.
        if old.ledger is not None:
            writer.share(old.ledger)
        manifest = manifest._replace(
            options=source.options | ({"duplicates": "count"} if self.shape.counts_repeats else {}),
            sources=[_moved_to(home, record) for record in source.sources],
            plan=plan_of(old).as_json(),
            sides=source.sides,
            ledger=source.ledger,
            shapes=self._shapes(),
        )
        return manifest, has

    def build(self, folder: Path, home: str | None, budget: Budget, needs: Needs = "everything") -> _Built:
        """Write the store into `folder`. `home` is where the store will be kept, or None for a scratch store."""
        tmp = folder.parent if budget.resources.tmp is None else Path(budget.resources.tmp)
        with system_failures(folder), closing(StoreWriter(folder, durable=home is not None)) as writer:
            if isinstance(self.origin, Input) and not self.shape.given:
                manifest, has = _read(self.origin, writer, budget, tmp, home, needs=needs)
            else:
                with scratch.ScratchFolder(tmp) as steps:
                    manifest, has = self._shaped(writer, home, budget, steps, needs)
            writer.finish(manifest)
        log.info(counts_of(manifest))
        return manifest, has


def _old_store(path: Path, if_damaged: str) -> Store | None:
    if not is_store(path):
        return None
    try:
        return open_store(path)
    except NewerStoreError:
        raise
    except StoreError as damage:
        log.warning(f"{damage} {if_damaged}")
        return None


def _reusable_store(given: Conversion, path: Path) -> Store | None:
    if has_updates(path) or not given.can_be_recognised:
        return None
    store = _old_store(path, "Converting again now.")
    return store if store and not store.manifest.updates and given.has_made(store.manifest) else None


def refuse_to_lose_updates(path: Path, lineage: str | None = None) -> None:
    """Refuse to replace an updated store, unless it has this `lineage`."""
    if not has_updates(path):
        return
    with suppress(StoreError):
        if lineage is not None and open_existing(path).manifest.lineage() == lineage:
            return
    raise UsageError(
        f"{path}: this store has been updated, and its updates would be lost. Name another folder, or replace it with "
        f"{option('overwrite', True)}."
    )


def _refuse_to_reuse_updates(path: Path) -> None:
    if has_updates(path):
        raise UsageError(
            f"{path}: this store has been updated, so it is no copy of the input, and converting again would lose the "
            f"updates. Rank the store itself, name another with {option('store')}, or replace it with 'mmrank "
            "convert --overwrite'."
        )


def _convert_to(
    given: Conversion, path: Path, resources: Resources, reuse: bool, max_shrink: float | None, overwrite: bool
) -> Store:
    if max_shrink is not None:
        require_valid("max_shrink", max_shrink, SHARE)
    if isinstance(given.origin, Store) and os.path.realpath(path) == os.path.realpath(given.origin.location):
        raise UsageError(f"{path}: this is the store that is read, and the rest of it would be lost. Name a new one.")
    budget = Budget(resources)
    with system_failures(path):
        if reuse and (store := _reusable_store(given, path)):
            log.info(f"{path}: the input is unchanged, so the store is reused")
            for warning in store.manifest.warnings:
                given.remarks.warn(warning)
            return store
        with drafting(path) as draft:
            if not overwrite:
                (_refuse_to_reuse_updates if reuse else refuse_to_lose_updates)(path)
            manifest, _ = given.build(draft.folder, os.path.realpath(path), budget)
            if max_shrink is not None and (old := _old_store(path, f"So {option('max_shrink')} has nothing to go by.")):
                refuse_shrinking(path, old.manifest, manifest, max_shrink)
            draft.publish(copy_of=given.origin.path if isinstance(given.origin, Store) else None)
            return open_store(path)


def _convert_for_now(given: Conversion, resources: Resources, needs: Needs) -> tuple[Store, scratch.ScratchFolder]:
    budget, parent = Budget(resources), scratch.scratch_parent(resources.tmp)
    with system_failures(parent):
        holder = scratch.ScratchFolder(parent)
        try:
            (holder.path / "store").mkdir()
            _, has = given.build(holder.path / "store", None, budget, needs)
            store = open_store(holder.path / "store")
            store.has_only(has)
            return store, holder
        except BaseException:
            holder.remove()
            raise


def convert(
    given: Conversion,
    path: PathName | None,
    resources: Resources,
    reuse: bool = False,
    max_shrink: float | None = None,
    needs: Needs = "everything",
    overwrite: bool = False,
) -> tuple[Store, scratch.ScratchFolder | None]:
    """Build and open a store. With no `path`, it is in a scratch folder, which the caller removes."""
    if path is not None:
        require_a_file_system(path)
        return _convert_to(given, Path(path), resources, reuse, max_shrink, overwrite), None
    if max_shrink is not None:
        raise UsageError(
            f"{option('max_shrink')} guards a store that is replaced. Name the store with {option('store')}."
        )
    return _convert_for_now(given, resources, needs)
