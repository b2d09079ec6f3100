"""What it costs to change a running pipeline."""

import subprocess
import sys
import time
import uuid
from collections.abc import Iterator

from msgspec.structs import replace

from benchmarks.bench import PARTITIONS, Bench
from benchmarks.workloads import KEYS, MAIN, uber
from steadyset.kafka.client import topics
from steadyset.kafka.client.summaries import read_summaries
from steadyset.kafka.tools.checkpoint_audit import restored_partitions
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records import checkpoints
from steadyset.records.codec import ENCODERS
from steadyset.records.outputs import Snapshot, snapshot_fields
from steadyset.settings.model import PipelineSettings

MANY_KEYS = 100_000


def adoption(bench: Bench) -> None:
    """Each pipeline has really processed 1,000 keys of pickups. Its other keys are copies of those."""
    topic = bench.topic(uber(bench.data, 100 * KEYS))
    live, source = names = [f"run-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    try:
        for name, bandwidth in ((live, 2.0), (source, 0.5)):
            settings = MAIN | {"name": name, "input_topic": topic, "bandwidth": bandwidth}
            _steadyset(bench, "backfill", *(f"--{flag.replace('_', '-')}={value}" for flag, value in settings.items()))
            _multiply(bench, _topics(name))
        before, wanted = _members(bench, live), _members(bench, source)
        began = time.monotonic()
        _steadyset(bench, "adopt", source, f"--name={live}", "--yes")
        seconds = time.monotonic() - began
        if len(wanted) != MANY_KEYS or _members(bench, live) != wanted:
            raise SystemExit("the live pipeline has not got the source's members")
    finally:
        for name in names:
            bench.discard(name)
        topics.delete(bench.cluster, topic)
    differing, full = sum(before[key] != wanted[key] for key in wanted), sum(map(len, wanted.values())) / MANY_KEYS
    detail = f"{differing:,} get other members; {full:.1f} members a key"
    bench.report(f"seconds that `adopt` takes for {MANY_KEYS:,} keys", seconds, detail, most=30)


def _steadyset(bench: Bench, *words: str) -> None:
    command = [sys.executable, "-m", "steadyset", *words, f"--bootstrap={bench.bootstrap}"]
    subprocess.run(command, check=True, stdout=sys.stderr)


def _topics(name: str) -> topics.Topics:
    return topics.Topics.of(PipelineSettings(name=name))


def _summaries(bench: Bench, own: topics.Topics) -> Iterator[tuple[int, Snapshot]]:
    for (partition, _), summary in read_summaries(bench.cluster, own, lambda _: True).drain():
        if isinstance(summary, Snapshot):
            yield partition, summary


def _members(bench: Bench, name: str) -> dict[bytes, set[str]]:
    return {summary.key: set(summary.members) for _, summary in _summaries(bench, _topics(name))}


def _copies(key: bytes) -> Iterator[bytes]:
    """They belong to the same partition."""
    assert KEYS % PARTITIONS == 0
    return (b"key-%d" % number for number in range(int(key.removeprefix(b"key-")) + KEYS, MANY_KEYS, KEYS))


def _multiply(bench: Bench, own: topics.Topics) -> None:
    publisher = Publisher(bench.cluster, own.summaries)
    for partition, summary in _summaries(bench, own):
        value = ENCODERS["msgpack"](snapshot_fields(summary))
        for key in _copies(summary.key):
            publisher.send(key, value, partition=partition)
    publisher.flush()
    publisher = Publisher(bench.cluster, own.checkpoints)
    for partition, restored in restored_partitions(bench.cluster, own.checkpoints):
        records: checkpoints.Records = {}
        marker, digest = restored.marker, restored.marker.digest or 0
        for key in restored.keys:
            body = restored.backend.get(checkpoints.KEY + key)
            for copy in _copies(key):
                digest += checkpoints.write_record(records, checkpoints.KEY + copy, body, marker.version)
        marker = replace(marker, keys=marker.keys + len(records), digest=digest)
        for name, record in (records | {checkpoints.MARKER_KEY: checkpoints.encode_marker(marker)}).items():
            publisher.send(name, record, partition=partition)
    publisher.flush()
