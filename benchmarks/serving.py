"""`steadyset serve`: requests, many streams and many summaries. The clients run here, and the server in its process."""

import asyncio
import itertools
import json
import random
import re
import resource
import statistics
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import uvloop
from confluent_kafka import Producer

from benchmarks.bench import PARTITIONS, Bench, Result
from steadyset.kafka.client import topics
from steadyset.kafka.tools.publisher import Publisher
from steadyset.records.codec import ENCODERS
from steadyset.records.outputs import Change, Snapshot, change_fields, snapshot_fields
from steadyset.service.listening import listen
from steadyset.settings.model import PipelineSettings, Settings

STREAMS = KEYS = 1_000
MANY_KEYS = 1_000_000
_CONNECTIONS, _REQUESTS, _COMMITS = 32, 50_000, 200
_encode = ENCODERS["msgpack"]


@dataclass(frozen=True)
class Served:
    topics: topics.Topics
    port: int
    pid: int
    load_seconds: float

    def peak_megabytes(self) -> float:
        return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0]) / 1024


def key(number: int) -> bytes:
    return b"user-%07d" % number


@contextmanager
def served(bench: Bench, count: int) -> Iterator[Served]:
    """Each summary has 20 ids of 36 characters, as UUIDs do."""
    name, rng = f"run-{uuid.uuid4().hex[:8]}", random.Random(0)
    names = topics.Topics.of(PipelineSettings(name=name))
    for topic in (names.changes, names.summaries):
        topics.create(bench.cluster, topic, PARTITIONS)
    publisher, ids = Publisher(bench.cluster, names.summaries), [str(uuid.uuid4()) for _ in range(100_000)]
    for number in rng.sample(range(count), count):
        summary = Snapshot(seq=1, offset=0, members=rng.sample(ids, 20), value=rng.random())
        publisher.send(key(number), _encode(snapshot_fields(summary)), partition=number % PARTITIONS)
    publisher.flush()
    with listen("127.0.0.1", 0) as listener:
        port = listener.getsockname()[1]
    began, server = (
        time.monotonic(),
        bench.start_command("serve", {"name": name, "http-port": port, "log-level": "error"}),
    )
    try:
        while not _is_ready(port):
            if server.poll() is not None:
                raise SystemExit("the server has stopped")
            time.sleep(0.1)
        yield Served(names, port, server.pid, time.monotonic() - began)
    finally:
        server.kill()
        bench.discard(name)


def _is_ready(port: int) -> bool:
    with suppress(OSError), closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/readyz")
        return connection.getresponse().status == 200
    return False


def _get(path: bytes) -> bytes:
    return b"GET %b HTTP/1.1\r\nHost: localhost\r\n\r\n" % path


def _timed(port: int, path: Callable[[], bytes], count: int, connections: int) -> Result:
    requests = iter([_get(path()) for _ in range(count)])

    async def ask() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        for request in requests:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            if not head.startswith(b"HTTP/1.1 200"):
                raise SystemExit(f"{request!r} got {head!r}")
            await reader.readexactly(int(head.partition(b"content-length: ")[2].partition(b"\r")[0]))
        writer.close()

    async def run() -> Result:
        began, spent = time.monotonic(), time.process_time()
        await asyncio.gather(*(ask() for _ in range(connections)))
        return {"seconds": time.monotonic() - began, "client_seconds": time.process_time() - spent}

    return uvloop.run(run())


def requests(bench: Bench) -> None:
    with served(bench, KEYS) as server:
        timed = partial(_timed, server.port, count=_REQUESTS, connections=_CONNECTIONS)
        runs = bench.medians(
            summary=partial(timed, lambda: b"/summaries/" + key(random.randrange(KEYS))),
            constant=partial(timed, lambda: b"/healthz"),
        )
    detail = " against ".join(f"{_REQUESTS / run['seconds']:,.0f}" for run in runs.values())
    detail += (
        f" a second; the client was busy for {runs['constant']['client_seconds'] / runs['constant']['seconds']:.0%}"
    )
    ratio = runs["constant"]["seconds"] / runs["summary"]["seconds"]
    bench.report("GET /summaries/{key} / a route that returns a constant", ratio, detail, least=0.7)


def many_summaries(bench: Bench) -> None:
    with served(bench, KEYS) as few, served(bench, MANY_KEYS) as many:

        def pages(server: Served, count: int) -> Result:
            return _timed(server.port, lambda: b"/summaries?after=" + key(random.randrange(count - 100)), 3_000, 1)

        runs = bench.medians(many=partial(pages, many, MANY_KEYS), few=partial(pages, few, KEYS))
        detail = f"the whole resident set; ready after {many.load_seconds:.0f} s; {few.peak_megabytes():.0f} with 1,000"
        bench.report("a server with 1,000,000 summaries: MiB at the peak", many.peak_megabytes(), detail, most=1536)
    detail = " against ".join(f"{run['seconds'] / 3:.2f} ms" for run in runs.values())
    ratio = runs["many"]["seconds"] / runs["few"]["seconds"]
    bench.report("time for a page of 100, with 1,000,000 keys / with 1,000", ratio, detail, most=2)


def many_streams(bench: Bench) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    interval = Settings().commit_interval
    for title, followed, per_commit in (("10 keys each", 10, 100), ("all keys", KEYS, 10)):
        runs = [_follow(bench, followed, per_commit, interval) for _ in range(bench.repeats)]
        bench.report(
            f"1,000 streams of {title}: streams that missed or repeated a change", sum(r["wrong"] for r in runs)
        )
        bench.missed += any(run["wrong"] for run in runs)
        p99, median = (statistics.median(run[name] for run in runs) for name in ("p99", "median"))
        detail = (
            f"p99 {p99 * 1000:.0f} ms, median {median * 1000:.0f} ms; {per_commit / interval:,.0f} changes a second"
        )
        detail += f", {runs[0]['delivered']:,} delivered in a run"
        bench.report("their p99 from commit to client / the commit interval", p99 / interval, detail, most=2)


class _Recorder(asyncio.Protocol):
    """It only notes what came when, so that parsing takes nothing from the server."""

    def __init__(self) -> None:
        self.parts: list[tuple[float, bytes]] = []

    def data_received(self, data: bytes) -> None:
        self.parts.append((time.monotonic(), data))

    def changes(self) -> Iterator[tuple[float, int]]:
        rest = b""
        for moment, data in self.parts:
            whole, _, rest = (rest + data).rpartition(b"\n\n")
            for offset in re.findall(rb'event: change\ndata: [^\n]*?"offset":(\d+)', whole):
                yield moment, int(offset)


def _changed_keys(per_commit: int) -> list[int]:
    return random.Random(1).choices(range(KEYS), k=_COMMITS * per_commit)


def _follow(bench: Bench, followed: int, per_commit: int, interval: float) -> Result:
    rng = random.Random(0)
    chosen = [set(rng.sample(range(KEYS), followed)) for _ in range(STREAMS)]
    changed = _changed_keys(per_commit)
    recorders = [_Recorder() for _ in chosen]

    async def run(server: Served) -> list[float]:
        links = []
        for numbers, recorder in zip(chosen, recorders, strict=True):
            link, _ = await asyncio.get_running_loop().create_connection(
                lambda it=recorder: it, "127.0.0.1", server.port
            )
            query = b"&".join(b"key=" + key(number) for number in numbers) if followed < KEYS else b""
            link.write(_get(b"/changes?" + query))
            links.append(link)
        for numbers, recorder in zip(chosen, recorders, strict=True):
            while key(max(numbers)) not in b"".join(data for _, data in recorder.parts):
                await asyncio.sleep(0.1)
            recorder.parts.clear()
        job = {"topic": server.topics.changes, "per_commit": per_commit, "interval": interval}
        commits = (await asyncio.to_thread(bench.run, "serving", **job))["commits"]
        await asyncio.sleep(2)
        for link in links:
            link.close()
        return commits

    with served(bench, KEYS) as server:
        commits = uvloop.run(run(server))
    delays, wrong = [], 0
    for numbers, recorder in zip(chosen, recorders, strict=True):
        got = list(recorder.changes())
        delays += [moment - commits[offset // per_commit] for moment, offset in got]
        due = sorted((offset for offset, number in enumerate(changed) if number in numbers), key=changed.__getitem__)
        wrong += sorted((offset for _, offset in got), key=changed.__getitem__) != due
    return {"p99": np.percentile(delays, 99), "median": np.median(delays), "wrong": wrong, "delivered": len(delays)}


def _commit(job: dict) -> Result:
    """In place of a worker, so that the time of each commit is known. It counts from before the commit is asked for."""
    producer = Producer(
        {"bootstrap.servers": job["bootstrap"], "transactional.id": job["topic"], "retry.backoff.ms": 10}
    )
    producer.init_transactions(60)
    producer.list_topics(job["topic"], 10)
    seqs, commits, began = [itertools.count(2) for _ in range(KEYS)], [], time.monotonic()
    changed = _changed_keys(job["per_commit"])
    for start in range(0, len(changed), job["per_commit"]):
        time.sleep(max(began + len(commits) * job["interval"] - time.monotonic(), 0))
        producer.begin_transaction()
        for offset, number in enumerate(changed[start : start + job["per_commit"]], start):
            change = Change(seq=next(seqs[number]), offset=offset, add=[str(uuid.uuid4())], remove=[], value=1.0)
            producer.produce(job["topic"], _encode(change_fields(change)), key(number), number % PARTITIONS)
        commits.append(time.monotonic())
        producer.commit_transaction(60)
    return {"commits": commits}


if __name__ == "__main__":
    print(json.dumps(_commit(json.loads(sys.argv[1]))))
