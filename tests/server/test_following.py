"""GET /changes, on a real broker."""

import subprocess
from contextlib import ExitStack

import pytest

from steadyset.limits import MAX_BACKLOG_BYTES
from tests.support.pipeline import wait_for
from tests.support.serving import Listener, Server

EVERYTHING = b"GET /changes HTTP/1.1\r\nHost: localhost\r\n\r\n"


def test_clients_that_join_while_workers_write_get_each_change_once(pipeline):
    server = Server(pipeline, ready=False)
    server.process.wait_for_log("changes does not exist")
    assert (server.get("/readyz").status_code, server.get("/summaries").status_code) == (503, 503)
    with ExitStack() as stack:
        early = stack.enter_context(server.follow())
        pipeline.start(commit_interval=0.01)
        server.wait_until("ready")
        joiners = []
        for seed in range(8):
            pipeline.load(seed, 150)
            joiners += [stack.enter_context(server.follow(*keys)) for keys in ([], [b"key-1", b"key-2"])]
            if seed % 2:
                pipeline.catch_up()
        pipeline.send(b"key-1", None)
        pipeline.send(b"key-1", {"id": "last", "vector": [0, 0, 0]})
        pipeline.catch_up()
        members, history = pipeline.members(), pipeline.offline()["changes"]
        for listener in (early, *joiners[::2]):
            listener.until(members)
        for listener in joiners[1::2]:
            listener.until({key: members[key] for key in (b"key-1", b"key-2") if key in members})
        for listener in (early, *joiners):
            got = [record for kind, record in listener.seen if (kind, record["key"]) == ("change", "key-1")]
            assert got == [{"key": "key-1"} | fields for _, key, fields in history if key == b"key-1"][-len(got) :]
        assert len({len(listener.seen) for listener in joiners[::2]}) > 2
        server.process.stop()
        while early.next():  # it ends as a whole response, or this raises
            pass
    assert "Traceback" not in server.process.log


def test_curl_shows_text_as_text_and_a_closed_key_as_empty(author, server):
    hostile = "a\n\nevent: change\ndata: {}\r\x1b[2J\x7f\x85\u2028</script>"
    author.change(b"closed", ["x"])
    author.close(b"closed")
    author.change(hostile.encode(), [hostile], data={hostile: {hostile: hostile}})
    server.catch_up(author.members())
    words = ["-NsG", "--noproxy", "*", "-m", "60", "--data-urlencode", f"key={hostile}", "-d", "key=closed"]
    with subprocess.Popen(["curl", *words, f"{server.address}/changes"], stdout=subprocess.PIPE) as curl:

        def lines():
            for line in curl.stdout:
                assert line[:-1].decode().isprintable()
                yield line[:-1].decode()

        listener = Listener(lines())
        assert listener.next()[1]["data"] == {hostile: {hostile: hostile}}
        empty = {"key": "closed", "v": 1, "seq": 0, "offset": 0, "members": [], "value": 0.0}
        assert listener.next() == ("summary", empty)
        author.change(b"other", ["y"])
        author.change(b"closed", [hostile])
        assert listener.next()[1]["add"] == [hostile]
        curl.terminate()
    wait_for(lambda: server.metric("open_streams") == 0, "the stream to be forgotten")


def test_a_client_that_stops_reading_is_dropped_and_holds_up_no_other(author, server):
    with server.connect(EVERYTHING) as stalled, server.follow() as listener:
        wait_for(lambda: server.metric("open_streams") == 2, "both streams")
        for number in range(4 * MAX_BACKLOG_BYTES // 500_000):
            author.change(b"k", [str(number)], [str(number - 1)], data={str(number): "x" * 500_000})
            listener.until(author.members())
        assert (server.metric("dropped_streams"), server.metric("open_streams")) == (1, 1)
        received = b""
        while not received.endswith(b"\n\n\r\n0\r\n\r\n"):  # what it does get is whole, and then it ends
            received += stalled.recv(2**20) or pytest.fail("the response was cut")
        assert 0 < received.count(b"event: change") < len(listener.seen)


def test_one_stream_too_many_is_refused_until_another_closes(pipeline, author):
    server = Server(pipeline, max_streams=2)
    with server.follow(b"a"):
        with server.follow():
            refusal = server.get("/changes")
            assert (refusal.status_code, refusal.headers["Retry-After"]) == (503, "1")
            assert "max-streams" in refusal.json()["error"]
            assert server.get("/summaries").status_code == 200
        wait_for(lambda: server.metric("open_streams") == 1, "a place")
        with server.follow(b"b") as listener:
            assert listener.next()[1]["key"] == "b"


@pytest.mark.slow
def test_idle_streams_get_heartbeats_and_idle_connections_are_cut(author, server):
    with author.together():
        for number in range(40):
            author.change(b"%d" % number, ["x"], data={"x": "x" * 500_000})
    server.catch_up(author.members())
    with server.connect() as mute, server.connect(b"GET / HT") as slow, server.connect(EVERYTHING):
        with server.follow(b"idle") as listener:
            listener.next()
            wait_for(lambda: server.metric("open_streams") == 2, "both streams")
            assert [next(listener.lines) for _ in range(9)] == ["", *[": heartbeat", ""] * 4]
            wait_for(lambda: server.metric("open_streams") == 1, "the client that does not read to be cut off")
        for link in (mute, slow):
            assert link.recv(1) == b""


def test_a_request_without_end_is_cut(server):
    with server.connect(b"GET / HTTP/1.1\r\nX: ") as link, pytest.raises(ConnectionError):
        for _ in range(1_000):
            link.sendall(b"x" * 65_536)
    assert server.get("/healthz").status_code == 200
