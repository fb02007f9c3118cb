#!/usr/bin/env python3
"""Time the conversion of each kind of graph document beside NetworkX's reader, and again at ten times the size."""

import argparse
import random
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from timing import MMRANK, Case, measure, print_table, run_in_turn

EDGES_FOR_A_NODE = 10


class Form(NamedTuple):
    """The text around the nodes and the edges, that of one of each, and how NetworkX reads the file at `path`."""

    start: str
    node: str
    middle: str
    edge: str
    end: str
    reader: str | None


FORMS = {
    "graphml": Form(
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        '<key id="w" for="edge" attr.name="weight" attr.type="double"/><graph edgedefault="directed">\n',
        '<node id="n{0}"/>\n',
        "",
        '<edge source="n{0}" target="n{1}"><data key="w">{2}</data></edge>\n',
        "</graph></graphml>",
        "read_graphml(path)",
    ),
    "gexf": Form(
        '<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph defaultedgetype="directed"><nodes>\n',
        '<node id="{0}" label="n{0}"/>\n',
        "</nodes><edges>\n",
        '<edge source="{0}" target="{1}" weight="{2}"/>\n',
        "</edges></graph></gexf>",
        "read_gexf(path)",
    ),
    "gml": Form(
        "graph [ directed 1\n",
        'node [ id {0} label "n{0}" ]\n',
        "",
        "edge [ source {0} target {1} weight {2} ]\n",
        "]",
        "read_gml(path)",
    ),
    "pajek": Form("*Vertices NODES\n", '{0} "n{0}"\n', "*Arcs\n", "{0} {1} {2}\n", "", "read_pajek(path)"),
    "json": Form(
        '{"directed": true, "multigraph": false, "nodes": [',
        '{{"id": "n{0}"}}, ',
        '{"id": "n1"}], "edges": [',
        '{{"source": "n{0}", "target": "n{1}", "weight": {2}}}, ',
        '{"source": "n1", "target": "n1", "weight": 1}]}',
        "node_link_graph(json.load(open(path)), edges='edges')",
    ),
    "dot": Form("digraph {\n", "n{0};\n", "", "n{0} -> n{1} [weight={2}];\n", "}", None),
    "dimacs": Form("p sp NODES EDGES\n", "", "", "a {0} {1} {2}\n", "", None),
}


def write(form: Form, edges: int, path: Path) -> Path:
    nodes, chance = range(1, edges // EDGES_FOR_A_NODE + 1), random.Random(1)
    with path.open("w") as file:
        file.write(form.start.replace("NODES", str(len(nodes))).replace("EDGES", str(edges)))
        file.writelines(map(form.node.format, nodes))
        file.write(form.middle)
        for source in nodes:
            targets = chance.sample(nodes, EDGES_FOR_A_NODE)
            file.writelines(form.edge.format(source, target, target % 99 / 8) for target in targets)
        file.write(form.end)
    return path


def compared(form: Form, edges: int, rounds: int, folder: Path) -> list[str]:
    def conversion(file: Path) -> Case:
        return Case([*MMRANK, "convert", file, "--weight", "weight", "-o", folder / "store", "--memory", "300M", "-q"])

    file = write(form, edges, folder / "small")
    cases = {"mmrank": conversion(file)}
    measure(cases["mmrank"].command, folder)  # once off the clock, to warm the caches
    if form.reader is not None:
        cases["NetworkX"] = Case(
            [sys.executable, "-c", f"import json, networkx; path = {str(file)!r}; networkx.{form.reader}"]
        )
    run_in_turn(cases, rounds, folder)
    large = measure(conversion(write(form, 10 * edges, folder / "large")).command, folder)
    ours, peer = cases["mmrank"], cases.get("NetworkX")
    theirs = [peer.shown("seconds"), peer.shown("peak", 0)] if peer else ["", ""]
    return [ours.shown("seconds"), ours.shown("peak", 0), *theirs, f"{large['seconds']:.1f}", f"{large['peak']:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=200_000)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=".") as folder:
        rows = [(name, *compared(form, given.edges, given.rounds, Path(folder))) for name, form in FORMS.items()]
    print_table([("format", "seconds", "peak MiB", "NetworkX", "peak MiB", "ten times the edges", "peak MiB"), *rows])


if __name__ == "__main__":
    main()
