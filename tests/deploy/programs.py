"""helm and promtool, for tests that skip loudly without them."""

import functools
import os
import subprocess

import pytest

from tools import deploy_tools

# The first test may have to wait for Helm's build.
patient = pytest.mark.timeout(1200)


@functools.cache
def _find(name):
    try:
        return getattr(deploy_tools, name)()
    except deploy_tools.UnavailableError as error:
        return error


def run(name, *arguments, stdin=""):
    if isinstance(program := _find(name), Exception):
        if os.environ.get("CI", "").lower() in ("true", "1"):
            pytest.fail(f"CI must run {name}: {program}", pytrace=False)
        pytest.skip(f"NO {name.upper()}, SO NOT TESTED: {program}")
    return subprocess.run([program, *arguments], input=stdin, capture_output=True, text=True)


def output(name, *arguments, stdin=""):
    result = run(name, *arguments, stdin=stdin)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
