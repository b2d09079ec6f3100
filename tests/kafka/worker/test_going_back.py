"""Backfills that skip records or repeat another pipeline's history, and the way to more partitions."""

import codecs
import json
import time

import pytest
from confluent_kafka.admin import NewPartitions

from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow

SLOW = {"objective": "tests.support.own_objectives:slow", "k": 3}
QUICK = {"SECONDS_PER_VALUE": "0"}
STATIC = {"instance_id": "one", "static_membership": True}
"""So that a killed process is replaced at once."""
HOUR = 3_600_000


def backfill(pipeline, *words, **settings):
    return pipeline.start("backfill", *words, env=QUICK, **settings).finish()


def like(model, *words):
    copy = model.sibling()
    unset = dict.fromkeys(copy.case.settings.keys() - {"objective"}) | {"input_topic": None}
    return copy, [f"--like={model.name}", *words], unset


def kill_midway(pipeline, flag, *words, **settings):
    flag.touch()
    reached = flag.with_suffix(".reached")
    reached.unlink(missing_ok=True)
    env = {"STALL_WHILE": str(flag), "SECONDS_PER_VALUE": "0.001"}
    process = pipeline.start("backfill", *words, env=env, **STATIC | settings)
    wait_for(lambda: reached.exists() or not process.alive, "the backfill to be under way")
    assert process.alive, process.log
    wait_for(lambda: any(marker.until for marker in pipeline.markers().values()), "its first commit")
    process.kill()
    flag.unlink()


def offline_without(pipeline, is_skipped):
    sent = pipeline.sent
    pipeline.sent = {at: [it for it in records if not is_skipped(at, it)] for at, records in sent.items()}
    expected, pipeline.sent = pipeline.offline(), sent
    return expected


def test_it_says_how_many_records_it_has_skipped(pipeline):
    pipeline.load(1, 50)
    assert "skipped 3 of 50 records\n" in backfill(pipeline.sibling(), "--skip-offsets=0=2..5")
    assert "skipped 0 of 50 records; check" in backfill(pipeline.sibling(), "--skip-time=2020-01-01..2020-01-02")


def test_it_skips_offsets_times_and_keys_also_after_a_kill(bootstrap, make_pipeline, tmp_path):
    pipeline, now = make_pipeline(bootstrap, **SLOW).create(), int(time.time() * 1000)
    for part in range(3):
        pipeline.load(part, 150, timestamp=now + (part - 3) * HOUR)
        pipeline.send("émile".encode(), b"garbage")
    pipeline.send(b"key-1", {"id": "stall", "items": ["stall"]})
    pipeline.load(3, 150)
    keys, file = {b"key-2", b"key-3", "émile".encode()}, tmp_path / "keys.txt"
    file.write_bytes(codecs.BOM_UTF8 + "key-2\r\némile\r\n\r\nkey-3".encode())
    skips = ["--skip-offsets=0=10..20,1=5..9", "--skip-offsets=250..260", f"--skip-keys={file}"]
    skips.append(f"--skip-time={now - 2 * HOUR}..{now - HOUR}")

    def is_skipped(number, record):
        by_offset = record.offset() in (*range(250, 260), *(range(5, 9) if number else range(10, 20)))
        return by_offset or record.timestamp()[1] == now - 2 * HOUR or record.key() in keys

    copy = pipeline.sibling()
    kill_midway(copy, tmp_path / "stall", *skips)
    copy.start("backfill", *skips[:2]).expect_stop("unfinished backfill")
    file.write_text("key-3\nkey-2\némile\n", "utf-16")
    assert "ignored" not in backfill(copy, *skips, **STATIC)
    assert copy.outputs() == offline_without(copy, is_skipped)
    shown = json.loads(copy.succeed("status", "--json").stdout)["skipped"]
    assert {"0=10..20", "1=5..9"} < set(shown) and sum("Z.." in skip for skip in shown) == 1
    for suffix in ("changes", "summaries", "checkpoints", "dead-letters"):
        written = b"".join((it.key() or b"") + (it.value() or b"") for it in copy.read(suffix, "read_uncommitted"))
        assert b"key-1" in written or suffix == "dead-letters"
        assert not any(key in written for key in keys)


def test_ignored_flags_get_a_warning_but_not_when_a_command_is_repeated(pipeline, tmp_path):
    now, file = int(time.time() * 1000), tmp_path / "keys.txt"
    pipeline.load(1, 100, timestamp=now)
    file.write_text("key-1\n")
    flags = ["--from-offset=3", "--skip-offsets=10..20", f"--skip-keys={file}"]
    assert "ignored" not in backfill(pipeline, *flags)
    assert "ignored" not in backfill(pipeline, *flags)
    file.write_text("key-2\n")
    others = ["--from-offset=5", "--until-offset=9", "--skip-offsets=10..21", f"--skip-time={now}..{now + 1}"]
    log = backfill(pipeline, *others, flags[2])
    assert all(f"{flag.split('=')[0]} is ignored" in log for flag in [*others, flags[2]])


def test_like_repeats_reconfigurations_and_skips_also_at_second_hand(bootstrap, make_pipeline, tmp_path):
    model = make_pipeline(bootstrap, **SLOW).create()
    model.load(1, 150)
    backfill(model, "--skip-offsets=10..30")
    model.succeed("reconfigure", "--no-wait", k=5)
    between = model.ends(model.input)
    model.load(2, 150)
    model.send(b"key-1", {"id": "stall", "items": ["stall"]})
    model.flush()
    model.run_to_end(env=QUICK)
    model.succeed("reconfigure", "--no-wait", k=2, algorithm="patient")
    model.load(3, 100)

    copy, words, unset = like(model)  # while the last request is still waiting
    copy.start("backfill", *words, **unset | {"k": 9}).expect_stop("has never had k 9")
    kill_midway(copy, tmp_path / "stall", *words, **unset)
    backfill(copy, *words, **unset | STATIC)
    model.run_to_end(env=QUICK)
    expected = model.outputs()
    assert copy.outputs() == expected
    copy.succeed("audit")

    second, words, unset = like(copy)
    assert "ignored" not in backfill(second, *words, **unset | {"k": 5, "bandwidth": 1})
    assert second.outputs() == expected

    # The range ends before the first request in one partition, and after it in the other.
    cut, words, unset = like(model, f"--until-offset=0=40,1={between[1] + 5}")
    backfill(cut, *words, **unset)
    cut.run_to_end(env=QUICK)
    assert [[it.changes["k"] for it in marker.past.revisions] for marker in cut.markers().values()] == [[5], [5]]
    assert "--like is ignored" in backfill(cut, words[0], **unset)


def test_the_commands_for_more_partitions_give_the_same_summaries(bootstrap, make_pipeline):
    pipeline = make_pipeline(bootstrap, score_weight=0.3, max_per_group=2).create(retention_ms="-1")
    settings, long_ago = pipeline.case.settings | {"id_field": "name"}, int(time.time() * 1000) - 1_000 * HOUR
    worker = pipeline.start(**settings)
    for number, event in enumerate(pipeline.case.ruled_churn(1, 600)):
        renamed = {"name" if field == "id" else field: value for field, value in event.items()}
        pipeline.send(b"key-%d" % (number % 20), renamed if number % 97 else None, timestamp=long_ago)
    pipeline.catch_up()
    pipeline.admin.create_partitions([NewPartitions(pipeline.input, 5)])[pipeline.input].result()
    new = make_pipeline(bootstrap, partitions=5)
    message = worker.expect_stop("partitions").replace("NEW", new.name)
    new.run_printed(message, "route", **settings).wait_for_log("routing from", 5)

    def has_caught_up():
        shown = new.succeed("status", "--json", source_topic=pipeline.input)
        return not any(row["lag"] for row in json.loads(shown.stdout)["routed"])

    wait_for(has_caught_up, "the router to catch up")
    new.run_printed(message, "backfill", **settings).finish()
    assert new.configuration("events")["retention.ms"] == "-1"
    old, found = (
        {key: summary | {"offset": 0} for (_, key), summary in side.outputs()["summaries"].items()}
        for side in (pipeline, new)
    )
    assert found == old and len(old) > 15
