"""The peers of benchmark.py, one to a process: peers.py NAME FILE NODES SCORES

Each loads the file in its fastest way, solves to 1e-8 or its nearest setting, saves its scores and prints its times.
"""

import json
import sys
import time
from array import array
from collections.abc import Callable
from typing import Any

DAMPING, TOL = 0.85, 1e-8
# A step that changes the scores by this much proves an L1 error of TOL.
CHANGE = TOL * (1 - DAMPING) / DAMPING
PRODUCTS = 20
# For betweenness. NetworKit takes a minute to reach even this on a million edges.
ROUGH_BOUND = 0.05
Solve = Callable[[], Any]


def _in_links(file: str, nodes: int, names: bool) -> Any:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv as csv
    from scipy.sparse import csr_array

    types = dict.fromkeys(("source", "target"), pa.string() if names else pa.int32())
    reading, parsing = csv.ReadOptions(column_names=list(types)), csv.ParseOptions(delimiter="\t", quote_char=False)
    table = csv.read_csv(file, reading, parsing, csv.ConvertOptions(column_types=types))
    if names:
        coded = pa.chunked_array([*table["source"].chunks, *table["target"].chunks]).dictionary_encode()
        sources, targets = np.concatenate([chunk.indices.to_numpy() for chunk in coded.chunks]).reshape(2, -1)
    else:
        sources, targets = table["source"].to_numpy(), table["target"].to_numpy()
    del table
    return csr_array((np.ones(len(sources)), (targets, sources)), shape=(nodes, nodes))


def scipy(file: str, nodes: int, names: bool = False) -> Solve:
    import numpy as np

    matrix = _in_links(file, nodes, names)

    def solve() -> Any:
        degrees = matrix.sum(axis=0)
        shares = np.divide(DAMPING, degrees, out=np.zeros(nodes), where=degrees > 0)
        scores, change = np.full(nodes, 1 / nodes), 1.0
        while change > CHANGE:
            new = matrix @ (scores * shares)
            new += (1 - new.sum()) / nodes
            scores -= new
            scores, change = new, np.abs(scores, out=scores).sum()
        return scores

    return solve


def svds(file: str, nodes: int) -> Solve:
    import numpy as np
    from scipy.sparse import linalg

    matrix = _in_links(file, nodes, names=False)

    def solve() -> Any:
        # SciPy squares this tolerance. Its default basis of 20 vectors would take longer.
        authority = np.abs(linalg.svds(matrix, k=1, ncv=6, tol=TOL**0.5, v0=np.ones(nodes))[0][:, 0])
        return authority / authority.sum()

    return solve


def eigs(file: str, nodes: int) -> Solve:
    import numpy as np
    from scipy.sparse import linalg

    matrix = _in_links(file, nodes, names=False)
    return lambda: np.abs(linalg.eigs(matrix, k=1, which="LR", tol=TOL, v0=np.ones(nodes))[1][:, 0])


def components(file: str, nodes: int, connection: str) -> Solve:
    from scipy.sparse.csgraph import connected_components

    matrix = _in_links(file, nodes, names=False).T.tocsr()
    return lambda: connected_components(matrix, connection=connection)[1]


def _products(matrix: Any) -> Solve:
    """With the matrix and its transpose in turn. Two come first, off the clock."""
    import numpy as np

    vector = np.random.default_rng(0).normal(size=matrix.shape[0])

    def solve(pairs: int = PRODUCTS // 2) -> Any:
        for _ in range(pairs):
            result = matrix.T @ (matrix @ vector)
        return result

    solve(1)
    return solve


def operator(store: str, nodes: int) -> Solve:
    import mmrank

    return _products(mmrank.open(store, memory="512M").to_operator().T)


def graph_mate(file: str, nodes: int) -> Solve:
    from graph_mate import DiGraph, FileFormat, Layout

    graph = DiGraph.load(file, Layout.Unsorted, FileFormat.EdgeList)

    def solve() -> Any:
        # It is float32, so it stops at a larger change. It also drops the dangling mass, which scaling makes up for.
        scores = graph.page_rank(max_iterations=200, tolerance=1e-7, damping_factor=DAMPING).scores().astype(float)
        scores.resize(nodes, refcheck=False)
        return scores / scores.sum()

    return solve


def kuzu(file: str, nodes: int) -> Solve:
    """It works from a database on disk, which goes beside the file. Its extension of algorithms comes built in."""
    import tempfile
    from pathlib import Path

    from kuzu import Connection, Database

    folder = tempfile.TemporaryDirectory(dir=Path(file).parent)
    run = Connection(Database(Path(folder.name, "graph"))).execute
    run("CREATE NODE TABLE Node(id INT64 PRIMARY KEY)")
    run("CREATE REL TABLE Link(FROM Node TO Node)")
    run(f"COPY Node FROM (UNWIND range(0, {nodes - 1}) AS id RETURN id)")
    run(f"COPY Link FROM '{file}' (file_format='csv', delim='\t', header=false, auto_detect=false)")

    def solve() -> Any:
        with folder:
            run("CALL project_graph('graph', ['Node'], ['Link'])")
            settings = f"dampingFactor := {DAMPING}, maxIterations := 200, tolerance := {CHANGE:.12f}"
            found = run(f"CALL page_rank('graph', {settings}) RETURN rank ORDER BY node.id").get_as_arrow()
        scores = found["rank"].to_numpy()
        return scores / scores.sum()  # it too drops the dangling mass

    return solve


def igraph(file: str, nodes: int) -> Solve:
    from igraph import Graph

    graph = Graph.Read_Edgelist(file, directed=True)
    graph.add_vertices(nodes - graph.vcount())
    return lambda: graph.pagerank(damping=DAMPING)  # PRPACK, whose tolerance is fixed at 1e-10


def networkit(file: str, nodes: int) -> Solve:
    from networkit import centrality, graphio

    graph = graphio.EdgeListReader("\t", 0, directed=True).read(file)
    graph.addNodes(nodes - graph.numberOfNodes())

    def solve() -> Any:
        ranker = centrality.PageRank(graph, DAMPING, CHANGE, distributeSinks=centrality.SinkHandling.DistributeSinks)
        ranker.norm = centrality.Norm.L1_NORM
        return ranker.run().scores()

    return solve


def approx_betweenness(file: str, nodes: int) -> Solve:
    from networkit import centrality, graphio

    graph = graphio.EdgeListReader("\t", 0, directed=True).read(file)
    return lambda: centrality.ApproxBetweenness(graph, epsilon=ROUGH_BOUND, delta=0.01).run().scores()


PEERS: dict[str, Callable[[str, int], Solve]] = {
    "graph_mate": graph_mate,
    "scipy": scipy,
    "scipy-names": lambda file, nodes: scipy(file, nodes, names=True),
    "svds": svds,
    "eigs": eigs,
    "products": lambda file, nodes: _products(_in_links(file, nodes, names=False)),
    "operator": operator,
    "weak": lambda file, nodes: components(file, nodes, "weak"),
    "strong": lambda file, nodes: components(file, nodes, "strong"),
    "kuzu": kuzu,
    "igraph": igraph,
    "networkit": networkit,
    "ApproxBetweenness": approx_betweenness,
}


def main(name: str, file: str, nodes: str, out: str) -> None:
    class Absent:
        """The peers import these if they can, which a user who only ranks need not pay for."""

        @staticmethod
        def find_spec(module: str, *_: Any) -> None:
            if module in ("matplotlib", "pandas", "networkx"):
                raise ModuleNotFoundError(module)

    sys.meta_path.insert(0, Absent)
    began = time.perf_counter()
    solve = PEERS[name](file, int(nodes))
    loaded = time.perf_counter()
    scores = solve()
    print(json.dumps({"convert_seconds": loaded - began, "solve_seconds": time.perf_counter() - loaded}))
    with open(out, "wb") as saved:
        saved.write(array("d", scores) if isinstance(scores, list) else scores.tobytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
