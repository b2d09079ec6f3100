"""Today's code takes over from each release, with the flags that it had, and the output is an undisturbed run's."""

import doctest
import subprocess
import time
from pathlib import Path

import msgpack
import pytest

from tests.support.cases import LARGE_VECTORS, OBJECTIVES
from tests.support.examples import run_shell_examples
from tests.support.pipeline import wait_for
from tools.releases import RELEASES, python_of

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]  # the first one may have to install the release

FLAGS = {
    "log-det": OBJECTIVES["log-det"] | {"key_ttl": 30},
    "sampled": OBJECTIVES["facility-sample"],
    "coverage": {"objective": "coverage", "algorithm": "swapping"},
    "carousel": LARGE_VECTORS["carousel"],
}
HASTY = {"module": "tests.support.upgrading_worker", "env": {"GRACE_SECONDS": "0.5"}}
UNHURRIED = HASTY | {"env": {"GRACE_SECONDS": "3600"}}


@pytest.fixture(params=RELEASES)
def release(request):
    python = python_of(request.param)
    home = subprocess.check_output([python, "-c", "import steadyset; print(steadyset.__file__)"], text=True)
    assert request.param in home
    return python


def commit_everywhere(pipeline):
    before = pipeline.committed()
    wait_for(lambda: all(pipeline.committed().get(at, 0) > before.get(at, 0) + 20 for at in range(4)), "commits")


def versions(pipeline):
    return {marker.version for marker in pipeline.markers().values()}


def assert_the_release_alone_gives_the_same(pipeline, release):
    """An offline run is today's code too, so it would not show that a choice has changed."""
    alone = pipeline.sibling()
    assert alone.start("backfill", python=release).popen.wait(150) == 0
    assert pipeline.outputs() == alone.outputs()


@pytest.mark.parametrize(
    ("flags", "ending"), [("log-det", "kill"), ("sampled", "stop"), ("coverage", "kill"), ("carousel", "stop")]
)
def test_half_of_the_stream_each(bootstrap, make_pipeline, release, flags, ending):
    pipeline, began = make_pipeline(bootstrap, **FLAGS[flags]).create(), int(time.time() * 1000) - 600_000

    def load(seeds):
        for seed in seeds:
            pipeline.load(seed, 100, keys=4 + 20 * (seed % 2), timestamp=began + 20_000 * seed)

    load(range(5))
    old = pipeline.start(python=release)
    pipeline.catch_up()
    getattr(old, ending)()
    load(range(5, 10))
    new = pipeline.start()
    pipeline.assert_equals_offline_run(**{"algorithm": "steady"} | FLAGS[flags])
    assert ("the pipeline's checkpoints record it" in new.log) == ("algorithm" not in FLAGS[flags])
    assert versions(pipeline) == {2}
    assert any(marker.vectors for marker in pipeline.markers().values()) == (flags == "carousel")
    assert_the_release_alone_gives_the_same(pipeline, release)
    replay = pipeline.sibling()
    assert replay.start("backfill").popen.wait(150) == 0
    assert replay.outputs() == pipeline.outputs()


def test_the_releases_documented_examples_give_the_same_output(release, tmp_path):
    source = Path(release).parents[2] / "source"
    pages = [source / "README.md", *(source / "docs").glob("*.md")]
    assert sum(run_shell_examples(page, source, tmp_path, naming_the_algorithm=False) for page in pages) >= 5
    for page in pages:
        assert not doctest.testfile(str(page), module_relative=False, optionflags=doctest.ELLIPSIS).failed


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_both_in_the_group_at_once(bootstrap, make_pipeline, release, protocol):
    """Partitions pass from the release to today's code, back, and on again. Version 2 waits for the release to go."""
    pipeline = make_pipeline(bootstrap, partitions=4, **FLAGS["carousel"] | {"key_ttl": 2}).create()

    def start(**settings):
        worker = pipeline.start(kafka={"group.protocol": protocol}, checkpoint_interval=1, **settings)
        worker.wait_for_log("restored", 2)
        return worker

    with pipeline.steady_load():
        old = start(python=release)
        commit_everywhere(pipeline)
        new = start(**UNHURRIED)
        pipeline.wait_for_workers(2)
        commit_everywhere(pipeline)
        new.stop()
        commit_everywhere(pipeline)
        start(**HASTY)
        commit_everywhere(pipeline)
        assert {msgpack.unpackb(item.value())[0] for item in pipeline.read("checkpoints") if item.value()} == {1}
        old.stop()
        wait_for(lambda: versions(pipeline) == {2}, "version 2")
        commit_everywhere(pipeline)
    pipeline.assert_equals_offline_run(algorithm="steady")
    assert pipeline.run("audit").returncode == 0
    assert_the_release_alone_gives_the_same(pipeline, release)
    pipeline.start(python=release).expect_stop("format version 2, newer")


def test_the_release_may_come_back_within_the_grace(bootstrap, make_pipeline, release, tmp_path):
    """Even if the other worker restarts. Its markers have no digest, so a `state-dir` is of no use after it."""
    pipeline = make_pipeline(bootstrap, **FLAGS["carousel"] | {"algorithm": "steady"}).create()
    old = pipeline.start(python=release)
    old.wait_for_log("restored", 2)
    new = pipeline.start(**UNHURRIED)
    new.wait_for_log("may be of a release")
    old.stop()
    pipeline.load(1)
    pipeline.catch_up()
    new.stop()
    pipeline.load(2)
    pipeline.run_to_end(state_dir=tmp_path, **UNHURRIED)
    pipeline.load(3)
    pipeline.run_to_end(python=release)
    pipeline.load(4)
    pipeline.start(state_dir=tmp_path).wait_for_log("does not match the copy in state-dir", 2)
    pipeline.assert_equals_offline_run()


def test_static_members_are_replaced_one_by_one(bootstrap, make_pipeline, release):
    """The group never sees them leave, and may go on showing the client ids of the release."""
    pipeline = make_pipeline(bootstrap, partitions=4, **FLAGS["carousel"] | {"algorithm": "steady"}).create()

    def start(name, **settings):
        session = {"session.timeout.ms": 60_000}
        return pipeline.start(instance_id=name, static_membership=True, kafka=session, **settings)

    first, second = start("a", python=release), start("b", python=release)
    pipeline.wait_for_workers(2)
    pipeline.load(1)
    pipeline.catch_up()
    first.stop()
    start("a", **HASTY).wait_for_log("steadyset-worker-b may be of a release")
    pipeline.load(2)
    pipeline.catch_up()
    assert versions(pipeline) == {1}
    second.stop()
    start("b", **HASTY)
    wait_for(lambda: versions(pipeline) == {2}, "version 2")
    pipeline.load(3)
    pipeline.assert_equals_offline_run()
