import json

from tests.support.routing import Source


def test_it_shows_each_verdict_and_the_fields_and_leaves_no_trace(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap)
    source = Source(pipeline, partitions=2, **{"retention.ms": "-1"})
    for number in range(30):
        source.send(source.row(number, open=True), timestamp=1_700_000_000_000 + number)
    last = [
        source.row(30, open=True, name={"first": "a"}) | {"region": "\x1b[2Jnorth"},
        source.row(31, open=False),
        source.row(32, open=True) | {"position": [1, 2]},
        b"garbage",
    ]
    for number, value in enumerate(last):
        source.send(value, partition=1, timestamp=1_700_000_060_000 + number)
    source.flush()
    flags = source.fields | {"source_topic": source.topic, "where": "open"}

    shown = json.loads(pipeline.run("preview", "--json", last=5, **flags | pipeline.case.settings).stdout)
    assert shown["fields"] == ["id", "region", "position", "open", "name.first"]
    assert [(it["id"], it.get("reason", it["verdict"])) for it in shown["records"]] == [
        *(("29", "add"), ("30", "add"), (None, "skipped"), (None, "wrong-dimension"), (None, "malformed"))
    ]
    assert shown["records"][1].items() >= {"vector": last[0]["position"], "time": "2023-11-14T22:14:20Z"}.items()

    table = pipeline.run("preview", **flags).stdout
    assert len(table.splitlines()) == 1 + 10 + 2
    assert "\\x1b[2Jnorth" in table

    as_a_worker = pipeline.run("preview", input_topic=source.topic, key_field="region")
    assert "dead letter: no-key" in as_a_worker.stdout
    assert "steadyset route" in as_a_worker.stderr
    assert [name for name in pipeline.admin.list_topics(timeout=30).topics if pipeline.name in name] == [source.topic]
    assert not [it for it in pipeline.admin.list_consumer_groups().result().valid if pipeline.name in it.group_id]


def test_a_topic_that_is_empty_or_missing(pipeline):
    assert "has no records" in pipeline.run("preview").stderr
    missing = pipeline.run("preview", source_topic=pipeline.topic("nothing"))
    assert (missing.returncode, missing.stderr.count("does not exist")) == (2, 1)
