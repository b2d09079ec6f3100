"""The memory that `summarize` takes on large files, in each format."""

import io
import json
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path

import msgpack
import numpy as np

from benchmarks.bench import Bench
from benchmarks.timed_worker import peak_megabytes
from steadyset.cli.main import main

EMBEDDINGS, DIMENSIONS, PLACES = 340_000, 768, 300_000


def _embeddings(rows: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((rows, DIMENSIONS), dtype=np.float32)


def _parquet(path: Path, rows: int) -> None:
    """In one row group, as pandas writes it."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    vectors = pa.FixedSizeListArray.from_arrays(pa.array(_embeddings(rows).ravel()), DIMENSIONS)
    pq.write_table(pa.table({"vector": vectors}), path, row_group_size=rows, use_dictionary=False)


def _npy(path: Path, rows: int) -> None:
    with path.open("wb") as file:
        np.save(file, _embeddings(rows))


def _places(rows: int) -> list[list[float]]:
    return list(np.random.default_rng(0).uniform(-80, 80, (rows, 2)).tolist())


def _geojson(path: Path, rows: int) -> None:
    features = [{"type": "Feature", "geometry": {"type": "Point", "coordinates": place}} for place in _places(rows)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def _msgpack(path: Path, rows: int) -> None:
    path.write_bytes(b"".join(msgpack.packb({"vector": place}) for place in _places(rows)))


def _csv(path: Path, rows: int) -> None:
    np.savetxt(path, _places(rows), delimiter=",")


FORMATS: dict[str, tuple[Callable[[Path, int], None], int, list[str]]] = {
    "Parquet": (_parquet, EMBEDDINGS, []),
    ".npy": (_npy, EMBEDDINGS, []),
    "GeoJSON": (_geojson, PLACES, ["--vector-field=geometry"]),
    "msgpack": (_msgpack, PLACES, []),
    "CSV": (_csv, PLACES, []),
}


def large_files(bench: Bench) -> None:
    for name, (write, rows, flags) in FORMATS.items():
        peaks = []
        with tempfile.TemporaryDirectory() as folder:
            for count in (rows // 10, rows):
                write(path := Path(folder, "rows"), count)
                peaks.append(bench.run("files", words=[str(path), *flags])["peak_megabytes"])
            detail = f"{peaks[1]:.0f} MiB for {path.stat().st_size / 1e6:,.0f} MB, against {peaks[0]:.0f}"
        bench.report(f"{name}: peak memory at ten times the rows", peaks[1] / peaks[0], detail, most=1.15)
        if name == "Parquet":
            bench.report("Parquet: peak memory for 1 GB, in MiB", peaks[1], most=500)


if __name__ == "__main__":
    with redirect_stdout(io.StringIO()):
        status = main(["summarize", "--objective=log-det", "--bandwidth=30", *json.loads(sys.argv[1])["words"]])
    print(json.dumps({"peak_megabytes": peak_megabytes()}))
    sys.exit(status)
