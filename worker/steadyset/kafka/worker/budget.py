"""How much one transaction may hold."""

LARGEST = 24 * 2**20
"""In bytes, with each record counted at `limits.RECORD_COST` above its size. So it limits their number too."""

_SMALLEST = 4_096
_SMALLEST_WITHOUT_A_TIMEOUT = 256 * 1_024
"""Below this a slow commit is slow by its round trips, and a smaller one would only get less done."""


class Budget:
    """It shrinks when transactions take over a third of their timeout, and grows back when they are quick."""

    def __init__(self, timeout: float) -> None:
        self.bytes = LARGEST
        self._aim = timeout / 3

    @property
    def for_checkpoints(self) -> int:
        """The periodic checkpoint has a share of its own, so that no backlog starves it."""
        return self.bytes // 6

    @property
    def for_events(self) -> int:
        return self.bytes - self.for_checkpoints

    def ended(self, size: int, seconds: float) -> None:
        headroom = self._aim / max(seconds, 1e-6)
        if headroom < 1:
            self.bytes = min(max(int(self.bytes * headroom), _SMALLEST_WITHOUT_A_TIMEOUT), self.bytes)
        else:  # a small transaction says little about a large one
            proven = int(min(size, self.bytes) * headroom)
            self.bytes = max(min(proven, 2 * self.bytes, LARGEST), self.bytes)

    def timed_out(self, size: int) -> None:
        self.bytes = max(min(size, self.bytes) // 4, _SMALLEST)
