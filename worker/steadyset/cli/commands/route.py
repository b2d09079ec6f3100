"""Reads --source-topic and writes its records to the pipeline's input as standard events, exactly once.

With --key-field, that field becomes their key. It runs until SIGTERM or Ctrl-C; start more to share the partitions.
"""

import argparse
import logging
from contextlib import suppress

from steadyset.cli.service import begin, open_endpoints
from steadyset.errors import SettingsError
from steadyset.settings.model import Settings
from steadyset.settings.unused import unused_on_records

SETTINGS = ("pipeline", "source", "fields", "worker", "process")

log = logging.getLogger(__name__)


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    if settings.source_topic is None:
        raise SettingsError("give the topic to read as --source-topic; `steadyset preview` tries the settings on it")
    lifecycle = begin(settings)

    from steadyset.kafka.client.cluster import AbandonedError
    from steadyset.kafka.worker.router import Router

    for warning in unused_on_records(settings):
        log.warning("%s", warning)
    metrics = open_endpoints(settings, lifecycle)
    with suppress(AbandonedError):
        Router(settings, settings.source_topic, lifecycle, metrics).run()
    log.info("stopped")
    return 0
