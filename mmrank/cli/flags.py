"""The options of the commands, in the groups that `--help` shows. Their defaults and checks are in `options`."""

import os
from collections.abc import Collection, Sequence
from typing import Any, get_args

import click

from mmrank import options as o
from mmrank.rank import table
from mmrank.rank.table import Algorithm

_PATHS = ("FILE", "DIR", "INPUT", "STORE", "GRAPH", "OLD", "NEW", "WHAT")
_PART, _INPUT = "Part of a graph, or groups (in this order)", "Input (all is detected unless given)"
# The options that many commands share follow a command's own. Those of the last two headings get one line each.
_LAST = ("Textbook mode", "Running", _PART, _INPUT)


def _completion(metavar: str) -> dict[str, Any]:
    """Has the shell complete a value that is a path."""
    return {"shell_complete": click.Path().shell_complete} if metavar.rstrip(".") in _PATHS else {}


def argument(word: str) -> click.Argument:
    count = -1 if word.endswith("...") else 1
    return click.Argument([word.rstrip(".").lower()], nargs=count, required=True, metavar=word, **_completion(word))


class Flag(click.Option):
    """Its value is None unless the user gave it, so that no default is stated twice."""

    def __init__(self, names: str, text: str, kind: Any = str, default: object = None, **settings: Any) -> None:
        self.heading = ""
        words = names.split()
        if words[-1].isupper() or "|" in words[-1]:
            settings["metavar"] = words.pop()
            settings |= _completion(settings["metavar"])
        if kind is bool:
            settings |= {"is_flag": True, "default": None}
        else:
            settings["type"] = click.Choice(get_args(kind)) if get_args(kind) else kind
        super().__init__(words, help=text if default is None else f"{text} Default: {default}.", **settings)


class Files(Flag):
    """Takes all the words up to the next option, as a shell's wildcard gives them. It may also repeat."""

    def __init__(self, names: str, text: str) -> None:
        super().__init__(names, text, multiple=True)


class Command(click.Command):
    # The arguments of a few typical runs.
    examples: Sequence[str] = ()

    def _with_each_file_flagged(self, words: list[str]) -> list[str]:
        """`--add A B` as `--add A --add B`. If the command would then lack its STORE, that is among the files."""
        options = {name: one for one in self.params if isinstance(one, click.Option) for name in one.opts}
        # The flag that each further file follows, by the file's position.
        further: dict[int, str] = {}
        flag, awaits_value, has_store = None, False, False
        for at, word in enumerate(words):
            if awaits_value:
                awaits_value = False
            elif word == "--":
                has_store |= at + 1 < len(words)
                break
            elif word.startswith("-") and word != "-":
                name, sign, _ = word.partition("=")
                flag = name if isinstance(options.get(name), Files) else None
                awaits_value = name in options and not sign and not options[name].is_flag
            elif flag is None:
                has_store = True
            else:
                further[at] = flag
        if further and not has_store:
            stores = [at for at in further if os.path.exists(os.path.join(words[at], "manifest.json"))]
            del further[max(stores or further)]
        return [part for at, word in enumerate(words) for part in (*([further[at]] if at in further else []), word)]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, self._with_each_file_flagged(args))

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  mmrank {self.name} {example}".rstrip() + "\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Running"), []).append(record)
        for heading in sorted(sections, key=lambda heading: _LAST.index(heading) if heading in _LAST else -1):
            with formatter.section(heading):
                formatter.write_dl(sections[heading], col_max=26)


def group(heading: str, *flags: Flag) -> list[click.Parameter]:
    for flag in flags:
        flag.heading = heading
    return list(flags)


def _top(text: str) -> int | str:
    if text != "all" and not (text.isdecimal() and len(text) < 20 and int(text)):
        raise ValueError(f"{text!r} is neither a number from 1 nor 'all'.")
    return text if text == "all" else int(text)


def _ks(text: str) -> list[int]:
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() and len(word) < 20 and int(word) for word in words):
        raise ValueError(f"{text!r} is not a list of numbers from 1, such as 10,20,30.")
    return [int(word) for word in words]


INPUT = group(
    _INPUT,
    Flag("--from format FORMAT", "Such as edges, adjlist, parquet or graphml.", o.InputFormat),
    Flag("--table NAME", "The sheet of a workbook, or a database's table."),
    Flag("--source COL", "The column of sources, by name or number from 1."),
    Flag("--target COL", "The column of targets."),
    Flag("--weight COL", "The column of weights, if not called weight."),
    Flag("--no-weight", "Ignore the weights that the input has.", bool),
    Flag("--where TEST", "Only rows like 'kind=a' or 'n>=5'. May repeat.", multiple=True),
    Flag("--delimiter CHAR", "One character, 'tab' or 'space'."),
    Flag("--encoding NAME", "Such as utf-8, cp1252 or shift-jis."),
    Flag("--header/--no-header", "Whether the first row names the columns.", bool),
    Flag("--skip-rows N", "Skip so many lines at the top of each file.", int),
    Flag("--quotes/--no-quotes", "Whether double quotes enclose fields.", bool),
    Flag("--comments CHARS", "What starts a comment line; '' for nothing."),
    Flag("--decimal MARK", "The decimal mark in weights: '.' or ','.", o.DecimalMark),
    Flag("--date-format F", "The pattern of times for --where, as %d/%m/%Y."),
    Flag("--undirected", "Every edge also runs backwards.", bool),
    Flag("--directed", "Each row is one edge, whatever the file says.", bool),
    Flag("--self-loops", "Edges from a node to itself.", o.SelfLoops, o.InputOptions.self_loops),
    Flag("--duplicates", "'count' makes the repeats of an edge its weight.", o.Duplicates),
    Flag("--ids", "'text' keeps ids that look like numbers as text.", o.IdKind),
    Flag("--bipartite", "Sources and targets are two kinds of thing.", bool),
    Flag("--nodes INPUT", "Add the nodes in its first column. May repeat.", multiple=True),
    Flag("--label COL", "Show this column of --nodes beside each id."),
    Flag("--base 0|1", "The first id, if the file declares a node count.", int),
    Flag("--on-bad-row", "Stop, or count and skip it.", o.OnBadRow, o.InputOptions.on_bad_row),
    Flag("--ignore-counts", "Accept a file that may have been cut off.", bool),
    Flag("--strict", "Exit 3 at any warning about the input.", bool),
)
CHANGES = group(
    "Changes",
    Files("--add INPUT...", "Add these edges, by the store's own rules."),
    Files("--remove INPUT...", "Remove these edges, whatever their weights."),
    Files("--remove-nodes INPUT...", "Remove the nodes in the first column, with their edges."),
    Flag("--drop-isolated", "Remove the nodes that are left with no edge.", bool),
)
ONCE = group(
    "Applying changes once",
    Flag("--batch NAME", "Skip these changes if a batch of this name has been applied."),
    Flag("--only-new", "Exit 3 if a file that was read before has changed since.", bool),
    Flag("--again", "Apply the changes even if they are those of an earlier update.", bool),
)
UPDATE_GUARDS = group(
    "Guards",
    Flag("--dry-run", "Say what would change, apply the guards, and write no store.", bool),
    Flag("--backup DIR", "Keep the store that is replaced here, in place of any earlier backup."),
    Flag("--min-rows N", "Exit 6 and keep the old store if the inputs have fewer rows.", int),
    Flag("--max-growth SHARE", "Exit 6 and keep the old store if its edges would grow by more.", float),
)
OVERWRITE = group("Guards", Flag("--overwrite", "Replace a store even if its updates would be lost.", bool))
SHRINK = group(
    "Guards", Flag("--max-shrink SHARE", "Exit 6 and keep the old store if more of its edges would be lost.", float)
)
FAIL_BELOW = group(
    "Guards",
    Flag(
        "--fail-below J",
        f"Exit 6 if the old and new top {o.GUARDED_TOP}, or the largest --k, have a lower Jaccard similarity.",
        float,
    ),
)
SHAPE = group(
    _PART,
    Flag("--keep INPUT", "Only the nodes in this input's first column."),
    Flag("--match REGEX", "Only the nodes whose id or label has a match."),
    Flag("--group", "Merge the URLs of each.", o.UrlPart),
    Flag("--group-by INPUT", "Merge nodes by rows of a node and its group."),
    Flag("--largest", "Only the largest component of this kind.", o.Connection),
)
GRAPH = SHRINK + SHAPE + INPUT + group(_INPUT, Flag("--store DIR", "Keep the converted graph here, and reuse it."))
RUNNING = group(
    "Running",
    Flag(
        "--memory SIZE", "The most memory that the process may use, such as 512M.", str, "1G, or what the graph needs"
    ),
    Flag("--threads N", "Results do not depend on this.", int, "all usable CPUs"),
    Flag("--tmp DIR", "The folder for scratch files.", str, "beside the store, or the user's cache folder"),
    Flag("-q --quiet", "Say only warnings and errors.", bool),
)
CLUSTER = group("Running", Flag("--cluster ADDRESS", "Run the sweeps on the workers of this Dask scheduler."))
# So that a command which cannot use a cluster says so.
NO_CLUSTER = group("Running", Flag("--cluster no_cluster ADDRESS", "", hidden=True))


def settings_of(algorithm: Algorithm, without: Collection[str] = ()) -> list[click.Parameter]:
    found = []
    for keyword, kind, text, metavar, heading, default in algorithm.settings:
        usual = None if kind is bool else default or getattr(algorithm.options, keyword)
        names = f"--{keyword.replace('_', '-')} {metavar}"
        found += [] if keyword in without else group(heading, Flag(names, text, kind, usual))
    return found


SEEDS = group(
    "Ranking",
    Flag(
        "--seed ID", "Rank by nearness to this id or label: every random jump lands there. May repeat.", multiple=True
    ),
    Flag("--seeds FILE", "As --seed, for the ids in this file and any weights beside them."),
    Flag("--unknown-seeds", "Stop at a seed that is no node, or count and skip it.", o.UnknownSeeds, "error"),
)
SETS = group(
    "Ranking",
    Flag("--seed-sets FILE", "One ranking for each set of seeds. Rows are set, node and perhaps a weight; or a node."),
    Flag("--exclude", "Do not list the seeds, or the seeds and all that they link to.", o.Exclusion),
)
RANKINGS = group(
    "Ranking", Flag("--rankings A,B", f"Any of {', '.join(table.RANKINGS)}.", str, ",".join(table.USUAL_RANKINGS))
)
OUTPUT = group(
    "Output",
    Flag("-o --output FILE", "Write here instead of to standard output."),
    Flag("--to", "The format.", o.OutputFormat, "by the file's extension, or table"),
    Flag("--columns A,B", "Pick and order the columns."),
    Flag("--digits N", "Significant digits in a table.", int, o.OutputOptions.digits),
)
RAW = group("Output", Flag("--raw", "In CSV, put no apostrophe before ids that a spreadsheet would run.", bool))
OUTPUT += RAW
SUMMARY = group("Output", Flag("--summary FILE", "Write facts about the run as JSON, however it ends."))
K = group("Output", Flag("--k K,K", "Compare the top K nodes, for each K.", _ks, ",".join(map(str, o.DEFAULT_K))))


def top(text: str, default: object = o.DEFAULT_TOP) -> list[click.Parameter]:
    return group("Output", Flag("--top K|all", text, _top, default))


WARM = group("Ranking", Flag("--warm", "Start from the -o file, if there is one.", bool))
RANKING = [
    *top("How many nodes to list.", f"{o.DEFAULT_TOP}, or all with -o"),
    *OUTPUT,
    *SUMMARY,
    *group("Output", Flag("--changes FILE", "Write how the new ranking differs from the -o file, if there is one.")),
    *K,
    *FAIL_BELOW,
]
