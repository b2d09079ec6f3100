"""Runs the paper's case studies, prints a table for each, and draws the paper's figures.

The settings are the paper's. The exit status is 1 if a result differs from the authors' in DIR/expected.json.
"""

import argparse
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from steadyset.cli.output import note, print_json
from steadyset.cli.stages import stages
from steadyset.errors import SettingsError
from steadyset.settings.model import Settings
from steadyset.study.data_files import CASES, locate

if TYPE_CHECKING:
    from steadyset.study.authors import Expected
    from steadyset.study.comparison import Comparison
    from steadyset.study.stream import Stream

SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", type=Path, required=True, metavar="DIR", help="the data sets, laid out as in docs/reproduction.md")
    names = ", ".join(CASES)
    add("--case", action="append", choices=CASES, metavar="NAME", help=f"only this, of {names}; may be repeated")
    add("--output", type=Path, default="figures", metavar="DIR", help="where the figures go; default: %(default)s")
    add("--json", action="store_true", help="print a JSON line for each row")


def run(settings: Settings, arguments: argparse.Namespace) -> int:
    from steadyset.study.authors import read_expected
    from steadyset.study.cases import load
    from steadyset.study.comparison import compare
    from steadyset.study.table import LEGEND

    cases = list(dict.fromkeys(arguments.case or CASES))
    for case in cases:
        locate(case, arguments.data)  # so that a missing file shows before minutes of work
    expected, agreements = read_expected(arguments.data), []
    if not (plots := find_spec("matplotlib") is not None):
        note("there will be no figures without matplotlib; `pip install matplotlib`")
    for case in cases:
        with stages(f"{case}, ") as stage:
            stage("loading", 1)
            stream = load(case, arguments.data)
            comparison = compare([stream], stage)
        agreements += _print_table(stream, comparison, expected.get(case, {}), as_json=arguments.json)
        for line in comparison.notes:
            note(f"{case}: {line}")
        _print_sampled(stream, as_json=arguments.json)
        if plots:
            _draw(comparison, case, arguments.output)
    note(LEGEND)
    if plots:
        note(f"the figures are in {arguments.output}")
    if agreements:
        note(f"{sum(agreements)} of {len(agreements)} results agree with the authors'")
    else:
        note(f"{arguments.data / 'expected.json'} has no results to check these against")
    return 0 if all(agreements) else 1


def _print_table(
    stream: "Stream", comparison: "Comparison", expected: "dict[str, Expected]", *, as_json: bool
) -> list[bool]:
    from steadyset.study.authors import agrees
    from steadyset.study.table import HEADINGS, aligned, cells_of, fields_of

    rows, agreements = [[*HEADINGS, "authors' value, additions" if expected else ""]], []
    for result in [*comparison.results, *comparison.sweep.values()]:
        fields, verdict = {"case": stream.title} | fields_of(result), ""
        if theirs := expected.get(result.label):
            agreements.append(agrees(result.label, result.trace, theirs))
            fields["authors"] = {"value": theirs.value, "additions": theirs.additions, "agrees": agreements[-1]}
            verdict = f"{theirs.value:,.6g}, {theirs.additions:,}: {'agrees' if agreements[-1] else 'DIFFERS'}"
        rows.append([*cells_of(result), verdict])
        if as_json:
            print_json(fields)
    if not as_json:
        print(f"{stream.title}: {comparison.events:,} events, k = {stream.settings.k}\n{aligned(rows)}\n", flush=True)
    return agreements


def _print_sampled(stream: "Stream", *, as_json: bool) -> None:
    from steadyset.study.cases import BANDWIDTHS
    from steadyset.study.sampled import SAMPLED_CASES, sampled_against_full
    from steadyset.study.table import aligned

    if (data := SAMPLED_CASES.get(stream.title)) is None:
        return
    case, rows = f"{data}-facility-location", [["bandwidth", "final value", "of greedy at the end", "additions"]]
    for source, bandwidth in (("the authors'", BANDWIDTHS[data]), ("auto", None)):
        with stages(f"{case}, ") as stage:
            row = sampled_against_full(stream, stage("sampled reference", len(stream.events)), bandwidth)
        numbers = f"{row['value']:,.6g}", f"{row['of_greedy']:.3f}", f"{row['additions']:,}"
        rows.append([f"{row['bandwidth']:.3g} km, {source}", *numbers])
        if as_json:
            print_json({"case": case, "algorithm": "steady --reference sample"} | row)
    if not as_json:
        print(f"{case}: steady --reference sample, valued on all points\n{aligned(rows)}\n", flush=True)


def _draw(comparison: "Comparison", case: str, folder: Path) -> None:
    from steadyset.study.figures import curves

    try:
        folder.mkdir(parents=True, exist_ok=True)
        curves(comparison, case).savefig(folder / f"{case}.png", dpi=100)
    except OSError as error:
        raise SettingsError(f"cannot write to {folder} ({error.strerror}); give another --output") from None
