"""The audit passes what the engine writes, however it is trimmed, and catches each kind of damage."""

import random

import pytest
from msgspec.structs import replace

from steadyset.kafka.tools.audit import Audit
from steadyset.records.outputs import fold_all
from tests.support.cases import OBJECTIVES, Case
from tests.support.engine import record, undisturbed


def history(closes, **settings):
    case, rng = Case(OBJECTIVES["log-det"] | {"k": 3} | settings), random.Random(0)
    events = [None if rng.random() < closes else event for event in case.churn(0, 300)]
    inputs = [record(offset, event, rng.choice([b"a", b"b"]), offset // 9 * 9) for offset, event in enumerate(events)]
    return undisturbed(case.recipe(), inputs).changes


CHANGES = [change for change in history(closes=0) if change.key == b"a"]
SWAP = next(at for at, change in enumerate(CHANGES) if at > 20 and change.add and change.remove)


def offences(changes, summarised=None, *, first=0, settled=None, summaries=None, k=3):
    audit, summarised = Audit(k, 1, [0] if first else []), changes if summarised is None else summarised
    for change in summarised:
        if change.closed:
            audit.see_summary(0, change.key, None, change.offset)
    for key, summary in (fold_all(summarised) if summaries is None else summaries).items():
        audit.see_summary(0, key, summary)
    for offset, change in list(enumerate(changes))[first:]:
        audit.see_change(0, offset, change, settled=settled is None or offset < settled)
    audit.finish()
    return set(audit.counts)


def with_change(at, **fields):
    return [*CHANGES[:at], replace(CHANGES[at], **fields), *CHANGES[at + 1 :]]


def test_a_change_may_add_one_more_for_each_member_that_expired():
    changes = history(closes=0, max_age=0.04)
    assert any(len(change.add) > 1 for change in changes)
    assert offences(changes) == set()


def test_it_passes_sound_topics_that_are_trimmed_anywhere_and_written_to_meanwhile():
    changes, rng = history(closes=0.03), random.Random(1)
    assert sum(change.closed for change in changes) > 3
    for _ in range(400):
        first, settled, read = sorted(rng.randint(0, len(changes)) for _ in range(3))
        assert offences(changes, changes[:read], first=rng.choice([0, first]), settled=settled) == set()


@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize(
    ("kind", "damaged"),
    [
        ("gap", CHANGES[:SWAP] + CHANGES[SWAP + 1 :]),
        ("repeat", CHANGES[: SWAP + 1] + CHANGES[SWAP:]),
        ("adds-member", with_change(SWAP, add=fold_all(CHANGES[:SWAP])[b"a"].members[-1:], remove=[])),
        ("removes-stranger", with_change(SWAP + 1, remove=CHANGES[SWAP].remove)),
        ("additions", with_change(SWAP, add=["x", "y"])),
        ("expired", with_change(SWAP, expired=["nobody"])),
        ("additions", with_change(SWAP, add=["x", "y", "z"], expired=CHANGES[SWAP].remove)),
        ("size", with_change(SWAP, remove=[])),
        ("summary", CHANGES[:-1]),
        ("summary", with_change(len(CHANGES) - 1, value=-1.0)),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_it_catches_damaged_changes(kind, damaged, first):
    assert kind in offences(damaged, CHANGES, first=first)


def test_it_catches_damaged_summaries():
    summary = fold_all(CHANGES)[b"a"]
    assert offences(CHANGES[1:], CHANGES) == {"gap"}
    assert offences(CHANGES, CHANGES[:-1]) == {"summary"}
    assert offences(CHANGES, summaries={}) == {"summary"}
    assert offences(CHANGES, summaries={b"a": summary, b"ghost": summary}) == {"summary"}
    assert offences(CHANGES, summaries={b"a": replace(summary, members=["x", *summary.members[1:]])}) == {"summary"}
    assert offences(CHANGES, summaries={b"a": replace(summary, data={summary.members[0]: "forged"})}) == {"summary"}
    assert offences(CHANGES, first=len(CHANGES), k=1) == {"size"}
