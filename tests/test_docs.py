"""The docs' examples run, and give the output that they show."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import steadyset.library
from tests.support.pipeline import ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def pages_with(text):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if text in page.read_text()], ids=lambda page: page.name
    )


@pages_with("```pycon")
def test_python_examples(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, optionflags=doctest.ELLIPSIS)
    assert (failed, attempted > 0) == (0, True)


def test_the_librarys_own_example():
    assert doctest.testmod(steadyset.library) == (0, 3)


@pages_with("```console")
def test_shell_examples(page, tmp_path):
    """`console` blocks need no broker, and show their output. `sh` blocks show commands only."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    env = environment({"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"})
    for block in re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL):
        for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
            command, _, shown = example.partition("\n")
            result = subprocess.run(["bash", "-c", command], cwd=tmp_path, env=env, capture_output=True, text=True)
            assert result.returncode == 0, result.stderr
            assert doctest.OutputChecker().check_output(shown, result.stderr + result.stdout, doctest.ELLIPSIS), (
                result.stderr + result.stdout
            )
