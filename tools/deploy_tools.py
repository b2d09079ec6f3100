"""Finds helm and promtool for the chart's tests, or gets them once into the user's cache."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

HELM_VERSION = "v4.3.2"
_PROMTOOL_PACKAGES = "^(promtool|prometheus)$"  # newer releases have split it from the server


class UnavailableError(Exception):
    pass


def helm() -> Path:
    if (found := shutil.which("helm")) and _run(found, "version", "--short").startswith("v4."):
        return Path(found)
    return _cached(f"helm-{HELM_VERSION}", _build_helm)


def promtool() -> Path:
    found = shutil.which("promtool")
    return Path(found) if found else _cached("promtool", _unpack_promtool)


def _build_helm(scratch: Path) -> Path:
    # Unoptimised, as building takes far longer than the tests that run it.
    flags = ("-gcflags=all=-N -l -dwarf=false", "-ldflags=-s -w")
    env = os.environ | {"GOBIN": str(scratch), "CGO_ENABLED": "0"}
    _run("go", "install", *flags, f"helm.sh/helm/v4/cmd/helm@{HELM_VERSION}", cwd=scratch, env=env)
    return scratch / "helm"


def _unpack_promtool(scratch: Path) -> Path:
    """From the system's package. Unpacking it needs no root, and starts no service."""
    options: tuple[str, ...] = ()
    if not (offered := _run("apt-cache", "search", "--names-only", _PROMTOOL_PACKAGES)):  # a new machine has no lists
        (scratch / "lists" / "partial").mkdir(parents=True)
        options = ("-o", f"Dir::State::Lists={scratch / 'lists'}", "-o", f"Dir::Cache={scratch}")
        _run("apt-get", *options, "update")
        offered = _run("apt-cache", *options, "search", "--names-only", _PROMTOOL_PACKAGES)
    _run("apt-get", *options, "download", "promtool" if "promtool - " in offered else "prometheus", cwd=scratch)
    _run("dpkg", "-x", next(scratch.glob("*.deb")), scratch / "root")
    return scratch / "root" / "usr" / "bin" / "promtool"


def _cached(name: str, get: Callable[[Path], Path]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "steadyset"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache / name).exists():
            with tempfile.TemporaryDirectory(dir=cache) as scratch:
                get(Path(scratch)).rename(cache / name)
    return cache / name


def _run(*command: str | Path, **options) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout
    except FileNotFoundError:
        raise UnavailableError(f"it is not on PATH, nor is {command[0]}, to get it with") from None
    except subprocess.CalledProcessError as error:
        raise UnavailableError(f"{command[0]} failed: {error.stderr.strip()[-500:]}") from None


if __name__ == "__main__":
    for tool in (promtool, helm):
        try:
            tool()
        except UnavailableError as error:
            print(f"no {tool.__name__}: {error}", file=sys.stderr)
