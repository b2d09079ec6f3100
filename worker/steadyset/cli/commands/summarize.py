"""Runs a file through the worker's engine, with no broker, and prints JSON lines."""

import argparse
import sys
from contextlib import ExitStack

from steadyset.cli.file_input import FILE_HELP, FileInput
from steadyset.cli.output import note, print_record
from steadyset.records.outputs import fold_all
from steadyset.settings.model import Settings

SETTINGS = ("summary", "fields", "files")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=FILE_HELP)
    parser.add_argument(
        "--output",
        choices=("summaries", "changes"),
        default="summaries",
        help="each key's final summary (the default), or every change",
    )


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    from steadyset.assembly import offline_recipe
    from steadyset.cli import auto_bandwidth
    from steadyset.offline import changes_of
    from steadyset.study.spool import spooled

    if settings.key_ttl:
        note("key-ttl has no effect here, as a file's rows have no timestamps")
    recipe, streaming = offline_recipe(auto_bandwidth.provisional(settings)), arguments.output == "changes"
    with FileInput(arguments.file, settings, results_on_stdout=streaming) as file, ExitStack() as stack:
        rows = file.rows()
        if auto_bandwidth.is_open(settings, recipe):
            spool = stack.enter_context(spooled(rows, recipe, file.reject))
            recipe, rows = offline_recipe(auto_bandwidth.resolved(settings, spool)), spool.rows()
        changes = changes_of(recipe, rows, file.reject)
        for record in changes if streaming else (summary for _, summary in sorted(fold_all(changes).items())):
            print_record(record, as_json=True)
            if arguments.file == "-":
                sys.stdout.flush()
    return 0
