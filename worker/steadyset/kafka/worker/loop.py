"""One member of the consumer group."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from steadyset.assembly import record_reader
from steadyset.engine.ledger import Ledger
from steadyset.engine.recipe import Recipe
from steadyset.kafka.client.cluster import AbandonedError, Cluster
from steadyset.kafka.client.markers import latest_markers, topics_of
from steadyset.kafka.worker.committer import Committer
from steadyset.kafka.worker.feed import Feed
from steadyset.kafka.worker.gauges import PartitionGauges
from steadyset.kafka.worker.membership import Membership
from steadyset.kafka.worker.restore import Restorer
from steadyset.kafka.worker.resumption import Resumption, require_same_origin
from steadyset.kafka.worker.startup import live_markers, origin_of, prepare_topics, settle_algorithm
from steadyset.kafka.worker.ticker import Ticker
from steadyset.kafka.worker.transactions import InDoubtError, Writer
from steadyset.records.checkpoints import Backfill
from steadyset.service.lifecycle import Lifecycle
from steadyset.service.metrics import Metrics
from steadyset.settings.model import Settings

_HAND_OVER_SECONDS = 15.0
_ABORTS_IN_A_HAND_OVER = 2
_PAUSE_AFTER_ABORT = 0.05
_REPORT_SECONDS = 0.5

log = logging.getLogger(__name__)


class Worker:
    def __init__(
        self,
        settings: Settings,
        recipe: Recipe,
        lifecycle: Lifecycle,
        metrics: Metrics,
        backfill: Backfill | None = None,
    ) -> None:
        """Returns once the broker answers and the input topic exists."""
        self._settings = settings
        self._lifecycle = lifecycle
        self._metrics = metrics
        self._gauges = PartitionGauges(metrics)
        self.cluster = cluster = Cluster(settings, patience=math.inf, abandoned=lifecycle.out_of_patience)
        cluster.connect()
        self.topics = topics = topics_of(cluster)
        self._watch = prepare_topics(cluster, topics)
        markers = latest_markers(cluster, topics.checkpoints).values()
        live = live_markers(cluster, topics) if backfill else ()
        self._recipe = recipe = settle_algorithm(settings, recipe, markers, live)
        origin = origin_of(topics, self._watch, recipe.settings)
        for marker in markers:  # before joining, so that a worker with the wrong settings disturbs nobody
            require_same_origin(marker.origin, origin)
        self.committer = Committer(Writer(cluster, topics, self._watch, settings), metrics)
        self.restorer = Restorer(
            cluster, topics, Resumption(cluster, topics, origin, settings.skip_lost_input, backfill)
        )
        reader = record_reader(settings, recipe.demands, log.warning)
        self.feed = Feed(cluster, topics.input, reader, recipe.longest_slice)
        if settings.tick and backfill:
            log.warning("tick has no effect in a backfill, which replays the ticks that are in the input")
        ticks = settings.tick if recipe.timed and not backfill else None
        self._ticker = Ticker(cluster, topics.input, ticks, settings.format) if ticks else None
        self.ledgers: dict[int, Ledger] = {}
        self._commit_due = self._report_due = time.monotonic()
        self._checkpoint_due = self._commit_due + settings.checkpoint_interval
        self.membership = Membership(cluster, topics.input, settings, self, backfilling=backfill is not None)
        log.info("joining the group %s, to read %s", settings.name, topics.input)

    def run(self, done: Callable[[], bool] = bool) -> None:
        """Until it is told to stop, or is `done`."""
        try:
            while not self._lifecycle.stopping and not done():
                self.step()
            self.settle(set(self.ledgers))
        except AbandonedError:
            log.warning("stopping without a last checkpoint, as Kafka does not answer; the next owner will replay")
        finally:
            self.close()

    def step(self) -> None:
        self._lifecycle.beat()
        if self.committer.abort_cause:
            time.sleep(_PAUSE_AFTER_ABORT)  # take on no more until what is done has been committed
        else:
            self.feed.run(self._commit_due, self.committer.room(self.ledgers))
        full = self.committer.room(self.ledgers) <= 0
        commit_is_due = full or time.monotonic() >= self._commit_due
        if self.committer.busy and not full and (self.feed.has_backlog or not commit_is_due):
            return
        with self._restoring_if_in_doubt():
            self.committer.conclude()
            self._tend_partitions()  # between transactions, as a rebalance must not find one open
            if commit_is_due:
                self._begin_checkpoints_when_due()
                self.committer.send(self.ledgers, self.membership.metadata())
                self._commit_due = time.monotonic() + self._settings.commit_interval

    def settle(self, numbers: set[int]) -> None:
        """Commits and checkpoints all that these partitions hold. If that fails, their next owner replays it."""
        deadline, aborts = time.monotonic() + _HAND_OVER_SECONDS, 0
        with self._restoring_if_in_doubt():
            self.committer.conclude()
            while unsettled := {
                at: ledger for at, ledger in self.ledgers.items() if at in numbers and ledger.can_settle
            }:
                if time.monotonic() > deadline or aborts == _ABORTS_IN_A_HAND_OVER:
                    log.info("partitions %s leave without a last checkpoint", sorted(unsettled))
                    return
                self._lifecycle.beat()
                for ledger in unsettled.values():
                    ledger.begin_checkpoint()
                self.committer.send(unsettled, self.membership.metadata())
                self.committer.conclude()
                aborts += self.committer.abort_cause is not None

    def close(self) -> None:
        self.committer.throttle.flush(all=True)
        self._drop(set(self.ledgers))
        self.committer.writer.abandon()
        if self._ticker:
            self._ticker.close()
        self.restorer.close()
        self.membership.leave()
        self.feed.close()

    def assigned(self, numbers: set[int]) -> None:
        log.info("assigned partitions %s", sorted(numbers))
        self._watch.check()  # a partition may be new
        self._restore_anew(numbers)

    def revoked(self, numbers: set[int]) -> None:
        self.settle(numbers)
        self._drop(numbers)
        log.info("gave up partitions %s", sorted(numbers))

    def lost(self, numbers: set[int]) -> None:
        self._drop(numbers)
        log.warning(
            "lost partitions %s: the group went on without this worker, as it was cut off or stalled", sorted(numbers)
        )

    def _tend_partitions(self) -> None:
        self.membership.poll()
        if stranded := set(self.feed.out_of_range):  # the restore finds out why, and whether to go on
            self.settle(stranded)
            self._restore_anew(stranded)
        for number, restored in self.restorer.finished():
            self.ledgers[number] = Ledger(self._recipe, restored)
            self.feed.start(number, self.ledgers[number].partition)
        if self._ticker:
            self._ticker.tick(self.feed, self.ledgers)
        self._report()

    def _report(self) -> None:
        restoring = len(self.restorer.partitions)
        self._lifecycle.phase = "joining" if not self.membership.joined else "restoring" if restoring else "ready"
        if time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + _REPORT_SECONDS
            self._gauges.update(self.ledgers, self.feed)
            self._metrics.restoring.set(restoring)
            self._metrics.unrestored.set(self.restorer.unread_offsets)
            self._metrics.bound_weakened.set(self._recipe.solver.bound_weakened())

    def _begin_checkpoints_when_due(self) -> None:
        if (now := time.monotonic()) >= self._checkpoint_due:
            self._checkpoint_due = now + self._settings.checkpoint_interval
            for ledger in self.ledgers.values():
                ledger.begin_checkpoint()
            self.committer.throttle.flush()

    @contextmanager
    def _restoring_if_in_doubt(self) -> Iterator[None]:
        try:
            yield
        except InDoubtError as cause:
            log.warning(
                "%s; restoring all partitions with a new producer, and transactions of at most %d KiB. "
                "If that recurs while Kafka is well, raise the Kafka property transaction.timeout.ms",
                cause,
                self.committer.budget.bytes // 1024,
            )
            self.committer.writer.reopen()
            self._restore_anew(set(self.ledgers))

    def _restore_anew(self, numbers: set[int]) -> None:
        self._drop(numbers)
        self.restorer.start(numbers)

    def _drop(self, numbers: set[int]) -> None:
        self.restorer.cancel(numbers)
        for number in numbers & self.ledgers.keys():
            self.feed.stop(number)
            self._gauges.forget(number)
            del self.ledgers[number]
