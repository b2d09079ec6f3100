"""/metrics, /healthz and /readyz, and the logs."""

import json
import re
import socket
import urllib.error
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

from steadyset.broker import free_port
from steadyset.kafka.client.cluster import Cluster
from steadyset.kafka.worker.membership import Membership
from steadyset.service.endpoints import serve
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.metrics import Metrics
from steadyset.settings.model import Settings
from tests.support.pipeline import wait_for

LOCAL = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def port_of(worker):
    worker.wait_for_log("serving /metrics")
    return int(re.search(r"on 127\.0\.0\.1, port (\d+)", worker.log)[1])


def get(port, path):
    try:
        with LOCAL.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.status, response.read().decode().strip()
    except urllib.error.HTTPError as refusal:
        return refusal.status, refusal.read().decode().strip()


def total(port, name):
    families = text_string_to_metric_families(get(port, "/metrics")[1])
    return sum(sample.value for family in families for sample in family.samples if sample.name == f"steadyset_{name}")


def test_the_metrics_count_what_happened(pipeline):
    pipeline.load(1)
    worker = pipeline.start(checkpoint_interval=3600, log_format="auto")
    port = port_of(worker)
    pipeline.catch_up()
    offline = pipeline.offline()
    expected = {
        "events_total": 400,
        "changes_total": len(offline["changes"]),
        "dead_letters_total": len(offline["dead letters"]),
        "keys": len(offline["summaries"]),
        "lag_offsets": 0,
        "aborts_total": 0,
    }
    wait_for(lambda: {name: total(port, name) for name in expected} == expected, "the metrics to settle")
    for name in ("state_bytes", "checkpoint_bytes_total", "commit_seconds_count", "checkpoint_age_seconds"):
        wait_for(lambda name=name: total(port, name) > 0, f"{name} to be reported")
    assert "key-" not in get(port, "/metrics")[1]
    worker.stop()
    assert {json.loads(line)["level"] for line in worker.log.splitlines()} == {"info", "warning"}


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_ready_means_restored_and_an_idle_spare_is_ready(bootstrap, make_pipeline, protocol):
    pipeline = make_pipeline(bootstrap, partitions=1).create().create("checkpoints", cleanup_policy="compact")
    blocker = pipeline.open_transaction("checkpoints", b"m", b"never committed")
    first = port_of(pipeline.start(kafka={"group.protocol": protocol}))
    wait_for(
        lambda: total(first, "restore_remaining_offsets") == total(first, "restoring_partitions") == 1, "a restore"
    )
    assert (get(first, "/readyz"), get(first, "/healthz")) == ((503, "restoring"), (200, "ok"))
    blocker.abort_transaction(60)
    spare = port_of(pipeline.start(kafka={"group.protocol": protocol}))
    assert spare != first
    wait_for(lambda: get(first, "/readyz") == get(spare, "/readyz") == (200, "ready"), "both to be ready")


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_worker_that_has_not_reached_its_group_has_not_joined(protocol):
    settings = Settings(bootstrap=f"127.0.0.1:{free_port()}", kafka={"group.protocol": protocol})
    membership = Membership(Cluster(settings), "events", settings, None, "worker")
    membership.poll()
    assert not membership.joined
    membership.leave()


def test_it_is_healthy_and_not_ready_while_the_broker_is_away(make_pipeline):
    worker = make_pipeline(f"127.0.0.1:{free_port()}").start()
    worker.wait_for_log("waiting to reach Kafka")
    assert (get(port_of(worker), "/healthz"), get(port_of(worker), "/readyz")) == ((200, "ok"), (503, "starting"))


def test_a_stuck_loop_is_unhealthy_and_waiting_for_kafka_is_not():
    lifecycle, port = Lifecycle(), free_port()
    serve("127.0.0.1", port, lifecycle, Metrics("name"))
    lifecycle.last_beat -= 61
    assert get(port, "/healthz")[0] == 503
    lifecycle.out_of_patience()
    assert (get(port, "/healthz")[0], get(port, "/")[0]) == (200, 404)


def test_a_port_that_is_given_and_taken_is_an_error(make_pipeline):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        make_pipeline(f"127.0.0.1:{free_port()}").start(http_port=taken.getsockname()[1]).expect_stop("--http-port")
