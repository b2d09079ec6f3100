"""A carousel per MovieLens user: Steadyset against pyversity, which re-ranks from scratch after each rating."""

import argparse
import json
import os
import subprocess
from pathlib import Path

from benchmarks.bench import ROOT, Result, peer_python, result_of

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Idle BLAS threads spin, which would count against pyversity's CPU time."""
FILES = ("ratings.csv", "movies.csv", "embeddings.npy")
FORMATS = {
    "rating": ".3f",
    "distance": ".3f",
    "nearest": ".3f",
    "log-det": ".2f",
    "genres": ".1f",
    "changed": ".3f",
    "most": ".0f",
}


def print_table(result: Result) -> None:
    bands = ", ".join(f"{count:,} at {band}" for band, count in result["bands"].items())
    print(f"{sum(result['bands'].values()):,} events after a list is full; by length of history, {bands}.")
    print(f"The longest history has {result['longest']:,} ratings.\n")
    heads = ["method", *FORMATS, "µs", *(f"µs, {band}" for band in result["bands"])]
    print(f"| {' | '.join(heads)} |\n|{' --- |' * len(heads)}")
    for name, row in result["rows"].items():
        figures = [format(row[measure], shape) for measure, shape in FORMATS.items()]
        times = ["" if time is None else f"{time:,.0f}" for time in row["microseconds"]]
        print(f"| {' | '.join([name, *figures, *times])} |")


def print_titles(result: Result) -> None:
    for name, titles in result["titles"].items():
        print(f"\n{name}:", *titles, sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.rerankers", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help=f"holds movielens/ with {', '.join(FILES)}")
    parser.add_argument("--users", type=int, default=60, help="how many users to sample")
    parser.add_argument("--seed", type=int, default=0, help="of the sample, and of the random pick")
    parser.add_argument("--bandwidth", type=float, default=1.0, help="of log-det")
    parser.add_argument("--titles", type=int, metavar="USER", help="print this user's last lists, and no table")
    arguments = parser.parse_args()
    folder = arguments.data.resolve() / "movielens"
    if missing := [name for name in FILES if not (folder / name).exists()]:
        parser.error(f"{folder} lacks {', '.join(missing)}; docs/rerankers.md describes the data")
    if arguments.users < 1 or arguments.seed < 0 or arguments.bandwidth <= 0:
        parser.error("--users and --bandwidth must be positive, and --seed must not be negative")
    job = json.dumps(vars(arguments) | {"data": str(folder)})
    command = [peer_python("pyversity"), "-m", "benchmarks.peers.carousels", job]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT, env=os.environ | ONE_THREAD)
    (print_table if arguments.titles is None else print_titles)(result_of(process))


if __name__ == "__main__":
    main()
