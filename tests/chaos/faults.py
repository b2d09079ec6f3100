"""The kinds of fault. Each returns once it has struck, with what it hit; its effects last longer."""

import signal

from tests.chaos.brokers import REPLICAS
from tests.support.proxy import API_KEYS

_PAST_THE_SESSION = (12, 24)  # seconds; the longer ones also outlast the brokers' scan for old transactions
_REQUESTS = [*API_KEYS, "TxnOffsetCommit", "EndTxn", "EndTxn"]  # most can go wrong at the end


def kill(rig, rng):
    member = _victim(rig, rng)
    member.end(signal.SIGKILL)
    return member.name


def kill_in_commit(rig, rng):
    return _in_commit(rig, rng, lambda member: member.end(signal.SIGKILL))


def freeze(rig, rng):
    seconds, member = rng.uniform(*_PAST_THE_SESSION), _victim(rig, rng)
    member.freeze(seconds)
    return f"{member.name} for {seconds:.0f} s"


def freeze_in_commit(rig, rng):
    seconds = rng.uniform(*_PAST_THE_SESSION)
    return f"{_in_commit(rig, rng, lambda member: member.freeze(seconds))} for {seconds:.0f} s"


def leave(rig, rng):
    member = _victim(rig, rng)
    member.end(signal.SIGTERM)
    return member.name


def join(rig, rng):
    rig.crew.join()
    return rig.crew.members[-1].name


def kill_broker(rig, rng):
    rig.wait_for(rig.brokers.in_sync, "the last broker killed to be in sync again")
    number, seconds = rng.randrange(REPLICAS), rng.uniform(1, 12)
    rig.brokers.kill(number, seconds)
    return f"broker {number + 1} for {seconds:.0f} s"


def cut(rig, rng):
    seconds = rng.choice([0, 0, 0, 1, 3, 13])
    client = "" if seconds < 3 and rng.random() < 0.3 else _victim(rig, rng).name
    count = rig.wait_for(lambda: rig.brokers.proxy.cut(client, seconds), "a connection to cut")
    return f"{count} of {client or 'all workers'} for {seconds} s"


def cut_in_commit(rig, rng):
    return _in_commit(rig, rng, None)


KINDS = {
    "SIGKILL": (kill, 6),
    "SIGKILL in mid-commit": (kill_in_commit, 7),
    "SIGSTOP past the session": (freeze, 4),
    "SIGSTOP in mid-commit": (freeze_in_commit, 6),
    "leave (SIGTERM)": (leave, 10),
    "join": (join, 10),
    "broker killed": (kill_broker, 3),
    "connections cut": (cut, 18),
    "connection cut in mid-commit": (cut_in_commit, 36),
}
"""With how many of a hundred faults are of that kind."""


def plan(rng, count):
    """Dealt from shuffled decks, so that each hundred holds every kind."""
    deck = [name for name, (_, share) in KINDS.items() for _ in range(share)]
    return [name for _ in range(0, count, len(deck)) for name in rng.sample(deck, len(deck))][:count]


def _victim(rig, rng):
    members = rig.wait_for(rig.crew.active, "a running worker")
    return members[int(rng.random() * len(members))]


def _in_commit(rig, rng, strike):
    """Strikes whichever worker next sends a certain request of a transaction. Without `strike` it is cut."""
    request, answered = rng.choice(_REQUESTS), rng.random() < 0.5

    def action(client):
        if member := rig.crew.named(client):
            strike(member)

    sprung = rig.brokers.proxy.trap(request, answered=answered, action=strike and action)
    rig.wait_for(sprung.done, f"a worker to send {request}")
    return f"{sprung.result()} before {'the response to ' if answered else ''}{request}"
