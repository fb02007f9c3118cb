"""One node's PageRank, split into the terms of the equation that it solves."""

from collections.abc import Iterator

import numpy as np

from mmrank.jobs.lookup import find_node
from mmrank.jobs.ranking.listing import row_count
from mmrank.jobs.ranking.seeds import seeds_for
from mmrank.jobs.ranking.solving import oriented, report_or_raise, solve
from mmrank.messages import counted, quoted
from mmrank.native import Floats
from mmrank.output.sheet import Columns, Sheet, named, node_kinds, repeated
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.pagerank.plain import PlainSteps
from mmrank.rank.pagerank.walk import Jumps, Walk
from mmrank.results.order import best
from mmrank.results.scores import in_memory
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.store.reader import Store
from mmrank.sweep.sweeper import local_sweeper


def _received(jumps: Jumps, node: int) -> float:
    return jumps.to_all + jumps.to_seeds * float(jumps.seeds.within(node, node + 1).shares.sum())


def explain(store: Store, wanted: object, options: PageRankOptions, top: int | str, budget: Budget) -> Sheet:
    budget = budget.for_nodes(store.nodes)  # even beside a cluster, the parts are worked out here
    node, seeds = find_node(store, wanted, budget), seeds_for(store, options, budget)
    store = oriented(store, options, budget)
    solution = solve(store, options, budget, seeds)
    report_or_raise(solution, options)
    scores = in_memory(solution.scores.pop("score"))
    score = float(scores[node])
    rank = 1 + np.count_nonzero(scores[:node] >= score) + np.count_nonzero(scores[node:] > score)
    with local_sweeper(store, budget) as sweeper:
        walk, plain = Walk(store.nodes, float(options.damping), options.dangling, seeds), PlainSteps(sweeper)
        contribution = scores  # converted in place, to spare a vector
        plain.convert(contribution, to_contribution=True)
        teleport = walk.jumps(1 - walk.damping, 0)
        dangling = walk.jumps(0, plain.dangling_mass(contribution))
        own = 0 if sweeper.graph.out_weights()[node] else dangling.own_share * score
    links, count, linked = zeros(store.nodes, np.float64), 0, 0.0
    links[:] = np.nan
    for _, rows in store.walk.edges(budget.sizes.piece, node, node + 1):
        amounts = options.damping * contribution[rows.columns] * (rows.weights if store.weighted else 1)
        links[rows.columns] = amounts
        count, linked = count + len(amounts), linked + float(amounts.sum())

    def part(name: str, amounts: Floats) -> Columns:
        return {"part": repeated(name, len(amounts)), "contribution": amounts, "share": amounts / (score or 1)}

    def batches() -> Iterator[Columns]:
        yield part("teleport", np.array([_received(teleport, node)]))
        yield part("dangling", np.array([max(_received(dangling, node) - own, 0.0)]))
        rest = linked
        for nodes, names in named(store, best(links, row_count(top, count), budget), budget):
            rest -= float(links[nodes].sum())
            yield {**part("link", links[nodes]), **names}
        if others := count - row_count(top, count):
            yield part(counted(others, "more link"), np.array([max(rest, 0.0)]))

    title = f"{quoted(wanted, 200)} has PageRank {score:.6g}, rank {rank:,} of {store.nodes:,}"
    return Sheet({"part": str, **node_kinds(store), "contribution": float, "share": float}, batches(), title)
