"""Builds franz-go's `srfake`, a Schema Registry for tests, once into the user's cache."""

import hashlib
import os
from pathlib import Path

from tools.deploy_tools import _cached, _run

MODULE = "github.com/twmb/franz-go/pkg/sr@v1.9.0"
_MAIN = Path(__file__).with_suffix(".go")


def srfake() -> Path:
    digest = hashlib.sha256(MODULE.encode() + _MAIN.read_bytes()).hexdigest()
    return _cached(f"srfake-{digest[:12]}", _build)


def _build(scratch: Path) -> Path:
    (scratch / "main.go").write_bytes(_MAIN.read_bytes())
    env = os.environ | {"CGO_ENABLED": "0", "GOWORK": "off"}
    for command in (("mod", "init", "srfake"), ("get", MODULE), ("build", "-ldflags=-s -w", "-o", "srfake")):
        _run("go", *command, cwd=scratch, env=env)
    return scratch / "srfake"
