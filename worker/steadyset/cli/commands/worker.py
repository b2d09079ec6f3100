"""Runs one member of the consumer group, until SIGTERM or Ctrl-C.

Start more with the same settings to share the partitions.
"""

import argparse
import logging
from contextlib import suppress

from steadyset.cli.service import begin, start_service
from steadyset.settings.model import Settings

SETTINGS = ("summary", "pipeline", "worker", "process", "source", "fields")

log = logging.getLogger(__name__)


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    lifecycle = begin(settings)
    recipe, metrics = start_service(settings, lifecycle)

    from steadyset.kafka.client.cluster import AbandonedError
    from steadyset.kafka.worker.worker import Worker

    with suppress(AbandonedError):
        Worker(settings, recipe, lifecycle, metrics).run()
    log.info("stopped")
    return 0
