"""From an input to an open store."""

import os
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from mmrank.assemble.builder import Builder
from mmrank.errors import GuardError, StoreError, UsageError, system_failures
from mmrank.messages import as_typed, counted, log, size_text
from mmrank.options import PathName, Resources, flag, require_share
from mmrank.read.files.sources import Source
from mmrank.read.reader import Input
from mmrank.runtime import scratch
from mmrank.runtime.budget import Budget
from mmrank.store.manifest import Manifest, NewerStoreError
from mmrank.store.publish import drafting, has_updates
from mmrank.store.reader import Store, is_store, open_store
from mmrank.store.writer import StoreWriter


class _Built(NamedTuple):
    manifest: Manifest
    has_in_links: bool


def counts_of(manifest: Manifest) -> str:
    return f"{counted(manifest.nodes, 'node')}, {counted(manifest.edges, 'edge')}"


def refuse_shrinking(path: Path, old: Manifest, new: Manifest, max_shrink: float | None) -> None:
    lost = (old.edges - new.edges) / max(old.edges, 1)
    if max_shrink is not None and lost > max_shrink:
        raise GuardError(
            f"{path}: the new store would have {counted(new.edges, 'edge')} in place of {old.edges:,}, and "
            f"{as_typed('--max-shrink')} allows a loss of {100 * max_shrink:g}%. The old store stands. Check that the "
            "input is whole, or run once without that option."
        )


def _record_of(source: Source, home: str | None) -> dict[str, Any]:
    """In a store that is kept, it has what --only-new knows the file by."""
    if home is None or source.stamp is None:
        return source.record()
    return source.record() | {"from_store": source.path_from(home), "xxh3_64": f"{source.checksum():016x}"}


def _build(given: Input, folder: Path, home: str | None, budget: Budget, needs_in_links: bool = True) -> _Built:
    """`home` is where the store will be kept, or None for a scratch store."""
    durable = home is not None
    if durable:
        given.want_checksums()
    tmp = folder.parent if budget.resources.tmp is None else Path(budget.resources.tmp)
    writer = StoreWriter(folder, durable)
    builder = Builder(given.options, writer, budget, tmp, given.remarks, needs_in_links)

    def space_needed() -> str:
        if given.size and given.bytes_read:
            return size_text(builder.disk_needed(given.bytes_read / given.size))
        return f"{size_text(builder.disk_needed(1))} for the rows so far"

    batches = given.read(budget, tmp, builder.lookout.look_up)
    with system_failures(folder, space_needed), closing(writer), closing(batches):
        manifest = replace(
            builder.build(batches),
            options=given.options.given(),
            sources=[_record_of(source, home) for source in given.sources],
            head=None if given.head is None else asdict(given.head),
            sides=None if given.sides is None else [given.sides.source, given.sides.target],
        )
        writer.finish(manifest)
    log.info(counts_of(manifest))
    return _Built(manifest, builder.needs_in_links)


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


def _kept_store(given: Input, path: Path) -> Store | None:
    """The store at `path`, if it was made from these very files with these options."""
    store = None if given.size is None else _old_store(path, "Converting again now.")
    if store is None or store.manifest.updates:
        return None
    records, sources = store.manifest.sources, given.sources
    same_sources = len(records) == len(sources) and all(
        source.record().items() <= record.items() for source, record in zip(sources, records, strict=True)
    )
    return store if same_sources and store.manifest.options == given.options.given() else None


def _guard(path: Path, new: Manifest, max_shrink: float | None) -> None:
    if max_shrink is not None and (old := _old_store(path, f"So {as_typed('--max-shrink')} has nothing to go by.")):
        refuse_shrinking(path, old.manifest, new, max_shrink)


def _refuse_to_lose_updates(path: Path) -> None:
    if has_updates(path):
        raise UsageError(
            f"{path}: this store has been updated, so it is no copy of the input, and converting again would lose the "
            f"updates. Rank the store itself, name another with {as_typed('--store')}, or replace it with 'mmrank "
            "convert'."
        )


def _convert_to(given: Input, path: Path, resources: Resources, reuse: bool, max_shrink: float | None) -> Store:
    require_share("max_shrink", max_shrink)
    budget = Budget(resources)
    with system_failures(path):
        if reuse and not has_updates(path) and (store := _kept_store(given, path)):
            log.info(f"{path}: the input is unchanged, so the store is reused")
            for warning in store.manifest.warnings:
                given.remarks.warn(warning)
            return store
        with drafting(path) as draft:
            if reuse:
                _refuse_to_lose_updates(path)
            loses_updates = has_updates(path)
            _guard(path, _build(given, draft.folder, os.path.realpath(path), budget).manifest, max_shrink)
            draft.publish()
            if loses_updates:
                log.warning(f"{path}: the store that was replaced had been updated, and the new one has only the input")
            return open_store(path)


def _convert_for_now(given: Input, resources: Resources, needs_in_links: bool) -> tuple[Store, scratch.ScratchFolder]:
    budget, parent = Budget(resources), scratch.scratch_parent(resources.tmp)
    with system_failures(parent):
        holder = scratch.ScratchFolder(parent)
        try:
            (holder.path / "store").mkdir()
            built = _build(given, holder.path / "store", None, budget, needs_in_links)
            store = open_store(holder.path / "store")
            store.has_in_links = built.has_in_links
            return store, holder
        except BaseException:
            holder.remove()
            raise


def convert(
    given: Input,
    path: PathName | None,
    resources: Resources,
    reuse: bool = False,
    max_shrink: float | None = None,
    needs_in_links: bool = True,
) -> tuple[Store, scratch.ScratchFolder | None]:
    """With no `path`, the store is in a scratch folder, which the caller removes."""
    if path is not None:
        return _convert_to(given, Path(path), resources, reuse, max_shrink), None
    if max_shrink is not None:
        raise UsageError(f"{flag('max_shrink')} guards a store that is replaced. Name the store with {flag('store')}.")
    return _convert_for_now(given, resources, needs_in_links)
