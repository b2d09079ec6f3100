"""How long commits pause after one fault in a calm group."""

import signal
import statistics
import time
from collections import defaultdict

from tests.chaos.rig import PARTITIONS, say

_KILL = "SIGKILL to the next commit (aim: under 25 s)"
_LEAVE = "Longest pause at a leave (aim: under 2 s)"
_JOIN = "Longest pause at a join (aim: under 2 s)"


def timing(rig, repeats):
    found = defaultdict(list)
    rig.crew.replacing = False  # a replacement would be a second disturbance
    for _ in range(repeats):
        for name, measure in [
            (_KILL, lambda: _kill(rig, in_commit=False)),
            (_JOIN, lambda: _pause(rig, rig.crew.join)),
            # The worst case: the next owner must wait until the brokers abort the open transaction.
            ("The same, killed with a transaction open", lambda: _kill(rig, in_commit=True)),
            (_JOIN, lambda: _pause(rig, rig.crew.join)),
            (_LEAVE, lambda: _pause(rig, lambda: rig.crew.members[0].end(signal.SIGTERM))),
            (_JOIN, lambda: _pause(rig, rig.crew.join)),
        ]:
            found[name].append(measure())
            say(f"{name}: {found[name][-1]:.1f} s")
    rig.crew.replacing = True
    return {
        name: f"median {statistics.median(seconds):.1f} s, worst {max(seconds):.1f} s of {len(seconds)}"
        for name, seconds in sorted(found.items(), key=lambda item: item[0] in (_JOIN, _LEAVE))
    }


def _kill(rig, *, in_commit):
    victim, killed = rig.crew.members[0], []
    partitions = victim.partitions

    def kill(client=None):
        killed.append(time.monotonic())
        victim.end(signal.SIGKILL)

    if in_commit:
        rig.brokers.proxy.trap("TxnOffsetCommit", answered=True, client=victim.name, action=kill)
    else:
        kill()
    rig.wait_for(lambda: victim not in rig.crew.members, "the worker to die")
    rig.calm()
    return rig.observer.longest_pause(partitions, killed[0])[1] - killed[0]


def _pause(rig, disturb):
    started = time.monotonic()
    disturb()
    rig.wait_for(lambda: not any(member.ending for member in rig.crew.members), "the worker to leave")
    rig.calm()
    start, end = rig.observer.longest_pause(range(PARTITIONS), started)
    return end - start
