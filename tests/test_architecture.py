import ast
import graphlib
import re
from typing import get_args

import pytest
from support import ROOT

from mmrank.options.reading import InputFormat
from mmrank.rank.table import ALGORITHMS, all_rankings
from mmrank.read import formats

PACKAGE = ROOT / "mmrank"
FILES = sorted(PACKAGE.rglob("*.py"))
# From the top down. A place imports only from the rows below its own. "" is the modules that lie in the folder itself.
LAYERS = {
    "mmrank": [
        "backend",
        "api cli",
        "jobs",
        "cluster",
        "rank",
        "traversal",
        "sweep results",
        "read assemble output",
        "store",
        "arrays",
        "native",
        "runtime",
        "options",
        "",
    ],
    "mmrank.jobs": ["analysis", "updating", "ranking", "building", ""],
    "mmrank.read": ["", "formats", "documents", "sniff", "tables", "text", "rows", "files"],
}
# Layers alone would allow these.
KEPT_APART = [("read", "store"), ("rank", "read"), ("sweep", "read"), ("api", "assemble"), ("cli", "assemble")]
ENTRY_POINTS = [PACKAGE / "__init__.py", PACKAGE / "__main__.py"]


def imports_of(file):
    """Those inside functions too, and modules that are named in a call of `import_module`."""
    yield from re.findall(r'import_module\("(mmrank[\w.]*)"', file.read_text())
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def folder_of(package):
    return ROOT.joinpath(*package.split("."))


def links_within(package):
    """Each import between two places of a package, after the file that makes it."""

    def place(name):
        return name if (folder_of(package) / name).is_dir() else ""

    for file in set(folder_of(package).rglob("*.py")) - set(ENTRY_POINTS):
        here = place(file.relative_to(folder_of(package)).parts[0])
        for name in imports_of(file):
            if name.startswith(f"{package}.") and (there := place(name[len(package) + 1 :].split(".")[0])) != here:
                yield file, here, there


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_down(package):
    depth = {place: number for number, row in enumerate(LAYERS[package]) for place in row.split(" ")}
    for file, here, there in links_within(package):
        assert depth[here] < depth[there], (file, there)
        assert (here, there) not in KEPT_APART, file


@pytest.mark.parametrize("package", LAYERS)
def test_few_modules_lie_loose_and_every_place_is_described(package):
    assert len(list(folder_of(package).glob("[!_]*.py"))) <= 7
    page = (ROOT / "docs/architecture.md").read_text()
    for init in folder_of(package).glob("*/__init__.py"):
        assert f"`{init.parent.name}/`" in page


@pytest.mark.parametrize("sign", ["sys.platform", "fcntl", "madvise(", "os.pwrite"])
def test_system_specific_calls_are_in_one_package(sign):
    assert {file.parent.name for file in FILES if sign in file.read_text()} == {"system"}


def module_of(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def test_no_modules_import_each_other_in_a_circle():
    modules = {module_of(file): file for file in FILES if file not in ENTRY_POINTS}
    imported = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports_of(file)} & set(modules)
        for module, file in modules.items()
    }
    graphlib.TopologicalSorter({module: others - {module} for module, others in imported.items()}).prepare()


@pytest.mark.parametrize("folder", ["sweep", "traversal", "results", "cluster", "jobs", "cli", "output"])
def test_only_the_table_names_the_algorithms(folder):
    """PageRank is exempt, for the features that only it has."""
    names = "|".join({*ALGORITHMS, *all_rankings()} - {"pagerank"})
    for file in (PACKAGE / folder).rglob("*.[pcjh][yst]*"):
        if file.suffix != ".pyc":
            assert not re.search(rf"\b({names})\b", file.read_text(), re.IGNORECASE), file


def test_every_format_that_can_be_asked_for_has_a_reader():
    assert all(callable(formats.module_for(name).sniff) for name in get_args(InputFormat))
