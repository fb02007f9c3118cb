"""One command line's values, turned into options and an open store."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mmrank.cli.summary import Summary
from mmrank.errors import UsageError
from mmrank.messages import log
from mmrank.options.declaration import PathName, given_for, pick
from mmrank.options.output import DEFAULT_TOP, OutputOptions
from mmrank.options.ranking import Needs
from mmrank.options.reading import InputOptions, ShapeOptions
from mmrank.options.resources import Resources
from mmrank.output.destination import check_destinations, is_standard_output
from mmrank.output.writer import format_for
from mmrank.runtime.addresses import Address, as_path
from mmrank.runtime.budget import Budget
from mmrank.runtime.system import filesystem
from mmrank.store.reader import Store, is_store, open_existing

if TYPE_CHECKING:
    from mmrank.jobs.building.conversion import Conversion

_Options = TypeVar("_Options")
_LISTS_OF_FILES = {"graph", "input", "add", "remove", "remove_nodes", "nodes"}
_FILES = {
    *("keep", "group_by", "seeds", "seed_sets", "start", "old", "new"),
    *("output", "changes", "plot", "summary", "store", "backup"),
}


def _as_a_file(name: PathName) -> PathName:
    """Make a name a path, for an option that would take a string as an id."""
    return Path(name) if isinstance(name, str) and name != "-" else name


def _names_a_store(names: Sequence[str]) -> bool:
    return len(names) == 1 and names[0] != "-" and is_store(Path(names[0]))


class Invocation:
    def __init__(self, values: dict[str, Any], summary: Summary) -> None:
        self.summary = summary
        self.values = {name: value for name, value in values.items() if value is not None and value != ()}
        for keyword in self.values.keys() & _LISTS_OF_FILES:
            self.values[keyword] = tuple(
                as_path(path) for given in self[keyword] for path in filesystem.expanded(given)
            )
        for keyword in self.values.keys() & _FILES:
            self.values[keyword] = as_path(self[keyword])
        for keyword in self.values.keys() & {"nodes", "remove_nodes"}:
            self.values[keyword] = list(map(_as_a_file, self[keyword]))
        if self["quiet"]:
            log.setLevel(logging.WARNING)
        if self["seed"] and self["seeds"]:
            raise UsageError("--seed and --seeds both name the seeds. Use one.")
        if self.values.pop("no_weight", False):
            if self["weight"]:
                raise UsageError("--weight and --no-weight contradict each other. Drop one.")
            self.values["weight"] = False
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.resources = pick(Resources, self.values | {"progress": on_terminal and not self["quiet"]})
        summary.tmp = self.resources.tmp

    def __getitem__(self, name: str) -> Any:
        return self.values.get(name)

    def options(self, kind: type[_Options], **overrides: Any) -> _Options:
        seeds = self["seed"] or _as_a_file(self["seeds"])
        return pick(kind, self.values | {"seeds": seeds} | overrides)

    def output_options(self, all_to_a_file: bool = False) -> OutputOptions:
        everything = all_to_a_file and not is_standard_output(self["output"])
        top = self["top"] or ("all" if everything else DEFAULT_TOP)
        return self.options(OutputOptions, to=format_for(self["output"], self["to"]), top=top)

    def say_if_cut_short(self, output: OutputOptions, count: int, things: str) -> None:
        """Note that only the first rows were written, since a program that reads them cannot see that."""
        is_for_a_program = output.to != "table" and is_standard_output(self["output"]) and not sys.stdout.isatty()
        if is_for_a_program and self["top"] is None and count > int(output.top):
            log.info(f"these are the top {output.top} of {count:,} {things}; --top all writes every one")

    def budget(self, store: Store) -> Budget:
        return Budget.for_ranking(self.resources, store.nodes)

    def protect(self, *inputs: PathName, outputs: Sequence[str] = ("output", "plot", "changes")) -> None:
        """Refuse outputs that are also inputs."""
        given = (self[name] for name in ("seeds", "seed_sets", "start", "old", "new"))
        read = ("/dev/stdin" if path == "-" else path for path in given)
        named = [path for path in read if path and (isinstance(path, Address) or os.path.exists(path))]
        # A store that is still to be made is no better a place than one that is there.
        for path in filter(None, (self[name] for name in outputs) if self["store"] else ()):
            if Path(os.path.realpath(path)).parent == Path(os.path.realpath(self["store"])):
                raise UsageError(f"{path}: this is inside the store {self['store']}. Put it beside the store.")
        check_destinations([self[name] for name in outputs], [*inputs, *named])
        self.summary.path = None  # until it is known that it may be written
        check_destinations([self[name] for name in (*outputs, "summary")], [*inputs, *named])
        self.summary.path, self.summary.is_vetted = self["summary"], True

    def keep_the_summary_out_of(self, store: str) -> None:
        """Refuse a summary inside the store, since a store that holds any other file cannot be replaced."""
        if self["summary"] and Path(os.path.realpath(self["summary"])).parent == Path(os.path.realpath(store)):
            self.summary.path = None
            raise UsageError(f"{self['summary']}: this is inside the store. Put --summary beside it.")

    def stored(self, name: str) -> Store:
        store = open_existing(name)
        self.protect(*store.manifest.source_files())
        return store

    def conversion(self, names: Sequence[str]) -> "Conversion":
        # Only now, since these imports take as long as ranking a million edges.
        from mmrank.jobs.building.conversion import Conversion

        shape = self.options(ShapeOptions)
        if _names_a_store(names):
            return Conversion.of_store(open_existing(names[0]), given_for(InputOptions, self.values), shape)
        return Conversion.of_input(names, self.options(InputOptions), shape)

    @contextmanager
    def graph(self, needs: Needs = "everything") -> Iterator[Store]:
        if _names_a_store(self["graph"]) and not given_for(ShapeOptions, self.values):
            store = self.stored(self["graph"][0])
            of_the_store = {keyword: self[keyword] for keyword in ("store", "max_shrink") if self[keyword] is not None}
            store.accept(given_for(InputOptions, self.values) | of_the_store)
            yield store
            return
        from mmrank.jobs.building.conversion import convert

        if self["store"] is not None:
            self.keep_the_summary_out_of(self["store"])
        given = self.conversion(self["graph"])
        self.protect(*given.paths())
        store, holder = convert(given, self["store"], self.resources, True, self["max_shrink"], needs)
        with holder or nullcontext():
            yield store
