"""Serves a pipeline's summaries and their changes over HTTP, with a page for people, until SIGTERM or Ctrl-C."""

import argparse
import importlib.util
import logging

from steadyset.cli.service import begin, relax_collector
from steadyset.errors import SettingsError
from steadyset.settings.model import Settings

SETTINGS = ("pipeline", "process", "server")
PACKAGES = ("httptools", "sortedcontainers", "starlette", "uvicorn", "uvloop")

log = logging.getLogger(__name__)


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    if not all(map(importlib.util.find_spec, PACKAGES)):
        raise SettingsError("the server needs its extra: `pip install '.[serve]'` in a checkout")
    lifecycle = begin(settings)

    from steadyset.server.running import run_server

    relax_collector()
    run_server(settings, lifecycle)
    log.info("stopped")
    return 0
