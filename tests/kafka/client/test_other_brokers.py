"""What other brokers do differently, played by a real one behind a proxy that edits the protocol."""

import struct

import pytest

from tests.support.proxy import API_KEYS

pytestmark = pytest.mark.slow

BEFORE_TOPIC_IDS = {API_KEYS["Metadata"]: 9, API_KEYS["Fetch"]: 12, API_KEYS["Produce"]: 9}
NO_ID = "A" * 22


def without_topic_ids(frame):
    """Lowers the newest versions in an answer to ApiVersions 3, whose entries follow the error and their count."""
    edited = bytearray(frame)
    for at in range(11, 11 + 7 * (frame[10] - 1), 7):
        api_key, _, newest = struct.unpack_from(">hhh", frame, at)
        struct.pack_into(">h", edited, at + 4, min(newest, BEFORE_TOPIC_IDS.get(api_key, newest)))
    return bytes(edited)


def input_ids(pipeline):
    return {marker.origin.input_id for marker in pipeline.markers().values()}


@pytest.mark.parametrize("running", [True, False], ids=["running", "stopped"])
def test_a_broker_gains_topic_ids_and_loses_them_again(pipeline, proxy, proxied, running):
    proxy.edit_response["ApiVersions"] = without_topic_ids
    pipeline.load(1)
    worker = pipeline.start(bootstrap=proxied)
    pipeline.catch_up()
    assert input_ids(pipeline) == {NO_ID}  # as the first release wrote it too
    if running:
        proxy.edit_response.clear()
        proxy.cut()
        pipeline.load(2)
        pipeline.catch_up()
    worker.stop()
    pipeline.load(3)
    pipeline.run_to_end()
    (real,) = input_ids(pipeline)
    assert real != NO_ID

    proxy.edit_response["ApiVersions"] = without_topic_ids
    pipeline.load(4)
    pipeline.run_to_end(bootstrap=proxied)
    assert input_ids(pipeline) == {real}
    assert pipeline.outputs() == pipeline.offline()


TUNING = {"segment.bytes": "67108864", "segment.ms": "600000", "min.cleanable.dirty.ratio": "0.1"}


@pytest.mark.parametrize("command", ["worker", "topics"])
@pytest.mark.parametrize(
    "refused", [["segment.bytes"], list(TUNING), [*TUNING, "max.message.bytes"]], ids=["one", "tuning", "all"]
)
def test_topics_are_made_without_the_settings_that_a_cluster_refuses(pipeline, proxy, proxied, refused, command):
    def misspell(frame):
        for name in refused:
            frame = frame.replace(name.encode(), name.upper().encode())
        return frame

    proxy.edit_request["CreateTopics"] = misspell
    if command == "topics":
        made = pipeline.run("topics", "create", bootstrap=proxied)
        assert made.returncode == 0, made.stderr
        log = made.stderr
    else:
        pipeline.load(1)
        log = pipeline.run_to_end(bootstrap=proxied).log
        assert pipeline.outputs() == pipeline.offline()
    (line,) = [line for line in log.splitlines() if "refuses" in line]
    assert all(name in line for name in refused)
    config = pipeline.configuration("checkpoints")
    assert config["cleanup.policy"] == "compact"
    assert {name for name, value in TUNING.items() if config[name] != value} == TUNING.keys() & refused
