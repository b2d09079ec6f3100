"""Runs one member of the consumer group, until SIGTERM or Ctrl-C.

Start more with the same settings to share the partitions.
"""

import argparse
import logging
from contextlib import suppress

from steadyset import logs
from steadyset.lifecycle import Lifecycle
from steadyset.settings.model import Settings

SETTINGS = ("summary", "pipeline", "worker", "fields")

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none but the settings."""


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    lifecycle = Lifecycle()
    lifecycle.stop_on_signals()
    logs.configure(settings.log_level, settings.log_format)

    from steadyset.assembly import worker_recipe
    from steadyset.kafka.cluster import AbandonedError
    from steadyset.kafka.worker import Worker

    with suppress(AbandonedError):
        Worker(settings, worker_recipe(settings), lifecycle).run()
    log.info("stopped")
    return 0
