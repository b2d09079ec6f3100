"""Only the registry's own word makes a dead letter, and garbage makes few requests."""

import random
import socket
import threading
import time
from types import SimpleNamespace

import pytest

from steadyset.events.batch import NotYetError
from steadyset.events.registry import fetcher, known_ids, transport
from tests.events.registry.scripted import decoded, framed, long, reasons
from tests.support.pipeline import wait_for

ONE = b"\2"


def waiting_for(schemas, values, cause):
    with pytest.raises(NotYetError) as raised:
        schemas.decode_all(values)
    wait_for(lambda: cause in raised.value.cause(), f"{cause!r} as the cause", 20)
    assert not raised.value.ready()
    return raised.value


def garbage(count, seed=1):
    return [framed(id, ONE) for id in random.Random(seed).sample(range(10**6, 2**31), count)]


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (401, {"error_code": 401}, "basic.auth.user.info"),
        (403, {"error_code": 40301}, "refuses us"),
        (429, b"", "too many requests"),
        (500, {"error_code": 40403}, "is failing"),
        (502, b"<html>", "is failing"),
        (302, b"", "redirect"),
        (404, b"<html>", "check the path"),
        (404, {"error_code": 404}, "check the path"),
        (200, b"<html>", "check the path"),
        (200, {"status": "ok"}, "check the path"),
    ],
)
def test_a_bad_answer_means_waiting(registry, schemas, status, body, cause):
    values = [framed(registry.add("int"), ONE), framed(99, ONE)]
    registry.override = lambda path: (status, body)
    waiting = waiting_for(schemas, values, cause)
    registry.override = lambda path: None
    wait_for(waiting.ready, "a retry")
    assert reasons(schemas.decode_all(values)) == [None, "unknown-schema"]
    assert "/elsewhere" not in registry.paths


def test_a_silent_registry_does_not_block_the_caller(registry, schemas, monkeypatch):
    monkeypatch.setattr(transport, "_SILENCE_SECONDS", 0.5)
    values, speak = [framed(registry.add("int"), ONE)], threading.Event()
    registry.override = lambda path: speak.wait(60) and None
    waiting_for(schemas, values, "does not answer in time")
    speak.set()
    assert decoded(schemas, values) == [1]


def test_a_closed_port_and_a_second_address(registry, connect):
    values = [framed(registry.add("int"), ONE)]
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        waiting_for(alone := connect(url), values, "Connection refused")
        alone.close()
        assert decoded(connect(f"{url}, {registry.url}"), values) == [1]


def test_retries_slow_down(registry, schemas):
    times = []
    registry.override = lambda path: times.append(time.monotonic()) or (503, b"")
    waiting_for(schemas, garbage(1000), "503")
    wait_for(lambda: len(times) >= 5, "five tries")
    assert times[4] - times[0] > 1


def test_one_forbidden_schema_holds_up_no_other(registry, schemas):
    forbidden, allowed = registry.add("int"), registry.add("long")
    registry.override = lambda path: (403, b"") if path.endswith(f"/ids/{forbidden}") else None
    waiting = waiting_for(schemas, [framed(forbidden, ONE)], "403")
    assert (decoded(schemas, [framed(allowed, ONE)]), waiting.ready()) == ([1], False)


def test_a_known_schema_needs_no_registry(registry, schemas):
    values = [framed(registry.add("int"), ONE)]
    decoded(schemas, values)
    registry.override = lambda path: (503, b"")
    assert (schemas.decode_all(values * 1000), len(registry.paths)) == ([1] * 1000, 1)


def test_a_reference_is_waited_for_unless_the_registry_lacks_it(registry, schemas):
    values = [framed(registry.add("Lost", references=["Lost"]), ONE)]
    registry.override = lambda path: (503, b"") if path.startswith("/subjects") else None
    waiting_for(schemas, values, "503")
    registry.override = lambda path: None
    assert (
        str(*decoded(schemas, values))
        == "unknown-schema: schema 1 refers to version 1 of 'Lost', which the registry lacks"
    )


@pytest.mark.parametrize(("schema", "format"), [({"type": "rekord"}, "AVRO"), ([], "JSON"), ("a", "XML")])
def test_a_schema_that_cannot_be_parsed(registry, schemas, schema, format):
    assert reasons(decoded(schemas, [framed(registry.add(schema, format), ONE)])) == ["unknown-schema"]


def test_the_records_of_an_unknown_id_share_their_questions(registry, schemas):
    registry.add("int")
    assert reasons(decoded(schemas, [framed(99, long(n)) for n in range(1000)])) == ["unknown-schema"] * 1000
    assert registry.paths.count("/schemas/ids/99") < 10


def test_an_id_that_is_far_from_the_real_ones_is_not_asked_for_with_every_batch(registry, schemas):
    decoded(schemas, [framed(registry.add("int"), ONE), framed(10**6)])
    asked, began = registry.paths.count("/schemas/ids/1000000"), time.monotonic()
    for number in range(100):
        assert reasons(decoded(schemas, [framed(10**6, long(number))])) == ["unknown-schema"]
    assert registry.paths.count("/schemas/ids/1000000") - asked <= 1 + time.monotonic() - began


def test_an_answer_keeps_for_the_records_that_waited_and_no_others(registry, schemas, monkeypatch):
    registry.add("int")
    speak = threading.Event()
    registry.override = lambda path: speak.wait(60) and None
    waiting = waiting_for(schemas, [framed(99, ONE)], "has not answered yet")
    speak.set()
    wait_for(waiting.ready, "the answer")
    registry.add("int", id=99)
    monkeypatch.setattr(known_ids, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 3600))
    assert reasons(schemas.decode_all([framed(99, ONE)])) == ["unknown-schema"]
    assert decoded(schemas, [framed(99, ONE)]) == [1]


def test_an_id_that_no_registry_can_have_needs_no_request(registry, schemas):
    assert (reasons(schemas.decode_all([framed(2**31), framed(2**32 - 1)])), registry.paths) == (
        ["unknown-schema"] * 2,
        [],
    )


def test_a_flood_of_ids_makes_few_requests_and_spares_real_ones(registry, schemas):
    for seed in (1, 2):  # The second time, the real ids are newer than the first list.
        real = [framed(registry.add("int", id=seed * 1000 + 100 * at), ONE) for at in range(3)]
        results = decoded(schemas, garbage(5000, seed) + real)
        assert reasons(results) == ["unknown-schema"] * 5000 + [None] * 3
    assert len(registry.paths) < 100


@pytest.mark.parametrize("listing", [(403, b""), (200, []), (200, [{"id": 1}]), "partial"])
def test_a_list_that_cannot_be_trusted_refuses_nothing(registry, schemas, monkeypatch, listing):
    monkeypatch.setattr(fetcher, "_MISSES_PER_SECOND", 10_000)
    known, hidden = (framed(registry.add("int", id=id), ONE) for id in (500, 900))
    decoded(schemas, [known])

    def listed(path):
        return (200, [{"id": 1}] if "offset=0" in path else []) if listing == "partial" else listing

    registry.override = lambda path: listed(path) if path.startswith("/schemas?") else None
    assert reasons(decoded(schemas, [*garbage(60), hidden])) == ["unknown-schema"] * 60 + [None]


def test_misses_are_paced(registry, schemas):
    decoded(schemas, [framed(registry.add("int"), ONE), framed(99, ONE)])
    began = time.monotonic()
    for value in garbage(40):
        decoded(schemas, [value])
    assert time.monotonic() - began > 0.9


def test_memory_is_bounded(registry, schemas, monkeypatch):
    monkeypatch.setattr(known_ids, "_MOST_ENTRIES", 1000)
    registry.add("int")
    for seed in range(2):
        assert set(reasons(decoded(schemas, garbage(1500, seed)))) == {"unknown-schema"}
    registry.override = lambda path: (503, b"")
    for seed in range(2, 5):
        waiting_for(schemas, garbage(800, seed), "")
    held = schemas._known_ids
    assert [len(table) for table in (held._first_seen, held._fetcher.absences, held._fetcher.wanted)] == [1000] * 3
