"""The server is not ready while it is behind, and gets up to date by itself."""

import pytest

from tests.support.serving import Author, Server


def test_it_outwaits_a_broker_that_is_away(pipeline, author, proxy, proxied):
    author.change(b"k", ["a"])
    server = Server(pipeline, bootstrap=proxied)
    with server.follow() as listener:
        proxy.cut(seconds=1_000)
        author.change(b"k", ["b"])
        server.wait_until("behind")
        assert (server.get("/readyz").status_code, server.get("/healthz").status_code) == (503, 200)
        assert server.summary(b"k").json()["members"] == ["a"]
        assert server.metric("staleness_seconds") >= 5
        proxy.reconnect()
        server.wait_until("ready")
        assert server.members() == author.members()
        listener.until(author.members())
    assert server.metric("summary_loads") == 1
    proxy.cut(seconds=1_000)
    server.process.stop()


@pytest.mark.slow
def test_it_is_behind_while_the_broker_answers_but_the_changes_do_not_arrive(pipeline, author, proxy, proxied):
    server = Server(pipeline, bootstrap=proxied)
    assert proxy.mute()
    author.change(b"k", ["a"])
    server.wait_until("behind")
    server.wait_until("ready")
    assert server.members() == author.members()


def test_it_loads_again_when_retention_has_overtaken_it(pipeline, author, proxy, proxied):
    author.change(b"stays", ["a"])
    author.change(b"closes", ["a"])
    server = Server(pipeline, bootstrap=proxied)
    with server.follow() as listener:
        listener.until(author.members())
        proxy.cut(seconds=1_000)
        author.change(b"stays", ["b"], ["a"])
        author.close(b"closes")
        pipeline.delete_before("changes", pipeline.ends(pipeline.topic("changes")))
        author.change(b"stays", ["c"])
        proxy.reconnect()
        assert listener.next() is None
    with server.follow(b"closes", b"stays") as listener:
        assert [listener.next()[1]["members"] for _ in range(2)] == [[], ["b", "c"]]
    server.wait_until("ready")
    assert (server.members(), server.metric("summary_loads")) == (author.members(), 2)


def test_it_gets_past_a_gap(author, server):
    author.change(b"k", ["a"])
    author.change(b"k", ["b"], seq=5)
    server.catch_up(author.members())
    assert "gap or a repeat" in server.process.log


@pytest.mark.slow
def test_it_forgets_a_pipeline_that_was_made_again(pipeline, author, server):
    author.change(b"old", ["a"])
    server.catch_up(author.members())
    for suffix in ("changes", "summaries"):
        pipeline.delete(suffix)
    author = Author(pipeline.create("summaries").create("changes"))
    with author.together():
        for number in range(10):
            author.change(b"new-%d" % number, ["b"])
    server.catch_up(author.members())
    server.wait_until("ready")


def test_it_starts_and_stops_with_no_broker(pipeline, proxy, proxied):
    proxy.cut(seconds=1_000)
    server = Server(pipeline, ready=False, bootstrap=proxied)
    server.process.wait_for_log("waiting to reach Kafka")
    assert (server.get("/readyz").text, server.get("/summaries/k").status_code) == ("loading\n", 503)
    with server.follow() as listener:
        server.process.stop()
        assert listener.next() is None
    assert "Traceback" not in server.process.log
