"""What `info` and the report say about a store."""

from collections.abc import Callable
from typing import Any

from mmrank.messages import listed, size_text
from mmrank.options.conditions import conditions_in
from mmrank.store.manifest import FORMAT_VERSION
from mmrank.store.reader import Store

# A store may come from thousands of shards, which would bury its other facts.
_MOST_SOURCES_SHOWN = 5


def store_facts(store: Store) -> dict[str, Any]:
    facts = store.manifest._asdict()
    for key in ("files", "ledger"):
        del facts[key]
    facts["tiles"] = store.tiles is not None
    return {
        "format_version": FORMAT_VERSION,
        "bytes": sum(file["size"] for file in store.manifest.all_files().values()),
        **facts,
    }


def _update_in_words(update: dict[str, Any]) -> str:
    batch = f", batch {update['batch']}" if "batch" in update else ""
    return f"{update['number']}{batch}, at {update['finished']}: {update['changes']}"


def _option_in_words(keyword: str, value: Any, of_path: Callable[[str], str]) -> str:
    if keyword == "where":
        value = ", ".join(map(str, conditions_in(value)))
    elif keyword == "nodes":
        value = listed(list(map(of_path, value if isinstance(value, list) else [value])))
    return f"{keyword} = {value}"


def _shape_in_words(shape: dict[str, Any], of_path: Callable[[str], str]) -> str:
    def shown(value: Any) -> object:
        if isinstance(value, list):
            return listed(list(map(str, map(shown, value))))
        return of_path(str(value.get("path"))) if isinstance(value, dict) else value

    return ", ".join(f"{keyword} = {shown(value)}" for keyword, value in shape.items())


def readable_facts(store: Store, of_path: Callable[[str], str] = str) -> list[tuple[str, str]]:
    """A store's facts as pairs of name and text. `of_path` turns each path into what is shown of it."""
    manifest, facts = store.manifest, store_facts(store)
    weights = f"up to {manifest.greatest_weight:g}" if store.weighted else "none"
    sources = [of_path(str(source.get("path"))) for source in manifest.sources]
    if len(sources) > _MOST_SOURCES_SHOWN:
        sources[_MOST_SOURCES_SHOWN - 1 :] = [f"and {len(sources) - _MOST_SOURCES_SHOWN + 1:,} more"]
    return [
        ("nodes", f"{store.nodes:,}"),
        ("edges", f"{store.edges:,}"),
        ("self-loops", f"{manifest.self_loops:,}"),
        ("ids", ("text" if manifest.text_ids else "integers") + (", with labels" if manifest.labelled else "")),
        ("weights", weights),
        ("size", size_text(facts["bytes"]) + (", with tiles" if facts["tiles"] else "")),
        ("format", f"version {FORMAT_VERSION}, written by {manifest.written_by}"),
        *(("source", source) for source in sources),
        *(("option", _option_in_words(keyword, value, of_path)) for keyword, value in manifest.options.items()),
        *(("shape", _shape_in_words(shape, of_path)) for shape in manifest.shapes or ()),
        *(("update", _update_in_words(update)) for update in manifest.updates or ()),
        *(("note", note) for note in manifest.notes),
        *(("warning", warning) for warning in manifest.warnings),
    ]
