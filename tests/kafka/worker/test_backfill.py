import json
import signal
from datetime import UTC, datetime

import pytest

from tests.support.pipeline import wait_for

pytestmark = pytest.mark.slow

SLOW = {"objective": "tests.support.own_objectives:slow", "k": 3}


def finish(process):
    assert process.popen.wait(120) == 0, process.log
    assert "done" in process.log


def until(pipeline, ends, starts=None):
    """What an offline run makes of a range of the input."""
    sent = pipeline.sent
    pipeline.sent = {number: inputs[(starts or {}).get(number, 0) : ends[number]] for number, inputs in sent.items()}
    expected, pipeline.sent = pipeline.offline(), sent
    return expected


def test_it_gives_the_live_changes_and_leaves_the_live_pipeline_alone(pipeline):
    live = pipeline.start()
    pipeline.load(1)
    pipeline.catch_up()
    pipeline.start("backfill").expect_stop("a --name of its own")
    copy = pipeline.sibling()
    backfill = copy.start("backfill")
    finish(backfill)
    assert "(100%)" in backfill.log
    assert copy.outputs() == pipeline.outputs() == pipeline.offline()
    assert "gave up" not in live.log
    difference = json.loads(pipeline.run("diff", pipeline.name, copy.name, "--json").stdout)
    assert (difference["keys"], difference["keys_same"]) == ([], len(pipeline.offline()["summaries"]))


@pytest.mark.parametrize("by", ["offset", "time"])
def test_it_covers_the_range_that_it_is_given(pipeline, by):
    hour, marks = 3_600_000, []
    now = int(datetime.now(UTC).timestamp()) * 1000
    for part in range(3):
        pipeline.load(part, 100, timestamp=now + (part - 3) * hour)
        marks.append(pipeline.ends(pipeline.input))
    bounds = {
        "offset": [",".join(f"{number}={offset}" for number, offset in mark.items()) for mark in marks[:2]],
        "time": [datetime.fromtimestamp((now - 2 * hour) / 1000, UTC).isoformat(), now - hour],
    }[by]
    copy = pipeline.sibling()
    finish(copy.start("backfill", f"--from-{by}={bounds[0]}", f"--until-{by}={bounds[1]}"))
    assert copy.outputs() == until(copy, marks[1], marks[0])


@pytest.mark.parametrize("net", [[], ["--net"]], ids=["all", "net"])
def test_it_resumes_to_the_end_as_it_was_at_launch_and_several_share_it(bootstrap, make_pipeline, tmp_path, net):
    pipeline, flag = make_pipeline(bootstrap, partitions=4, **SLOW).create(), tmp_path / "stall"
    pipeline.load(1)
    pipeline.send(b"key-1", {"id": "stall", "items": ["stall"]})
    pipeline.load(2)
    pipeline.send(b"key-1", {"id": "stall-again", "items": ["stall"]})
    ends, copy = pipeline.ends(pipeline.input), pipeline.sibling()
    flag.touch()
    first = copy.start("backfill", *net, env={"STALL_WHILE": str(flag), "SECONDS_PER_VALUE": "0.002"})
    wait_for(flag.with_suffix(".reached").exists, "the backfill to be under way")
    first.signal(signal.SIGTERM)
    flag.unlink()
    assert first.popen.wait(30) == 128 + signal.SIGTERM
    pipeline.load(3)
    copy.start("backfill", "--until-offset=5").expect_stop("unfinished backfill", "to resume it")
    if net:
        copy.start().expect_stop("finish it with `steadyset backfill --net`")

    flag.touch()
    sharers = [copy.start("backfill", *net, env={"STALL_WHILE": str(flag)}) for _ in range(2)]
    for sharer in sharers:
        sharer.wait_for_log("joining the group")
    flag.unlink()
    for sharer in sharers:
        finish(sharer)
    found, expected = copy.outputs(), until(copy, ends)
    if not net:
        assert found == expected
        return
    final = {place: (summary["members"], summary["value"]) for place, summary in expected["summaries"].items()}
    assert {(number, key): (change["add"], change["value"]) for number, key, change in found["changes"]} == final
    assert [change["seq"] for _, _, change in found["changes"]] == [1] * len(final)
    assert found["dead letters"] == expected["dead letters"]


def test_the_documented_way_to_change_k(pipeline):
    old = pipeline.start()
    pipeline.load(1)
    new = pipeline.sibling(k=7)
    finish(new.start("backfill", "--net"))
    net_changes = len(new.read("changes"))
    pipeline.load(2)
    new.start(input_topic=None)  # its checkpoints say which
    new.catch_up()
    pipeline.assert_equals_offline_run()

    found, expected = new.outputs(), new.offline()
    assert net_changes < len(found["changes"]) < len(expected["changes"])
    assert {place: summary | {"seq": 0} for place, summary in found["summaries"].items()} == {
        place: summary | {"seq": 0} for place, summary in expected["summaries"].items()
    }
    assert pipeline.run("audit", name=new.name).returncode == 0

    before, after = pipeline.offline()["summaries"], expected["summaries"]
    added = sum(len(set(after[place]["members"]) - set(before[place]["members"])) for place in after)
    assert f"adds {added} and" in pipeline.run("diff", pipeline.name, new.name).stdout
    assert added > 0
    old.stop()


def test_a_missing_input_is_an_error_and_an_empty_one_is_not(pipeline):
    pipeline.start("backfill", name=f"{pipeline.name}-2").expect_stop("--input-topic")
    finish(pipeline.sibling().start("backfill"))
