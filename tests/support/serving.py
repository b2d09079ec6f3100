"""A server as a process, its clients, and an author of just the changes that a test wants."""

import json
import re
import socket
from contextlib import contextmanager
from urllib.parse import quote, unquote_to_bytes

import httpx
from confluent_kafka import Producer

from steadyset.kafka.client.disposal import destroy_in_background
from steadyset.records.codec import ENCODERS
from steadyset.records.outputs import CLOSED_AT_HEADER, Change, change_fields, fold, snapshot_fields
from tests.support.pipeline import wait_for


class Author:
    def __init__(self, pipeline):
        self.pipeline, self.summaries, self._offset = pipeline, {}, 0
        self._producer = Producer(pipeline.client | {"transactional.id": pipeline.name})
        destroy_in_background(self._producer, self)
        self._producer.init_transactions(60)
        self._open = False

    def change(self, key, add=(), remove=(), **fields):
        """Commits it, unless inside `together`."""
        before, self._offset = self.summaries.pop(key, None), self._offset + 1
        fields = {"seq": before.seq + 1 if before else 1, "value": float(self._offset)} | fields
        change = Change(key=key, offset=self._offset, add=list(add), remove=list(remove), **fields)
        if after := fold(before, change):
            self.summaries[key] = after
        encode, partition = ENCODERS["msgpack"], sum(key) % self.pipeline.partitions
        headers = None if after else {CLOSED_AT_HEADER: str(self._offset)}
        with self.together():
            self._producer.produce(self.pipeline.topic("changes"), encode(change_fields(change)), key, partition)
            summary = after and encode(snapshot_fields(after))
            self._producer.produce(self.pipeline.topic("summaries"), summary, key, partition, headers=headers)

    def close(self, key):
        self.change(key, remove=self.summaries[key].members, closed=True, value=0.0)

    @contextmanager
    def together(self):
        outermost, self._open = not self._open, True
        if outermost:
            self._producer.begin_transaction()
        yield
        if outermost:
            self._producer.commit_transaction(60)
            self._open = False

    def members(self):
        return {key: summary.members for key, summary in self.summaries.items()}


class Server:
    def __init__(self, pipeline, ready=True, **settings):
        self.process = pipeline.start("serve", **{"http_port": 0} | settings)
        self.process.wait_for_log("serving the summaries")
        self.address, port = re.search(r"(http://.*:(\d+))/", self.process.log).groups()
        self.port = int(port)
        self.client = httpx.Client(base_url=self.address, timeout=60, trust_env=False)
        self.get = self.client.get
        if ready:
            self.wait_until("ready")

    def wait_until(self, phase):
        wait_for(lambda: self.get("/readyz").text == f"{phase}\n", f"the server to be {phase}")

    def summary(self, key, **options):
        return self.get("/summaries/" + quote(key, safe="").replace(".", "%2E"), **options)

    def pages(self, path="/summaries"):
        while path:
            page = self.get(path).raise_for_status().json()
            yield page["summaries"]
            path = page["next"]

    def members(self):
        return {key_of(summary): summary["members"] for page in self.pages() for summary in page}

    def catch_up(self, members):
        def caught_up():
            try:
                return self.members() == members
            except httpx.HTTPStatusError as error:
                assert error.response.status_code == 503

        wait_for(caught_up, "the server to catch up")

    def metric(self, name):
        return float(re.search(rf"^steadyset_{name}\S* (\S+)$", self.get("/metrics").text, re.MULTILINE)[1])

    @contextmanager
    def follow(self, *keys, **options):
        with self.client.stream(
            "GET", "/changes?" + "&".join(f"key={quote(key)}" for key in keys), **options
        ) as answer:
            assert answer.status_code == 200
            yield Listener(answer.iter_lines())

    def connect(self, request=b""):
        link = socket.socket()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4_096)
        link.settimeout(60)
        link.connect(("127.0.0.1", self.port))
        link.sendall(request)
        return link


def key_of(record):
    return unquote_to_bytes(record["encoded_key"]) if "encoded_key" in record else record["key"].encode()


class Listener:
    """A strict client: one summary for a key before its changes, and no gap or repeat in those."""

    def __init__(self, lines=()):
        self.lines, self.members, self.seen = iter(lines), {}, []
        self._seq = {}

    def next(self):
        """None once the stream has ended."""
        for line in self.lines:
            if line.startswith("event: "):
                return self.take(line.removeprefix("event: "), json.loads(next(self.lines).removeprefix("data: ")))
            assert line in ("", ": heartbeat", "retry: 1000")
        return None

    def take(self, kind, record):
        key = key_of(record)
        if kind == "summary":
            assert key not in self._seq
            members = record["members"]
        else:
            assert (kind, record["seq"]) == ("change", self._seq.get(key, 0) + 1)
            members = [id for id in self.members.get(key, []) if id not in record["remove"]] + record["add"]
        self._seq[key], self.members[key] = 0 if record.get("closed") else record["seq"], members
        if not self._seq[key]:
            del self.members[key]
        self.seen.append((kind, record))
        return kind, record

    def until(self, members):
        while self.members != members:
            assert self.next(), "the stream has ended"
