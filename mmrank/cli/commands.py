"""The commands and their help. Their work is in `actions` and `ranking`, which need NumPy and are imported late."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import click

from mmrank.cli import flags
from mmrank.cli.flags import Command, Flag, group
from mmrank.limits import MAX_DENSE_NODES
from mmrank.options.output import (
    DEFAULT_TOP,
    MOST_REPORTED,
    REPORTED_TOP,
    DiffOptions,
    ExportFormat,
    Measure,
    OutputOptions,
)
from mmrank.options.reading import ShapeOptions
from mmrank.options.resources import refuse_a_cluster
from mmrank.options.updating import UpdateOptions
from mmrank.rank.algorithm import Algorithm
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import ALGORITHMS, USUAL_RANKINGS, algorithm_named, all_rankings
from mmrank.runtime.addresses import as_path
from mmrank.version import __version__

_GRAPH = "GRAPH is a store, files, a folder, an http, https or s3 address, or - for standard input."
_EXITS = (
    "Exit codes: 0 done, 1 the system failed, 2 wrong usage, 3 bad input, 4 not converged, 5 the store is busy, "
    "6 a guard stopped the run."
)
_FOR_ANY_RANKING = ("links.csv", "links.csv --weight visits -o ranks.csv")
_FOR_A_LISTING = ("only", "local", "epsilon", "seed_sets", "exclude", "trace")
_EXAMPLES = {
    "peek": ("links.csv", "links.csv --source 2 --target 5"),
    "convert": (
        "links.csv -o links.mmrank",
        "logs/ --where 'day>=2026-01-01' --duplicates count -o year.mmrank",
        "links.mmrank --largest weak -o giant.mmrank",
    ),
    "update": (
        "links.mmrank --add new.csv --remove gone.csv",
        "links.mmrank --add days/ --backup yesterday",
    ),
    "compare": ("links.mmrank", "links.mmrank --k 10,100 --measure kendall --plot agreement.png"),
    "components": ("links.csv", "links.mmrank --strong --members -o components.csv"),
    "distance": ("crawl.csv --seed https://example.org/ -o depth.csv", "links.mmrank --seeds known.txt --reverse"),
    "table": (
        "links.csv --columns node,in,pagerank,pagerank_rank,component -o scores.parquet",
        "crawl.csv --columns node,pagerank_rank,distance --seed https://example.org/",
    ),
    "diff": ("yesterday.csv today.csv", "yesterday.csv today.csv --k 100 --fail-below 0.8"),
    "explain": ("links.mmrank https://example.org/", "links.csv 42 --top 20"),
    "report": ("links.csv -o report.html", "crawl.csv --home https://example.org/ -o site.html"),
    "info": ("links.mmrank", "links.mmrank --to json"),
    "compile": ("", "--quiet"),
    "verify": ("links.mmrank", "links.mmrank --memory 512M"),
    "export": ("links.mmrank -o links.parquet", "links.mmrank --around alice --hops 2 -o near.graphml"),
}


_SECTIONS = {
    "Rank the nodes": (*ALGORITHMS, "table"),
    "Look at the graph": ("components", "distance", "report"),
    "Understand a ranking": ("explain", "compare", "diff"),
    "Read files, and keep stores": ("peek", "convert", "update", "info", "verify", "export"),
    "Work on mmrank": ("compile",),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(every_command())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            _add_rankings([cmd_name] if cmd_name in ALGORITHMS else ALGORITHMS)
        return super().get_command(ctx, cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, every_command()))
        for heading, names in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), self.commands[name].short_help or "") for name in names])


_Parameters = list[click.Parameter]
commands = _Commands(
    "mmrank",
    help="Rank graphs too big for memory.\n\nTo begin: mmrank pagerank EDGES.csv",
    epilog=_EXITS,
    context_settings={"max_content_width": 110},
    add_help_option=False,
    params=[
        flags.showing("--version", "Show the version.", lambda _: f"mmrank {__version__}"),
        flags.showing("-h --help --help-all", "Show this list. Each command has its own.", click.Context.get_help),
    ],
)


def _act(name: str, /, **values: Any) -> None:
    summary = click.get_current_context().obj
    summary.path = as_path(values.get("summary"))
    if name in ALGORITHMS:
        summary.facts["algorithm"] = name
    summary.mark_as_unfinished()
    refuse_a_cluster(name, values.pop("no_cluster", None))
    from mmrank.cli.invocation import Invocation

    if name in ALGORITHMS:
        import_module("mmrank.cli.ranking").rank(Invocation(values, summary), algorithm_named(name))
    else:
        getattr(import_module("mmrank.cli.actions"), name)(Invocation(values, summary))


def _add(name: str, arguments: str, text: str, parameters: Callable[[], _Parameters] = list) -> None:
    long_text = f"{text}\n\n{_GRAPH}" if "GRAPH" in arguments else text
    command = Command(
        name,
        lambda: [*map(flags.argument, arguments.split()), *parameters(), *flags.running()],
        (*_FOR_ANY_RANKING, algorithm_named(name).example) if name in ALGORITHMS else _EXAMPLES[name],
        callback=partial(_act, name),
        help=long_text,
        short_help=text.partition("\n")[0],
    )
    commands.add_command(command)


def _output(names: str, text: str, kind: Any = str, default: object = None, **settings: Any) -> _Parameters:
    return group("Output", Flag(names, text, kind, default, **settings))


def _of_a_ranking(algorithm: Algorithm) -> _Parameters:
    parameters = flags.of(algorithm.options)
    if algorithm.options is PageRankOptions:
        parameters += flags.seed()
    if algorithm.warm:
        parameters += group("Ranking", Flag("--warm", "Start from the -o file, if there is one.", bool, common=False))
    if len(columns := algorithm.columns) > 1:
        parameters += _output("--by", "The order of the rows. A table shows both.", click.Choice(columns), columns[0])
    return parameters + flags.listing() + flags.graph(algorithm.on_cluster)


def _add_rankings(names: Sequence[str]) -> None:
    for algorithm in map(algorithm_named, names):
        _add(algorithm.name, "GRAPH...", algorithm.sentence, partial(_of_a_ranking, algorithm))


def every_command() -> Mapping[str, click.Command]:
    _add_rankings(ALGORITHMS)
    return commands.commands


def _compared() -> _Parameters:
    return flags.rankings() + flags.of(PageRankOptions, without=("reverse", *_FOR_A_LISTING)) + flags.seed()


def _explained() -> _Parameters:
    return flags.of(PageRankOptions, without=("scale", "iterations", "stop", *_FOR_A_LISTING)) + flags.seed()


def _tabulated() -> _Parameters:
    text = (
        f"Any of node, label, in, out, in_weight, out_weight, {', '.join(all_rankings())}, each of those rankings "
        "with _rank, component, strong_component, distance."
    )
    return [
        *_output("--columns A,B", text, str, f"node,label,in,out,{','.join(USUAL_RANKINGS)}"),
        *flags.output(without=["columns"]),
        *flags.of(PageRankOptions, "damping", "dangling", "tol", "max_iterations", "allow_unconverged"),
        *flags.seed("Personalise pagerank, and count distance from here."),
        *flags.of(PageRankOptions, "seeds", "unknown_seeds", "reverse", "only"),
    ]


def _table_or_json() -> _Parameters:
    return _output("--to", "The format.", click.Choice(["table", "json"]), "table")


_add(
    "peek",
    "INPUT...",
    "Show how a file will be read.\n\nReads only the start of INPUT, and builds nothing.",
    lambda: _table_or_json() + flags.reading(),
)
_add(
    "convert",
    "INPUT...",
    "Build a store, to rank many times.\n\nINPUT is files, a folder, an http, https or s3 address, another store, or - "
    "for standard input.",
    lambda: (
        _output("-o --output STORE", "The folder to make, or the store to replace.", required=True)
        + flags.summary()
        + flags.of(UpdateOptions, "max_shrink", "overwrite")
        + flags.of(ShapeOptions)
        + flags.reading()
    ),
)
_add(
    "update",
    "STORE",
    "Add edges to a store, and remove others.\n\nRemovals come first. The files of changes are read as the "
    "store's source was, unless an input option says otherwise. --nodes with --label adds nodes and sets their labels.",
    lambda: [
        *flags.of(UpdateOptions),
        *_output("-o --output STORE", "Write the new store here, and leave the old one."),
        *flags.summary(),
        *flags.reading(),
    ],
)
_add(
    "table",
    "GRAPH...",
    "List several scores for every node, in order of id.",
    lambda: _tabulated() + flags.summary() + flags.graph(),
)
_add(
    "compare",
    "GRAPH...",
    "Show how far several rankings agree.\n\nGives the similarity of the top k of each pair of rankings. "
    "The other ranking options are PageRank's.",
    lambda: [
        *flags.of(DiffOptions, "k"),
        *_output("--measure", "Compare which nodes are in the top k, or their order.", Measure, "jaccard"),
        *_output("--plot FILE", "Draw the curves over k, as .png, .svg or .pdf."),
        *flags.output(),
        *_compared(),
        *flags.graph(),
    ],
)
_add(
    "components",
    "GRAPH...",
    "List the parts of a graph that hang together.\n\nThe largest comes first, and each is named by its least id.",
    lambda: [
        *group("Components", Flag("--strong", "Join only nodes that reach each other along the links.", bool)),
        *_output("--members", "List every node of each component.", bool),
        *flags.top("How many rows to list.", f"{DEFAULT_TOP}, or all with -o"),
        *flags.output(),
        *flags.summary(),
        *flags.graph(on_cluster=False),
    ],
)
_add(
    "distance",
    "GRAPH...",
    "List how many links each node is from the seeds.\n\nThe nearest come first, and those that no seed reaches last.",
    lambda: [
        *flags.seed("Count the links from this id or label."),
        *group("Ranking", Flag("--seeds FILE", "As --seed, for the ids in this file.")),
        *flags.of(PageRankOptions, "unknown_seeds", "reverse"),
        *flags.top("How many nodes to list.", f"{DEFAULT_TOP}, or all with -o"),
        *flags.output(),
        *flags.summary(),
        *flags.graph(on_cluster=False),
    ],
)
_add(
    "diff",
    "OLD NEW",
    "Show what changed between two saved rankings.",
    lambda: [
        *flags.of(DiffOptions),
        *flags.top("List who entered or left the top K, and the K largest moves."),
        *flags.output(),
    ],
)
_add(
    "explain",
    "GRAPH... NODE",
    "Show where a node's PageRank comes from.\n\nNODE is an id or a label. Put -- before one that starts with a "
    "minus sign.",
    lambda: flags.top("How many in-links to list.") + flags.output() + _explained() + flags.graph(),
)
_add(
    "report",
    "GRAPH...",
    "Write one HTML page of rankings and plots.",
    lambda: [
        *_output("-o --output FILE", "The page to write.", required=True),
        *_output("--home ID", "Show how far each node is from this id or label, and which cannot be reached."),
        *_output("--title TEXT", "The page's heading.", str, "one that names the input"),
        *_output(
            "--top K",
            f"How many nodes to list, up to {MOST_REPORTED}.",
            click.IntRange(1, MOST_REPORTED),
            REPORTED_TOP,
        ),
        *_compared(),
        *flags.graph(),
    ],
)
_add("info", "STORE", "Describe a store.", _table_or_json)
_add(
    "compile",
    "",
    "Bring a checkout's kernels up to date with its source.\n\nThose of an installed package are always up to date.",
)
_add("verify", "STORE", "Check every byte of a store.")
_add(
    "export",
    "GRAPH...",
    f"Write a graph for other tools.\n\nThe form 'matrix' is dense, for up to {MAX_DENSE_NODES:,} nodes.",
    lambda: (
        _output("-o --output FILE", "Write here instead of to standard output.")
        + _output("--to", "The form.", ExportFormat, "by the file's extension, or edges")
        + flags.of(OutputOptions, "raw")
        + flags.graph(on_cluster=False)
    ),
)
