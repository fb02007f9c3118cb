"""The options of the commands, in the groups that `--help` shows. Most are made from the classes in `options`."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, get_args

import click

from mmrank.options.declaration import Options, choices_of, settings_of
from mmrank.options.output import DEFAULT_TOP, DiffOptions, OutputOptions
from mmrank.options.ranking import TEXTBOOK
from mmrank.options.reading import InputOptions, ShapeOptions
from mmrank.options.resources import Resources
from mmrank.options.updating import UpdateOptions
from mmrank.rank import table
from mmrank.spelling import flag_of

_PATHS = ("FILE", "DIR", "INPUT", "STORE", "GRAPH", "OLD", "NEW", "WHAT")
# The options that many commands share follow a command's own. Those of the last two headings get one line each.
_LAST = (TEXTBOOK, Resources.heading, ShapeOptions.heading, InputOptions.heading)


def _completion(metavar: str) -> dict[str, Any]:
    """The settings that make the shell complete a value, if it is a path."""

    def complete(*state: Any) -> list[Any]:
        return click.Path().shell_complete(*state)

    return {"shell_complete": complete} if metavar.rstrip(".") in _PATHS else {}


def argument(word: str) -> click.Argument:
    count = -1 if word.endswith("...") else 1
    return click.Argument([word.rstrip(".").lower()], nargs=count, required=True, metavar=word, **_completion(word))


def _only_value(_: click.Context, flag: click.Parameter, values: Sequence[object]) -> object:
    if any(value != values[0] for value in values):
        raise click.UsageError(f"{flag.opts[-1]} is given twice, with different values. Keep one.")
    return values[0] if values else None


class Flag(click.Option):
    """An option whose value is None unless the user gave it, so that no default is stated twice."""

    def __init__(
        self, names: str, text: str, kind: Any = str, default: object = None, common: bool = True, **settings: Any
    ) -> None:
        self.heading, self.common = Resources.heading, common
        words = names.split()
        if words[-1].isupper() or "|" in words[-1]:
            settings["metavar"] = words.pop()
            settings |= _completion(settings["metavar"])
        if kind is bool:
            settings |= {"is_flag": True, "default": None}
        else:
            settings["type"] = click.Choice(choices_of(kind)) if choices_of(kind) else kind
            if not settings.get("multiple"):  # Click would keep the last of several values, and say nothing
                settings |= {"multiple": True, "callback": _only_value}
        super().__init__(words, help=text if default is None else f"{text} Default: {default}.", **settings)

    def handle_parse_result(self, ctx: click.Context, opts: Mapping[str, Any], args: list[str]) -> Any:
        """A run gives few of its seventy flags, and the others have no default for Click to work out."""
        return super().handle_parse_result(ctx, opts, args) if self.name in opts or self.required else (None, args)


def showing(names: str, text: str, answer: Callable[[click.Context], str]) -> Flag:
    """A flag that prints something and ends the run. Click's own look for translations, a hundredth of a short run."""

    def show(ctx: click.Context, flag: click.Parameter, is_given: bool | None) -> None:
        if is_given and not ctx.resilient_parsing:
            ctx.meta["shown"] = flag.name
            click.echo(answer(ctx))
            ctx.exit()

    return Flag(names, text, bool, callback=show, is_eager=True, expose_value=False)


class Command(click.Command):
    """`examples` has the arguments of a few typical runs."""

    def __init__(
        self, name: str, make_params: Callable[[], list[click.Parameter]], examples: Sequence[str], **settings: Any
    ) -> None:
        super().__init__(name, add_help_option=False, **settings)
        self._make_params, self.examples = make_params, examples
        del self.params

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        """Only the command that runs needs its flags, and making them all would add a fortieth to a short run."""
        return [
            *self._make_params(),
            showing("-h --help", "Show the common options.", click.Context.get_help),
            showing("--help-all", "Show every option.", click.Context.get_help),
        ]

    def _with_each_file_flagged(self, words: list[str]) -> list[str]:
        """Rewrite `--add A B` as `--add A --add B`. If that would leave no STORE, one of the files is the store."""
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
                flag = name if name in options and (options[name].metavar or "").endswith("...") else None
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
        for flag in self.params:
            if flag.secondary_opts and {*flag.opts, *flag.secondary_opts} <= set(args):
                ctx.fail(f"{flag.opts[0]} and {flag.secondary_opts[0]} contradict each other. Drop one.")
        return super().parse_args(ctx, self._with_each_file_flagged(args))

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  mmrank {self.name} {example}".rstrip() + "\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        shows_all = ctx.meta.get("shown") == "help_all"
        for flag in self.params:
            if isinstance(flag, Flag) and (shows_all or flag.common) and (record := flag.get_help_record(ctx)):
                sections.setdefault(flag.heading, []).append(record)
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


def _parsed_as(kind: Any) -> Any:
    """The type of a flag's value: text, unless its field takes only numbers, only a switch or only some words."""
    kinds = {kind, *get_args(kind)} - {type(None)}
    return kind if choices_of(kind) else str if str in kinds else next(iter(kinds & {bool, int, float}), str)


def of(options: type[Options], *only: str, without: Collection[str] = ()) -> list[click.Parameter]:
    """A flag for each setting of a class, or for the `only` ones that are named."""
    found = []
    for field, setting in settings_of(options):
        if field.name not in without and field.name in (only or [field.name]):
            flag, kind = flag_of(field.name), setting.kind or _parsed_as(field.type)
            flag += f"/{flag_of(f'no_{field.name}')}" if field.type == bool | None else ""
            default = field.default if setting.default is True else setting.default or None
            text, repeats = setting.help + " May repeat." * setting.repeats, setting.repeats or "..." in setting.metavar
            made = Flag(f"{flag} {field.name} {setting.metavar}", text, kind, default, setting.common, multiple=repeats)
            found += group(setting.heading or options.heading, made)
    return found


def top(text: str, default: object = DEFAULT_TOP) -> list[click.Parameter]:
    return group("Output", Flag("--top K|all", text, _top, default))


def reading() -> list[click.Parameter]:
    no_weight = Flag("--no-weight", "Ignore the weights that the input has.", bool, common=False)
    return of(InputOptions) + group(InputOptions.heading, no_weight)


def graph(on_cluster: bool = True) -> list[click.Parameter]:
    """For a command that takes a file or a store. One that cannot use a cluster has the flag only to say so."""
    store = Flag("--store DIR", "Keep the converted graph here, and reuse it.", common=False)
    no_cluster = group("Running", Flag("--cluster no_cluster ADDRESS", "", hidden=True))
    cluster = of(Resources, "cluster") if on_cluster else no_cluster
    return of(UpdateOptions, "max_shrink") + of(ShapeOptions) + reading() + group(InputOptions.heading, store) + cluster


def running() -> list[click.Parameter]:
    quiet = Flag("-q --quiet", "Say only warnings and errors.", bool)
    return of(Resources, without=["cluster"]) + group("Running", quiet)


def seed(text: str = "Rank by nearness to this id or label: every random jump lands there.") -> list[click.Parameter]:
    return group("Ranking", Flag("--seed ID", f"{text} May repeat.", multiple=True))


def rankings() -> list[click.Parameter]:
    text = f"Any of {', '.join(table.all_rankings())}."
    return group("Ranking", Flag("--rankings A,B", text, str, ",".join(table.USUAL_RANKINGS)))


def output(without: Collection[str] = ()) -> list[click.Parameter]:
    file = Flag("-o --output FILE", "Write here instead of to standard output.")
    return group("Output", file) + of(OutputOptions, without=without)


def summary() -> list[click.Parameter]:
    return group("Output", Flag("--summary FILE", "Write facts about the run as JSON, however it ends.", common=False))


def listing() -> list[click.Parameter]:
    changes = Flag(
        "--changes FILE", "Write how the new ranking differs from the -o file, if there is one.", common=False
    )
    return [
        *top("How many nodes to list.", f"{DEFAULT_TOP}, or all with -o"),
        *output(),
        *summary(),
        *group("Output", changes),
        *of(DiffOptions, "k", "fail_below"),
    ]
