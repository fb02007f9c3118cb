"""The released interface. Programs depend on it, so these lists may grow but never lose or change an entry."""

import inspect
from operator import attrgetter

import pytest

import mmrank
from mmrank.cli.commands import every_command
from mmrank.options.declaration import settings_of
from mmrank.rank.table import ALGORITHMS, algorithm_named

SOLVING = (
    "tol=1e-08 max_iterations=1000 start='uniform' iterations=None stop=None trace=None allow_unconverged=False "
    "memory=None threads=None tmp=None cluster=None progress=False reverse=False only=None reading"
)
ITERATING = (
    "tol=1e-08 max_iterations=1000 allow_unconverged=False memory=None threads=None tmp=None cluster=None "
    "progress=False reverse=False only=None reading"
)
READING = (
    "format=None table=None source=None target=None weight=None where=None delimiter=None encoding=None "
    "header=None skip_rows=0 quotes=None comments=None decimal=None undirected=False self_loops='keep' "
    "duplicates='merge' nodes=None label=None base=None on_bad_row='error' ignore_counts=False "
    "memory=None threads=None tmp=None progress=False ids='auto' bipartite=False strict=False max_shrink=None "
    "directed=False date_format=None"
)
SEEDED = "unknown_seeds='error' local=False epsilon=None"
# Those before a star may be given by position.
SIGNATURES = {
    "convert": "edges store=None * reuse=False overwrite=False keep=None match=None group=None group_by=None "
    f"around=None hops=None group_column=None largest=None {READING}",
    "update": f"store * add=None remove=None remove_nodes=None drop_isolated=False again=False output=None "
    f"batch=None only_new=False dry_run=False backup=None overwrite=False min_rows=0 max_growth=None {READING}",
    "open": "store * memory=None threads=None tmp=None",
    "pagerank": f"graph * damping=0.85 seeds=None dangling='teleport' scale='none' exclude=None {SEEDED} {SOLVING}",
    "pagerank_many": "graph seed_sets top=10 exclude=None * damping=0.85 dangling='teleport' scale='none' "
    + f"{SEEDED} {SOLVING.replace('trace=None', '')}",
    "compare": "graph k=(10,20,30) * rankings=None measure='jaccard' keywords",
    "explain": "graph node top=10 * keywords",
    "report": "graph path top=None * rankings=None title=None home=None keywords",
    "table": "graph columns=None * keywords",
    "diff": "old new k=None top=10 * by=None tol=1e-08 fail_below=None memory=None threads=None tmp=None",
    "hits": f"graph * scale='sum' update='sequential' {SOLVING}",
    "indegree": "graph * scale='none' memory=None threads=None tmp=None progress=False reverse=False only=None reading",
    "katz": f"graph * alpha=None scale='none' start=None {ITERATING}",
    "eigenvector": f"graph * scale='l2' {ITERATING}",
    "harmonic": "graph * exact=False registers=None max_iterations=None reverse=False only=None scale='none' "
    "allow_unconverged=False memory=None threads=None tmp=None progress=False reading",
    "betweenness": "graph * tol=None exact=False reverse=False only=None scale='none' memory=None threads=None "
    "tmp=None progress=False reading",
    "coreness": "graph * scale='none' memory=None threads=None tmp=None progress=False reverse=False only=None reading",
    "distance": "graph * seeds reverse=False keywords",
    "components": "graph strong=False * keywords",
    "similarity": "a b k=10 measure='jaccard' *",
    "Graph.to_operator": "self stochastic=False *",
    "Graph.ranking": "self scores *",
    "jaccard": "a b k=10 *",
    "Graph.successors": "self node *",
    "Graph.predecessors": "self node *",
    "Graph.to_scipy": "self * transpose=False stochastic=False",
    "Graph.export": "self path * to=None raw=False",
    "Ranking.top": "self k=10 *",
    "Ranking.to_arrow": "self * top='all'",
    "Ranking.write": "self path * to=None top='all' columns=None digits=6 raw=False",
    "Ranking.to_pandas": "self * top='all'",
    "Ranking.get": "self node default=None *",
    "Ranking.scores_for": "self ids *",
    "Hits.to_pandas": "self * by='authority' keywords",
    "Hits.to_arrow": "self * by='authority' keywords",
    "Hits.write": "self path * by='authority' keywords",
}
MEMBERS = {
    "Graph": "num_nodes num_edges weighted notes ids successors predecessors to_scipy verify export close "
    "to_operator in_degrees out_degrees edge_batches ranking stale",
    "Ranking": "scores top certain keys values items get scores_for to_pandas "
    "to_arrow write iterations error converged facts",
    "Hits": "authority hub to_pandas to_arrow write iterations error converged facts",
}
EXIT_CODES = {
    "Error": 1,
    "ResourceError": 1,
    "UsageError": 2,
    "InputError": 3,
    "StoreError": 3,
    "UnknownNodeError": 3,
    "ConvergenceError": 4,
    "BusyError": 5,
    "GuardError": 6,
}

INPUT = (
    "--from --table --source --target --weight --where --delimiter --encoding --header --no-header --skip-rows "
    "--quotes --no-quotes --comments --decimal --undirected --self-loops --duplicates --nodes --label --base "
    "--on-bad-row --ignore-counts --ids --bipartite --strict --no-weight --directed --date-format"
)
SHAPE = "--keep --match --group --group-by --largest --around --hops --group-column"
GRAPH = f"{INPUT} {SHAPE} --store --max-shrink"
SOLVER = f"{GRAPH} --cluster --tol --max-iterations --allow-unconverged --start"
PAGERANK = f"{SOLVER} --damping --seed --seeds --unknown-seeds --dangling"
STEPS = "--scale --iterations --stop"
OUTPUT = "-o --output --to --columns --digits --raw"
RANKING = "--only --summary --changes --fail-below --k"
FLAGS = {
    "peek": f"{INPUT} --to",
    "convert": f"{INPUT} {SHAPE} -o --output --summary --max-shrink --overwrite",
    "update": f"{INPUT} -o --output --summary --max-shrink --add --remove --remove-nodes --drop-isolated --again "
    "--batch --only-new --dry-run --backup --min-rows --max-growth --overwrite",
    "pagerank": f"{PAGERANK} {STEPS} {OUTPUT} {RANKING} --trace --top --warm --reverse --seed-sets --exclude "
    "--local --epsilon",
    "hits": f"{SOLVER} {STEPS} {OUTPUT} --update --by --trace --reverse --top {RANKING}",
    "katz": f"{SOLVER} {OUTPUT} {RANKING} --alpha --scale --reverse --top --warm",
    "eigenvector": f"{SOLVER.removesuffix('--start')} {OUTPUT} {RANKING} --scale --reverse --top --warm",
    "indegree": f"{GRAPH} {OUTPUT} --reverse --scale --top {RANKING} --cluster",
    "harmonic": f"{GRAPH} {OUTPUT} {RANKING} --reverse --scale --top --cluster --warm "
    "--exact --registers --max-iterations --allow-unconverged",
    "betweenness": f"{GRAPH} {OUTPUT} {RANKING} --reverse --scale --top --cluster --tol --exact",
    "coreness": f"{GRAPH} {OUTPUT} {RANKING} --reverse --scale --top --cluster",
    "distance": f"{GRAPH} {OUTPUT} --seed --seeds --unknown-seeds --reverse --top --summary --cluster",
    "components": f"{GRAPH} {OUTPUT} --strong --members --top --summary --cluster",
    "compare": f"{PAGERANK} {STEPS} {OUTPUT} --k --plot --rankings --measure",
    "diff": f"{OUTPUT} --k --top --by --tol --fail-below",
    "explain": f"{PAGERANK} {OUTPUT} --top --reverse",
    "report": f"{PAGERANK} {STEPS} -o --output --top --rankings --title --home",
    "table": f"{PAGERANK.replace('--start', '')} {OUTPUT} --reverse --only --summary",
    "info": "--to",
    "verify": "",
    "compile": "",
    "export": f"{GRAPH} -o --output --to --raw --cluster",
}


def test_the_public_names():
    functions = {name for name in SIGNATURES if "." not in name}
    assert set(dir(mmrank)) == set(mmrank.__all__) == {"__version__", "InputWarning", *functions, *MEMBERS, *EXIT_CODES}
    for name, members in MEMBERS.items():
        assert {member for member in dir(getattr(mmrank, name)) if member[0] != "_"} == set(members.split())
    for name, code in EXIT_CODES.items():
        assert issubclass(getattr(mmrank, name), mmrank.Error)
        assert getattr(mmrank, name).exit_code == code


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_and_defaults(name):
    parameters = inspect.signature(attrgetter(name)(mmrank)).parameters.values()
    found = [p.name + ("" if p.default is p.empty else f"={p.default!r}".replace(" ", "")) for p in parameters]
    by_position, by_keyword = (part.split() for part in SIGNATURES[name].split("*"))
    assert found[: sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)] == by_position
    assert set(found) == {*by_position, *by_keyword}


def test_commands_and_flags():
    assert set(every_command()) == set(FLAGS)
    for name, command in every_command().items():
        found = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-"}
        assert found == set(f"{FLAGS[name]} --memory --threads --tmp -q --quiet -h --help --help-all".split())


@pytest.mark.parametrize("name", ["convert", "pagerank", "hits", "indegree", "diff", "compare", "explain", "report"])
def test_help_explains_every_keyword(name):
    function = getattr(mmrank, name)
    assert [word for word in inspect.signature(function).parameters if f" {word}: " not in function.__doc__] == []


@pytest.mark.parametrize("algorithm", list(map(algorithm_named, ALGORITHMS)), ids=ALGORITHMS)
def test_each_algorithm_has_a_function_with_the_settings_of_its_entry(algorithm):
    parameters = inspect.signature(getattr(mmrank, algorithm.name)).parameters
    for field, setting in settings_of(algorithm.options):
        if field.name not in ("seed_sets", "exclude") or field.name in parameters:
            assert isinstance(setting.default, str) or parameters[field.name].default == field.default
    assert ("cluster" in parameters) == algorithm.on_cluster
