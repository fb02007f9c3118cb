"""What each command does. Those of the algorithms are in `ranking`."""

import json
from dataclasses import asdict
from typing import Any

from mmrank.cli.invocation import Invocation
from mmrank.errors import UsageError, system_failures
from mmrank.messages import counted, log, printable
from mmrank.options.declaration import PathName, given_for
from mmrank.options.output import DEFAULT_K, MEASURES, DiffOptions, Measure
from mmrank.options.reading import InputOptions
from mmrank.options.updating import UpdateOptions
from mmrank.output.destination import writing
from mmrank.output.writer import require_a_name_for_html, write_sheets
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.table import algorithms_of, chosen_rankings, room_for
from mmrank.runtime.addresses import Address
from mmrank.runtime.budget import Budget
from mmrank.runtime.system.platforms import this_platform
from mmrank.store.reader import open_existing


def _write(path: str | None, content: bytes, tmp: PathName | None = None) -> None:
    with writing(path, len(content), tmp=tmp) as out:
        out.write(content)


def _json(facts: dict[str, Any]) -> bytes:
    return (json.dumps(facts, indent=1) + "\n").encode()


def peek(request: Invocation) -> None:
    from mmrank.jobs.building import peeking
    from mmrank.read.reader import Input

    glimpse = peeking.peek(Input(request["input"], request.options(InputOptions)), request.resources)
    lines = "".join(f"{line}\n" for line in glimpse.lines())
    _write(None, _json(glimpse.facts()) if request["to"] == "json" else lines.encode())


def convert(request: Invocation) -> None:
    from mmrank.jobs.building import conversion

    request.keep_the_summary_out_of(request["output"])
    given = request.conversion(request["input"])
    request.protect(*given.paths(), outputs=())
    store, _ = conversion.convert(
        given,
        request["output"],
        request.resources,
        max_shrink=request["max_shrink"],
        overwrite=bool(request["overwrite"]),
    )
    request.summary.facts |= {"nodes": store.nodes, "edges": store.edges}


def update(request: Invocation) -> None:
    from mmrank.jobs.updating import update
    from mmrank.read.files.folders import Listing

    for store in filter(None, (request["store"], request["output"], request["backup"])):
        request.keep_the_summary_out_of(store)
    wanted, given = request.options(UpdateOptions), given_for(InputOptions, request.values)
    named = [name for keyword in ("add", "remove", "remove_nodes", "nodes") for name in request[keyword] or ()]
    if named.count("-") > 1:
        raise UsageError("standard input can be read only once. Name a file for all but one of the inputs.")
    remote = [name for name in named if isinstance(name, Address)]
    with system_failures("the input"):
        sources = Listing(may_be_empty=True).sources([name for name in named if name not in remote])
    paths = [*remote, *(source.path or "/dev/stdin" for source in sources)]
    request.protect(*paths, *open_existing(request["store"]).manifest.source_files(), outputs=())
    _, outcome = update.update(request["store"], request["output"], wanted, given, request.resources)
    request.summary.facts |= {
        "nodes": outcome.manifest.nodes,
        "edges": outcome.manifest.edges,
        "changes": outcome.changes,
        **asdict(outcome.counts),
        "skipped": outcome.changes is None,
        "dry_run": wanted.dry_run,
    }


def compare(request: Invocation) -> None:
    from mmrank.jobs.analysis import comparison
    from mmrank.output import plots

    options, output, plot = request.options(PageRankOptions), request.output_options(), request["plot"]
    names, ks = chosen_rankings(request["rankings"], least=2), request["k"] or DEFAULT_K
    measure: Measure = request["measure"] or "jaccard"
    if plot is not None:
        plots.image_format(plot)
        plots.require_matplotlib()
    with room_for(*algorithms_of(names)), request.graph() as store:
        budget = request.budget(store)
        agreement = comparison.compare(store, names, options, ks, measure, plot is not None, budget)
        if plot is not None:
            chart = plots.similarity_chart(agreement.curves(), MEASURES[measure], kind=plots.image_format(plot))
            _write(plot, chart, request["tmp"])
        write_sheets([agreement.sheet()], request["output"], output, budget)


def components(request: Invocation) -> None:
    from mmrank.jobs.analysis.components import Components

    output = request.output_options(all_to_a_file=True)
    output.chosen_columns(["component", "size", "node", "label"])
    with request.graph("out-links") as store:
        budget = request.budget(store)
        found = Components(store, bool(request["strong"]), budget)
        request.summary.facts |= {"nodes": store.nodes, "edges": store.edges, "components": found.count}
        write_sheets([found.sheet(bool(request["members"]), output.top)], request["output"], output, budget)
    request.say_if_cut_short(output, store.nodes if request["members"] else found.count, "rows")


def distance(request: Invocation) -> None:
    from mmrank.jobs.analysis.distances import Distances, require_seeds

    options, output = request.options(PageRankOptions), request.output_options(all_to_a_file=True)
    require_seeds(options)
    output.chosen_columns(["node", "label", "distance"])
    with request.graph("everything" if options.reverse else "out-links") as store:
        budget = request.budget(store)
        found = Distances.from_the_seeds(store, options, budget)
        request.summary.facts |= {"nodes": store.nodes, "edges": store.edges, "reached": found.reached}
        write_sheets([found.sheet(output.top)], request["output"], output, budget)
    request.say_if_cut_short(output, store.nodes, "nodes")


def table(request: Invocation) -> None:
    from mmrank.jobs.analysis.tabulation import Tabulation

    tabulation, output = Tabulation(request["columns"], request.options(PageRankOptions)), request.output_options()
    with room_for(*tabulation.algorithms), request.graph() as store:
        budget = request.budget(store)
        request.summary.facts |= {"nodes": store.nodes, "edges": store.edges}
        write_sheets([tabulation.sheet(store, budget)], request["output"], output, budget)


def diff(request: Invocation) -> None:
    from mmrank.jobs.analysis.difference import difference, refuse_upheaval

    options, output, budget = request.options(DiffOptions), request.output_options(), Budget(request.resources)
    request.protect()
    with difference((request["old"], request["new"]), options, output.top, budget) as found:
        write_sheets(found.sheets, request["output"], output, budget)
    if output.to != "table":
        log.info(found.sheets[0].title)
    refuse_upheaval(found, options, "Check that the new ranking's input was whole.")


def explain(request: Invocation) -> None:
    from mmrank.jobs.analysis import explanation

    options, output = request.options(PageRankOptions), request.output_options()
    with request.graph() as store:
        budget = request.budget(store)
        sheet = explanation.explain(store, request["node"], options, output.top, budget)
        write_sheets([sheet], request["output"], output, budget)


def report(request: Invocation) -> None:
    from mmrank.jobs.analysis.reporting import report_page, usual_title
    from mmrank.output import plots

    options, names = request.options(PageRankOptions), chosen_rankings(request["rankings"], least=1)
    require_a_name_for_html(request["output"])
    plots.require_matplotlib()
    title = request["title"] or usual_title(request["graph"])
    with room_for(*algorithms_of(names)), request.graph() as store:
        page = report_page(title, store, names, options, request["top"], request["home"], request.budget(store))
    _write(request["output"], page, request["tmp"])


def info(request: Invocation) -> None:
    from mmrank.jobs.analysis.facts import readable_facts, store_facts

    store = request.stored(request["store"])
    lines = (f"{name:<11} {printable(value)}\n" for name, value in readable_facts(store))
    _write(None, _json(store_facts(store)) if request["to"] == "json" else "".join(lines).encode())


def verify(request: Invocation) -> None:
    from mmrank.store import verify as checks

    store = request.stored(request["store"])
    checks.verify(store, request.budget(store))
    log.info(f"{store.path}: the store is whole ({counted(store.nodes, 'node')}, {counted(store.edges, 'edge')})")


def export(request: Invocation) -> None:
    from mmrank.output import export as forms

    to = forms.form_for(request["output"], request["to"])
    with request.graph("out-links") as store:
        forms.export(store, request["output"], to, bool(request["raw"]), request.budget(store))


def compile(request: Invocation) -> None:
    from mmrank.native import library

    if library.is_checkout():
        from mmrank.native.compiler.make import make

        if compiled := make(this_platform()):
            log.info(f"compiled {counted(compiled, 'kernel')}")
    log.info("the kernels are up to date")
