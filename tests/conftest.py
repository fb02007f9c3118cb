import sys
from typing import NamedTuple

import pytest
import servers
from support import TINY

from mmrank.cli.process import run
from mmrank.runtime import addresses, budget

# It imports what Windows lacks.
collect_ignore = ["cli/test_process.py"] if sys.platform == "win32" else []


class Said(NamedTuple):
    code: int
    out: str
    err: str


def pytest_runtest_setup(item):
    is_here = {"linux": sys.platform == "linux", "unix": sys.platform != "win32", "windows": sys.platform == "win32"}
    for system in is_here:
        if item.get_closest_marker(system) and not is_here[system]:
            pytest.skip(f"needs {system.title()}")


def pytest_sessionstart(session):
    """Bring the kernels up to date once, before the workers start."""
    if not hasattr(session.config, "workerinput"):
        assert run(["compile", "--quiet"]) == 0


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
        assert "\ufdd0" not in said.out + said.err, "an option was not spelled"
        return said

    return call


@pytest.fixture
def point_s3_at(monkeypatch):
    monkeypatch.setattr(addresses, "FIRST_PAUSE", 0.001)

    def point(endpoint):
        for name, value in servers.settings_for(endpoint).items():
            monkeypatch.setenv(name, value)

    return point


@pytest.fixture
def site(point_s3_at):
    """It also stands in for an S3 server that misbehaves."""
    with servers.web_server() as started:
        point_s3_at(started.url)
        yield started


@pytest.fixture(scope="session")
def _s3_endpoint(tmp_path_factory):
    with servers.s3_server(tmp_path_factory.mktemp("s3")) as endpoint:
        yield endpoint


@pytest.fixture
def bucket(_s3_endpoint, point_s3_at):
    point_s3_at(_s3_endpoint)
    return servers.Bucket(_s3_endpoint)
