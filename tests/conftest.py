import importlib
import pkgutil
import sys
from typing import NamedTuple

import pytest
from support import TINY

import mmrank
from mmrank.cli.process import run
from mmrank.native import cache
from mmrank.runtime import budget


class Said(NamedTuple):
    code: int
    out: str
    err: str


def pytest_sessionstart(session):
    """Compile once, on every core, before the workers start and would each do so."""
    if not hasattr(session.config, "workerinput"):
        for module in pkgutil.walk_packages(mmrank.__path__, "mmrank."):
            if not module.name.startswith("mmrank.native."):
                importlib.import_module(module.name)
        cache.compile_missing(list(sys.modules))


@pytest.fixture(autouse=True)
def _in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tiny(monkeypatch):
    """Buffers so small that a graph of a few hundred edges crosses every boundary."""
    monkeypatch.setattr(budget, "SIZES", TINY)


@pytest.fixture(params=["usual buffers", "tiny buffers"])
def any_buffers(request):
    if request.param == "tiny buffers":
        request.getfixturevalue("tiny")


@pytest.fixture
def cli(capfd):
    """Runs a command line in this process. Its exit code must be `code`, unless that is None."""

    def call(line, *more, code=0):
        capfd.readouterr()
        said = Said(run([*line.split(), *map(str, more)]), *capfd.readouterr())
        assert code in (None, said.code), said.err
        return said

    return call
