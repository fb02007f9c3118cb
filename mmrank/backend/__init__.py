"""A backend for NetworkX, which imports this module whenever it is itself imported. So it imports nothing."""


def describe() -> dict[str, object]:
    notes = {
        "pagerank": "Takes NetworkX's own steps. `dangling` must be uniform, or the same as `personalization`.",
        "hits": "Gives the limit from uniform hubs, so `nstart` must be uniform.",
        "in_degree_centrality": "Parallel edges count, as in NetworkX.",
        "katz_centrality": "Takes NetworkX's own steps. For a proven error, use `mmrank.katz`.",
        "eigenvector_centrality": "Takes NetworkX's own steps. `mmrank.eigenvector` needs far fewer.",
        "harmonic_centrality": "Is always exact. `distance` and `sources` must not be given.",
        "betweenness_centrality": "Is always exact. `k`, `weight` and `endpoints` must not be given.",
        "core_number": "In a directed graph, no two nodes may link to each other.",
    }
    return {
        "backend_name": "mmrank",
        "project": "mmrank",
        "package": "mmrank",
        "short_summary": "Link analysis with compiled kernels. Weights must be finite and not negative.",
        "functions": {name: {"additional_docs": note} for name, note in notes.items()},
    }
