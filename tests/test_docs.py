"""Runs the manual's examples. A `console` block shows commands and their output; a `pycon` block is a doctest."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

from mmrank import limits
from mmrank.cli.commands import every_command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(console|pycon)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
@pytest.mark.unix
def test_examples(page, monkeypatch):
    for folder in ("datasets", "scripts"):
        Path(folder).symlink_to(ROOT / folder)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for kind, text in BLOCK.findall(page.read_text()):
        if kind == "pycon":
            examples = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert not doctest.DocTestRunner().run(examples, clear_globs=False).failed
            names = examples.globs
            continue
        for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n|\n)*)", text, re.MULTILINE):
            done = subprocess.run(command, shell=True, capture_output=True, text=True)
            assert (done.returncode, re.sub("compiling.*\n", "", done.stdout)) == (0, shown), done.stderr


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], page.name


def test_every_option_is_in_the_manual():
    mentioned = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", "".join(page.read_text() for page in PAGES)))
    options = [option.opts for command in every_command().values() for option in command.params]
    assert [names for names in options if names[0].startswith("-") and not mentioned & set(names)] == []


def test_the_manual_gives_the_disk_that_the_code_allows():
    text = " ".join((ROOT / "docs/store.md").read_text().split())
    assert f"{limits.DISK_PER_EDGE} bytes for each row of the input ({limits.DISK_PER_WEIGHTED_EDGE} with" in text
    assert f"{limits.DISK_PER_NODE} bytes a node" in text
