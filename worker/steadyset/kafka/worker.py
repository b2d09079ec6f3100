"""One member of the consumer group."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping

from steadyset.engine.ledger import Batch, Ledger
from steadyset.engine.recipe import Recipe
from steadyset.errors import BrokerError
from steadyset.kafka.cluster import AbandonedError, Cluster
from steadyset.kafka.feed import Feed
from steadyset.kafka.markers import latest_markers
from steadyset.kafka.membership import Membership
from steadyset.kafka.restore import Restorer
from steadyset.kafka.resumption import Resumption, require_same_origin
from steadyset.kafka.startup import origin_of, prepare_topics
from steadyset.kafka.topics import Topics
from steadyset.kafka.transactions import ExpiredError, Transactions
from steadyset.lifecycle import Lifecycle
from steadyset.logs import Throttle
from steadyset.records.checkpoints import Backfill
from steadyset.settings.model import Settings

_CHECKPOINT_BYTES_PER_COMMIT = 4 * 2**20
_HAND_OVER_SECONDS = 15.0
_IDLE_CHECK_SECONDS = 2.0
_ABORTS_BEFORE_STOPPING = 200
_PAUSE_AFTER_ABORT = 0.1

log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self, settings: Settings, recipe: Recipe, lifecycle: Lifecycle, backfill: Backfill | None = None
    ) -> None:
        """Returns once the broker answers and the input topic exists."""
        self._settings = settings
        self._recipe = recipe
        self._lifecycle = lifecycle
        self.topics = topics = Topics.of(settings)
        self.cluster = cluster = Cluster(settings, patience=math.inf, abandoned=lifecycle.out_of_patience)
        self._watch = prepare_topics(cluster, topics)
        origin = origin_of(topics, self._watch, recipe.settings)
        # Before joining, so that a worker with the wrong settings disturbs nobody.
        for marker in latest_markers(cluster, topics.checkpoints).values():
            require_same_origin(marker.origin, origin)
        self._transactions = Transactions(cluster, topics, self._watch, settings)
        self.restorer = Restorer(
            cluster, topics, Resumption(cluster, topics, origin, settings.skip_lost_input, backfill)
        )
        self.feed = Feed(cluster, topics.input)
        self.ledgers: dict[int, Ledger] = {}
        self._aborts_in_a_row = 0
        self._commit_due = self._check_due = time.monotonic()
        self._checkpoint_due = self._commit_due + settings.checkpoint_interval
        self._throttle = Throttle(log)
        self.membership = Membership(cluster, topics.input, settings, self, backfilling=backfill is not None)
        log.info("joining the group %s, to read %s", settings.name, topics.input)

    def run(self, done: Callable[[], bool] = bool) -> None:
        """Until it is told to stop, or is `done`."""
        try:
            while not self._lifecycle.stopping and not done():
                self.step()
            self._settle(set(self.ledgers))
        except AbandonedError:
            log.warning("stopping without a last checkpoint, as Kafka does not answer; the next owner will replay")
        finally:
            self.close()

    def step(self) -> None:
        self._lifecycle.beat()
        self.membership.poll()
        for number, restored in self.restorer.finished():
            self.ledgers[number] = Ledger(self._recipe, restored)
            self.feed.start(number, self.ledgers[number].partition)
        if self._aborts_in_a_row:
            time.sleep(0.01)  # take on no more until what is done has been committed
        else:
            self.feed.run(self._commit_due)
        if (now := time.monotonic()) < self._commit_due:
            return
        if now >= self._checkpoint_due:
            self._checkpoint_due = now + self._settings.checkpoint_interval
            for ledger in self.ledgers.values():
                ledger.begin_checkpoint()
            self._throttle.flush()
        committed = self._commit(self.ledgers)
        self._commit_due = time.monotonic() + (self._settings.commit_interval if committed else _PAUSE_AFTER_ABORT)
        if stranded := set(self.feed.out_of_range):  # the restore finds out why, and whether to go on
            self._settle(stranded)
            self._restore_anew(stranded)

    def close(self) -> None:
        self._throttle.flush(all=True)
        self._drop(set(self.ledgers))
        self._transactions.abandon()
        self.restorer.close()
        self.membership.leave()
        self.feed.close()

    def _commit(self, numbers: Iterable[int]) -> bool:
        ledgers = {number: self.ledgers[number] for number in numbers}
        budget = _CHECKPOINT_BYTES_PER_COMMIT // max(sum(ledger.checkpointing for ledger in ledgers.values()), 1)
        now = time.time()
        batches = {number: batch for number, ledger in ledgers.items() if (batch := ledger.prepare(now, budget))}
        if not batches:
            self._aborts_in_a_row = 0
            self._check_topics_when_due()
            return True
        try:
            committed = self._transactions.commit(batches, self.membership.metadata())
        except ExpiredError:
            log.warning("a transaction outlasted its timeout; restoring all partitions")
            self._transactions.open()
            self._restore_anew(set(self.ledgers))
            return False
        if committed:
            self._confirm(batches)
        else:
            self._note_abort()
        return committed

    def _confirm(self, batches: Mapping[int, Batch]) -> None:
        self._aborts_in_a_row = 0
        self._check_due = time.monotonic() + _IDLE_CHECK_SECONDS
        for number, batch in batches.items():
            self.ledgers[number].confirm()
            for letter in batch.dead_letters:
                offset, error = letter.record.offset(), letter.error
                self._throttle.warning(
                    error.reason, "partition %d, offset %d is a dead letter: %s", number, offset, error
                )

    def _note_abort(self) -> None:
        self._aborts_in_a_row += 1
        cause = self._transactions.last_failure
        if self._aborts_in_a_row >= _ABORTS_BEFORE_STOPPING:
            raise BrokerError(f"every transaction is aborted ({cause}); mend that, and start the worker again")
        self._throttle.warning("abort", "a transaction was aborted, and will be sent again: %s", cause)

    def _check_topics_when_due(self) -> None:
        if time.monotonic() >= self._check_due:
            self._watch.ask()
            self._watch.unchanged()
            self._check_due = time.monotonic() + _IDLE_CHECK_SECONDS

    def _settle(self, numbers: set[int]) -> None:
        """Commits and checkpoints all that these partitions hold. If that fails, their next owner replays it."""
        deadline = time.monotonic() + _HAND_OVER_SECONDS
        while unsettled := [number for number in numbers & self.ledgers.keys() if not self.ledgers[number].settled]:
            for number in unsettled:
                self.ledgers[number].begin_checkpoint()
            self._lifecycle.beat()
            if time.monotonic() > deadline or not self._commit(unsettled):
                log.info("partitions %s leave without a last checkpoint", sorted(unsettled))
                return

    def _restore_anew(self, numbers: set[int]) -> None:
        self._drop(numbers)
        self.restorer.start(numbers)

    def _drop(self, numbers: set[int]) -> None:
        self.restorer.cancel(numbers)
        for number in numbers & self.ledgers.keys():
            self.feed.stop(number)
            del self.ledgers[number]

    def assigned(self, numbers: set[int]) -> None:
        log.info("assigned partitions %s", sorted(numbers))
        self._watch.ask()
        self._watch.unchanged()  # a partition may be new
        self._restore_anew(numbers)

    def revoked(self, numbers: set[int]) -> None:
        self._settle(numbers)
        self._drop(numbers)
        log.info("gave up partitions %s", sorted(numbers))

    def lost(self, numbers: set[int]) -> None:
        self._drop(numbers)
        log.warning("lost partitions %s, as the group took this worker for dead", sorted(numbers))
