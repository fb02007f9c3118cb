#!/usr/bin/env python3
"""Time mmrank beside its peers, as whole processes in turn. Needs the 'bench' extra and a Unix.

GRAPH is an edge file, or arguments for generate.py in quotes, such as "web 22" or "social 22 --shuffle".
"""

import argparse
import json
import math
import multiprocessing
import os
import platform
import subprocess
import sys
import tempfile
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from peers import ROUGH_BOUND
from timing import MMRANK, Case, measure, print_table, run_in_turn, script

PEERS = ("graph_mate", "kuzu", "scipy", "svds", "igraph", "networkit")
VARIANTS = (
    "numpy",
    "threads",
    "memory",
    "store",
    "output",
    "update",
    "rankings",
    "structure",
    "paths",
    "inputs",
    "parts",
    "cold",
)
IN_PEERS_PY = ("eigs", "products", "operator", "weak", "strong", "ApproxBetweenness")
# The same graph in other forms: a file, and the options that go with it.
FORMS = {
    "Parquet": ("edges.parquet",),
    "CSV with --weight": ("weighted.csv", "--weight", "weight"),
    "--undirected": ("edges.txt", "--undirected"),
    "gzip": ("edges.txt.gz",),
    "bzip2 shards": ("shards",),
    "names": ("names.txt",),
}
TRAVERSALS = ("betweenness", "coreness", "distance")
REPORT = ("--quiet", "--summary", "-")
# Each is the time of the first case over that of the second. A peer's solve is held against a whole mmrank process.
RATIOS = (
    ("file to top 10: graph_mate / mmrank", "graph_mate", "seconds", "mmrank"),
    ("file to top 10: Kuzu / mmrank", "kuzu", "seconds", "mmrank"),
    ("file to top 10 / importing NumPy", "mmrank", "seconds", "import numpy"),
    ("file to top 10: SciPy / mmrank", "scipy", "seconds", "mmrank"),
    ("file to top 10: igraph / mmrank", "igraph", "seconds", "mmrank"),
    ("file to top 10: NetworKit / mmrank", "networkit", "seconds", "mmrank"),
    ("SciPy's solve / pagerank from a store", "scipy", "solve_seconds", "pagerank from a store"),
    ("svds's solve / hits from a store", "svds", "solve_seconds", "hits from a store"),
    ("katz / pagerank, both within 512M", "katz, 512M", "seconds", "pagerank, 512M"),
    ("eigs's solve / eigenvector within 512M", "eigs", "solve_seconds", "eigenvector, 512M"),
    ("harmonic / pagerank", "harmonic", "seconds", "pagerank"),
    ("SciPy's solve / weak components", "weak", "solve_seconds", "components"),
    ("SciPy's solve / strong components", "strong", "solve_seconds", "components --strong"),
    *((f"{name} / pagerank, both within 1G", f"{name}, 1G", "seconds", "pagerank, 1G") for name in TRAVERSALS),
    ("NetworKit's ApproxBetweenness / betweenness", "ApproxBetweenness", "seconds", "betweenness, rough"),
    ("convert with a numeric --where / without", "convert --where", "seconds", "convert, three columns"),
    ("--largest weak from a store / converting the text", "convert --largest", "seconds", "convert the text"),
    ("converting again / update, both within 512M", "convert, 512M", "seconds", "update, 512M"),
    ("update / a synced copy of the store", "update, 512M", "seconds", "copy, synced"),
    ("1 thread / all threads", "mmrank, 1 thread", "seconds", "mmrank"),
    ("--memory 512M / default", "mmrank, 512M", "seconds", "mmrank"),
)


def _call(name: str, arguments: tuple[object, ...]) -> Any:
    return getattr(import_module("yardsticks"), name)(*arguments)


def yardstick(name: str, *arguments: object) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_call, (name, arguments))


def facts_of(store: Path) -> Any:
    return json.loads(subprocess.check_output([*MMRANK, "info", store, "--to", "json"]))


def file_for(graph: str, file: Path) -> Path:
    if os.path.exists(graph):
        return Path(graph)
    with file.open("wb") as out:
        subprocess.run(script("generate.py", *graph.split()), stdout=out, check=True)
        os.fsync(out.fileno())
    return file


def plain_copy(folder: Path) -> Path:
    if not (plain := folder / "plain.txt").exists():
        yardstick("write_plain_copy", folder / "store", plain)
    return plain


def our_cases(file: Path, folder: Path, chosen: list[str]) -> dict[str, Case]:
    store, ranks = folder / "store", folder / "mmrank.pagerank"
    from_file, from_store = [*MMRANK, "pagerank", file, "--tmp", folder, *REPORT], [*MMRANK, "pagerank", store, *REPORT]
    cases = {"mmrank": Case(from_file, ranks)}
    if "numpy" in chosen:
        cases["import numpy"] = Case([sys.executable, "-c", "import numpy"])
    if "threads" in chosen:
        cases["mmrank, 1 thread"] = Case([*from_file, "--threads", 1])
    if "memory" in chosen:
        cases["mmrank, 512M"] = Case([*from_file, "--memory", "512M"])
    if "store" in chosen:
        new = folder / "new store"
        cases["convert, synced"] = Case([*MMRANK, "convert", file, "-o", new, "--quiet"], makes=new)
        cases["pagerank from a store"] = Case(from_store, ranks)
        cases["hits from a store"] = Case([*MMRANK, "hits", store, *REPORT], folder / "mmrank.hits")
    for form in ("csv", "parquet", "txt") if "output" in chosen else ():
        cases[f"pagerank, all to {form}"] = Case([*from_store, "-o", folder / f"ranks.{form}"])
    return cases


def update_cases(file: Path, folder: Path) -> dict[str, Case]:
    """One edge in a hundred is removed, and as many are added."""
    store, new, settings = folder / "store", folder / "new store", ("--memory", "512M", "--quiet")
    yardstick("write_changes", store, added := folder / "added.txt", removed := folder / "removed.txt")
    return {
        "convert, 512M": Case([*MMRANK, "convert", file, "-o", new, *settings], makes=new),
        "update, 512M": Case(
            [*MMRANK, "update", store, "--add", added, "--remove", removed, "-o", new, *settings], makes=new
        ),
        "copy, synced": Case(["sh", "-c", 'cp -r "$1" "$2" && sync "$2"/*', "-", store, new], makes=new),
    }


def ranking_cases(folder: Path, nodes: int) -> dict[str, Case]:
    store, plain = folder / "store", plain_copy(folder)
    names = ("pagerank", "katz", "eigenvector")
    cases = {f"{name}, 512M": Case([*MMRANK, name, store, "--memory", "512M", *REPORT]) for name in names}
    sources = {"eigs": plain, "products": plain, "operator": store}
    return cases | {name: Case(script("peers.py", name, file, nodes, os.devnull)) for name, file in sources.items()}


def structure_cases(folder: Path, nodes: int) -> dict[str, Case]:
    """The budgets are in MiB for each 2^22 nodes."""
    store, plain, scale = folder / "store", plain_copy(folder), math.ceil(nodes / 2**22)
    budgets = {"pagerank": 1024, "harmonic": 1024, "components": 512, "components --strong": 512}
    cases = {
        command: Case([*MMRANK, *command.split(), store, "--memory", f"{scale * budget}M", *REPORT])
        for command, budget in budgets.items()
    }
    return cases | {name: Case(script("peers.py", name, plain, nodes, os.devnull)) for name in ("weak", "strong")}


def path_cases(folder: Path, tol: float) -> dict[str, Case]:
    """Distances are from the leader by in-degree. A `cold` run begins with the store on the disk alone."""
    store = folder / "store"
    leader = json.loads(subprocess.check_output([*MMRANK, "indegree", store, "--top", "1", "--to", "jsonl", "-q"]))
    commands = {"pagerank": [], "betweenness": ["--tol", tol], "coreness": [], "distance": ["--seed", leader["node"]]}
    cases: dict[str, Case] = {}
    for name, options in commands.items():
        command = [*MMRANK, name, store, *options, *REPORT, "--memory"]
        cases |= {f"{name}, 1G": Case([*command, "1G"]), f"{name}, 512M": Case([*command, "512M"])}
        cases[f"{name}, 1G, cold"] = Case([*command, "1G"], uncached=store)
    return cases


def rough_betweenness_cases(folder: Path, nodes: int) -> dict[str, Case]:
    return {
        "betweenness, rough": Case([*MMRANK, "betweenness", folder / "store", "--tol", ROUGH_BOUND, *REPORT]),
        "ApproxBetweenness": Case(script("peers.py", "ApproxBetweenness", plain_copy(folder), nodes, os.devnull)),
    }


def input_cases(file: Path, folder: Path) -> dict[str, Case]:
    yardstick("write_other_forms", file, folder / "store", folder)
    cases = {}
    for form, (name, *options) in FORMS.items():
        arguments = ["pagerank", file if name == "edges.txt" else folder / name, *options, "--tmp", folder, *REPORT]
        cases[form] = Case([*MMRANK, *arguments])
    return cases


def part_cases(file: Path, folder: Path) -> dict[str, Case]:
    """The condition keeps 99 rows in 100, so that it saves little of the later work. The list has half the nodes."""
    yardstick("write_half_the_ids", folder / "store", listed := folder / "listed.txt")
    yardstick("write_weighted", folder / "store", table := folder / "weighted.csv")
    inputs: dict[str, list[object]] = {
        "convert, three columns": [table, "--weight", "weight"],
        "convert --where": [table, "--weight", "weight", "--where", "weight>=0.1"],
        "convert the text": [file],
        "convert --largest": [folder / "store", "--largest", "weak"],
        "convert --keep": [folder / "store", "--keep", listed],
    }
    settings = "-o", (new := folder / "new store"), "--memory", "512M", "--quiet"
    return {name: Case([*MMRANK, "convert", *given, *settings], makes=new) for name, given in inputs.items()}


def print_cold_sweeps(store: Path, memory: str, rounds: int) -> None:
    found = yardstick("cold_sweeps", store, memory, rounds)
    print(f"With the tiles dropped from the page cache, a sweep within {memory} takes {found['cold']:.3f} s, ", end="")
    print(f"and a plain read of them {found['read']:.3f} s. From the page cache it takes {found['warm']:.3f} s.\n")


def give_baselines(cases: dict[str, Case], baseline: str, store: Path, its_store: Path) -> None:
    """Have another installation of mmrank do our cases too, as far as it has their commands."""
    for case in cases.values():
        program, arguments = list(case.command[: len(MMRANK)]), case.command[len(MMRANK) :]
        if (
            program == MMRANK
            and not subprocess.run([baseline, str(arguments[0]), "-h"], capture_output=True).returncode
        ):
            command = [baseline, *(its_store if argument == store else argument for argument in arguments)]
            case.baseline = Case(command, makes=case.makes, uncached=case.uncached and its_store)


def print_beside_the_baseline(cases: dict[str, Case]) -> None:
    rows = [("case", "seconds", "the baseline's", "ratio", "peak MiB", "the baseline's")]
    for name, ours in cases.items():
        if its := ours.baseline:
            times = ours.shown("seconds"), its.shown("seconds"), ours.ratio_to(its)
            rows.append((name, *times, ours.shown("peak", 0), its.shown("peak", 0)))
    print_table(rows)


def peer_cases(file: Path, folder: Path, chosen: list[str], nodes: int) -> dict[str, Case]:
    cases = {}
    for peer in (peer for peer in PEERS if peer in chosen):
        name, source = ("scipy-names", file) if peer == "scipy" and "names" in chosen else (peer, plain_copy(folder))
        scores = folder / f"{peer}.{'hits' if peer == 'svds' else 'pagerank'}"
        cases[peer] = Case(script("peers.py", name, source, nodes, scores), scores)
    return cases


def print_cases(cases: dict[str, Case], names: bool) -> None:
    rows = [("case", "seconds", "spread", "convert", "solve", "peak MiB", "L1 from reference")]
    for name, case in cases.items():
        error = f"{yardstick('distance', case.scores, names and name == 'scipy'):.1e}" if case.scores else ""
        phases = case.shown("convert_seconds"), case.shown("solve_seconds")
        rows.append((name, case.shown("seconds"), case.spread(), *phases, case.shown("peak", 0), error))
    print_table(rows)
    ratios = [
        (title, f"{cases[slow].median(key) / cases[fast].median():.2f}")
        for title, slow, key, fast in RATIOS
        if {slow, fast} <= set(cases)
    ]
    if "operator" in cases:
        speedup = cases["products"].median("solve_seconds") / cases["operator"].median("solve_seconds")
        ratios.append(("products: SciPy / the operator within 512M", f"{speedup:.2f}"))
    ours = cases["mmrank"]
    for name, case in cases.items():
        if name.startswith("mmrank on"):
            growth = case.median("edges") / ours.median("edges")
            title = f"time per edge: {name} ({growth:.1f} times the edges) / mmrank"
            ratios.append((title, f"{case.median() / ours.median() / growth:.2f}"))
    print_table([("ratio of medians", ""), *ratios])


def print_limits(ours: Case, limits: dict[str, float]) -> None:
    sweeps, read, write, stream = ours.median("iterations"), limits["read"], limits["write"], limits["stream"]
    print(f"Limits, on one thread: read the file {read:.3f} s, write the store {write:.3f} s, ", end="")
    print(f"stream the columns {stream:.4f} s.")
    print(f"Conversion takes {ours.median('convert_seconds') / (read + write):.1f} times the first two; ", end="")
    print(f"each of {sweeps:.0f} sweeps takes {ours.median('solve_seconds') / sweeps / stream:.1f} times the last.\n")


def compare(graph: str, given: argparse.Namespace, folder: Path) -> dict[str, Case]:
    file = file_for(graph, folder / "edges.txt")
    measure([*MMRANK, "convert", file, "-o", folder / "store", "--quiet"], folder)
    facts, chosen = facts_of(folder / "store"), given.cases.split(",")
    yardstick("save_references", folder / "store", folder, "store" in chosen or "svds" in chosen)
    cases = our_cases(file, folder, chosen) | peer_cases(file, folder, chosen, facts["nodes"])
    cases |= update_cases(file, folder) if "update" in chosen else {}
    cases |= ranking_cases(folder, facts["nodes"]) if "rankings" in chosen else {}
    cases |= structure_cases(folder, facts["nodes"]) if "structure" in chosen else {}
    cases |= path_cases(folder, given.tol) if "paths" in chosen else {}
    cases |= rough_betweenness_cases(folder, facts["nodes"]) if "ApproxBetweenness" in chosen else {}
    cases |= input_cases(file, folder) if "inputs" in chosen else {}
    cases |= part_cases(file, folder) if "parts" in chosen else {}
    for number, other in enumerate(given.beside):
        other_file = file_for(other, folder / f"beside{number}.txt")
        cases[f"mmrank on {Path(other).name}"] = Case([*MMRANK, "pagerank", other_file, "--tmp", folder, *REPORT])
    for name, case in cases.items():
        if given.memory and name not in (*PEERS, *IN_PEERS_PY) and "--memory" not in case.command:
            case.command = [*case.command, "--memory", given.memory]
    if given.baseline:
        measure([given.baseline, "convert", file, "-o", folder / "baseline store", "--quiet"], folder)
        give_baselines(cases, given.baseline, folder / "store", folder / "baseline store")
    run_in_turn(cases, given.rounds, folder)
    print(f"{Path(graph).name}: {facts['nodes']:,} nodes, {facts['edges']:,} edges\n")
    print_cases(cases, "names" in chosen)
    if given.baseline:
        print_beside_the_baseline(cases)
    print_limits(cases["mmrank"], yardstick("limits", file, folder / "store"))
    if "cold" in chosen:
        print_cold_sweeps(folder / "store", given.memory or "512M", given.rounds)
    return cases


def rank_in_turn(store: Path, budget: tuple[str, ...], given: argparse.Namespace, folder: Path) -> None:
    cases = {"pagerank": (case := Case([*MMRANK, "pagerank", store, *REPORT, *budget]))}
    if given.baseline:
        give_baselines(cases, given.baseline, store, store)
    run_in_turn(cases, given.rounds, folder)
    sweeps = f"{case.median('iterations'):.0f} sweeps to {case.median('error'):.1e}"
    print(f"pagerank: {case.shown('seconds')} s ({case.spread()}), peak {case.shown('peak', 0)} MiB, {sweeps}")
    if given.baseline:
        print_beside_the_baseline(cases)


def piped(graph: str, given: argparse.Namespace, folder: Path) -> None:
    store, budget = folder / "store", ("--memory", given.memory) if given.memory else ()
    with subprocess.Popen(script("generate.py", *graph.split()), stdout=subprocess.PIPE) as generator:
        conversion = measure([*MMRANK, "convert", "-", "-o", store, "--quiet", *budget], folder, generator.stdout)
    facts = facts_of(store)
    print(f"{graph}: {facts['nodes']:,} nodes, {facts['edges']:,} edges")
    print(f"generate and convert: {conversion['seconds']:.0f} s, peak {conversion['peak']:.0f} MiB")
    print(f"the store has {facts['bytes'] / 2**30:.1f} GiB; at most {conversion['disk'] / 2**30:.1f} GiB were in use")
    rank_in_turn(store, budget, given, folder)
    if "cold" in given.cases.split(","):
        print_cold_sweeps(store, given.memory or "2G", given.rounds)


def draw(results: dict[str, dict[str, Case]], file: str) -> None:
    from matplotlib.figure import Figure

    tools = {
        "mmrank": "mmrank",
        "graph_mate": "graph_mate",
        "kuzu": "Kuzu",
        "scipy": "PyArrow + SciPy",
        "igraph": "igraph",
        "networkit": "NetworKit",
    }
    figure = Figure((4.6 * len(results), 2.6), layout="constrained")
    for axes, (graph, cases) in zip(figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True):
        shown = {title: cases[name] for name, title in tools.items() if name in cases}
        bars = axes.barh(list(shown), [case.median() for case in shown.values()], color=["#0072b2", *["#b5bcc7"] * 5])
        axes.bar_label(bars, [f" {case.median():.2g} s, {case.median('peak'):,.0f} MiB" for case in shown.values()])
        axes.set(title=f"{Path(graph).stem}: text file to top 10", xticks=[], xlim=(0, 1.75 * axes.get_xlim()[1]))
        axes.invert_yaxis()
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add, usual = parser.add_argument, ",".join(PEERS + VARIANTS)
    add("graphs", nargs="+", metavar="GRAPH")
    add("--rounds", type=int, default=3)
    add("--cases", default=usual, help=f"default: {usual}. With 'names', SciPy reads GRAPH's own tab-separated URLs")
    add("--beside", action="append", default=[], metavar="GRAPH", help="also time mmrank on this graph; may repeat")
    add("--baseline", metavar="COMMAND", help="also time this other installation of mmrank")
    add("--memory", help="mmrank's budget, in place of its default")
    add("--tol", type=float, default=0.002, help="the bound for betweenness in the case 'paths'")
    add("--piped", action="store_true", help="only pipe the generated graph into a store, once, and rank that")
    add("--chart", metavar="FILE", help="draw the times from file to top 10")
    add("--tmp", default=".", help="where the files go (default: here)")
    given = parser.parse_args()

    installed = {package.name.lower().replace("-", "_"): package.version for package in metadata.distributions()}
    packages = ("mmrank", "numpy", "pyarrow", "graph_mate", "kuzu", "scipy", "igraph", "networkit")
    print(f"{os.cpu_count()} CPUs, {platform.system()} {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {installed[name]}" for name in packages if name in installed), end="\n\n")
    results = {}
    for graph in given.graphs:
        with tempfile.TemporaryDirectory(prefix="benchmark-", dir=given.tmp) as folder:
            if given.piped:
                piped(graph, given, Path(folder))
            else:
                results[graph] = compare(graph, given, Path(folder))
    if given.chart and results:
        draw(results, given.chart)


if __name__ == "__main__":
    main()
