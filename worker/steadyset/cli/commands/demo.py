"""Streams 28,000 real airports through a real Kafka and two workers, kills one of them, and checks the result."""

import argparse
import importlib.util
import signal
from pathlib import Path

from steadyset.cli.commands.broker import given_address
from steadyset.cli.commands.serve import PACKAGES
from steadyset.cli.output import note
from steadyset.errors import SettingsError
from steadyset.settings.model import Settings

SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --bootstrap, it uses that broker, under a name of its own, and deletes its topics after."
    parser.add_argument("--picture", type=Path, default=Path("steadyset-demo.png"), metavar="FILE.png")
    parser.add_argument(
        "--serve",
        action="store_true",
        help="instead, keep the airports coming until Ctrl-C, and show the summaries on a page, at --http-port",
    )


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    if not all(map(importlib.util.find_spec, ("airportsdata", *(PACKAGES if arguments.serve else ["matplotlib"])))):
        raise SettingsError("the demo needs its extra: `pip install '.[demo]'` in a checkout, or `make demo`")
    if not arguments.picture.parent.is_dir():
        raise SettingsError(f"there is no folder {arguments.picture.parent} for the picture; give another --picture")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if arguments.serve:
            from steadyset.demo.serving import serve_demo

            serve_demo(settings, given_address(settings))

        from steadyset.demo.story import run_demo

        return 0 if run_demo(settings, given_address(settings), arguments.picture) else 1
    except KeyboardInterrupt:
        note("interrupted; all that the demo started has been stopped")
        raise
