"""Keeps each partition's encoded state in a SQLite file, as a copy of records that Kafka has committed.

Nothing in a file is trusted. Each row has a checksum, and a restore compares them all with a marker that it has read
from Kafka. So nothing is synced either. SQLite reports a damaged file, where a store that maps it would crash.
"""

import errno
import fcntl
import logging
import re
import sqlite3
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from time import monotonic
from typing import NoReturn

import msgspec

from steadyset.errors import SettingsError
from steadyset.records.backend import Backend, DamagedCopyError, Entry, entry_of
from steadyset.records.checkpoints import checksum_of

_RETRY_SECONDS = 30.0
_ROWS_AT_ONCE = 8_192
_NAMES_AT_ONCE = 500
_POSITION, _ERASURE = 0, 1
"""The rows of `progress`: how far the checkpoint topic is saved, and for which erasure the file was last rewritten."""
_ENDINGS = ("", "-wal", "-new")
_SCHEMA = """
PRAGMA page_size = 8192;
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA synchronous = OFF;
PRAGMA journal_mode = WAL;
PRAGMA cache_size = -4096;
PRAGMA temp_store = MEMORY;
CREATE TABLE IF NOT EXISTS bodies (name BLOB UNIQUE, checksum INTEGER, body BLOB);
CREATE TABLE IF NOT EXISTS entries (name BLOB PRIMARY KEY, checksum INTEGER, entry BLOB) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS progress (id INTEGER PRIMARY KEY, position INTEGER);
"""
_DAMAGE = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)
"""What sqlite3 raises for a damaged file. Its message may quote bytes that are not text, and a row claim any size."""

log = logging.getLogger(__name__)
_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Entry).decode


class StateDir:
    def __init__(self, folder: Path, pipeline: str) -> None:
        self._folder, self._pipeline = folder, pipeline
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            (folder / f"{pipeline}-0.lock").touch()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise SettingsError(
                    f"cannot write to the state-dir {folder}: {error.strerror}; give a writable folder"
                ) from None

    def open(self, partition: int) -> Backend:
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            try:
                return self._first_free(partition)
            except DamagedCopyError as error:
                log.warning("%s; restoring from Kafka", error)
            return self._first_free(partition)  # the damaged file is gone
        except (OSError, DamagedCopyError) as error:
            log.warning("partition %d keeps its state in memory, as state-dir cannot be used: %s", partition, error)
            return Backend(keeps=True)

    def _first_free(self, partition: int) -> "StateFile":
        """A file that is in use, as by a worker that has lost the partition and does not know yet, is left alone."""
        slots = count()
        while True:
            slot = next(slots)
            with suppress(BlockingIOError):
                name = f"{self._pipeline}-{partition}{f'+{slot}' if slot else ''}.sqlite"
                return StateFile(self._folder / name, self._delete_unused)

    def _delete_unused(self) -> None:
        """The copies of partitions that have moved away may have an erased key too."""
        for path in self._folder.glob("*.sqlite"):
            if re.fullmatch(rf"{re.escape(self._pipeline)}-\d+(\+\d+)?", path.stem):
                with suppress(OSError), path.with_suffix(".lock").open("a") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    _delete(path, *_ENDINGS)


class StateFile(Backend):
    """What is put stays in memory until it is saved, and for as long as that fails."""

    def __init__(self, path: Path, on_scrub: Callable[[], None] = lambda: None) -> None:
        super().__init__(keeps=True)
        self._path = path
        self._pending: dict[bytes, bytes | None] = {}
        self._retry_due, self._on_scrub = 0.0, on_scrub
        with ExitStack() as stack:
            fcntl.flock(stack.enter_context(path.with_suffix(".lock").open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._connection = stack.enter_context(ExitStack())
            with self._noticing_damage():
                self._db = _connect(path, self._connection)
                progress = dict(self._db.execute("SELECT id, position FROM progress"))
            position, self._scrubbed = progress.get(_POSITION, 0), progress.get(_ERASURE)
            if not isinstance(position, int):
                self._fail("its position is not a whole number")
            self.position = max(position, 0)
            # A restore's result is never collected if the partition has gone meanwhile.
            self._close = weakref.finalize(self, stack.pop_all().close)

    def entries(self) -> Iterator[tuple[bytes, Entry]]:
        with self._noticing_damage():
            for name, checksum, entry in self._db.execute("SELECT name, checksum, entry FROM entries"):
                if not _is_sound(name, checksum, entry):
                    self._fail("a checksum does not match")
                try:
                    yield name, _decode(entry)
                except msgspec.DecodeError as error:  # another release may have written it
                    self._fail(error)

    def get(self, name: bytes, checksum: int | None = None) -> bytes:
        if body := self._pending.get(name):
            return body
        with self._noticing_damage():
            row = self._db.execute("SELECT checksum, body FROM bodies WHERE name = ?", (name,)).fetchone()
        if not row or checksum not in (None, row[0]) or not _is_sound(name, *row):
            self._fail("a record is missing, or its checksum does not match")
        return bytes(row[1])

    def get_all(self, names: list[bytes]) -> list[bytes]:
        bodies = {name: body for name in names if (body := self._pending.get(name))}
        wanted = [name for name in names if name not in bodies]
        for start in range(0, len(wanted), _NAMES_AT_ONCE):
            some = wanted[start : start + _NAMES_AT_ONCE]
            query = f"SELECT name, checksum, body FROM bodies WHERE name IN ({','.join('?' * len(some))})"
            with self._noticing_damage():
                rows = self._db.execute(query, some).fetchall()
            bodies |= {name: body for name, checksum, body in rows if _is_sound(name, checksum, body)}
        return [bodies.get(name) or self.get(name) for name in names]  # which reports what is missing

    def put(self, name: bytes, body: bytes) -> None:
        self._pending[name] = body
        self.unsaved += len(body)

    def delete(self, name: bytes) -> None:
        self._pending[name] = None

    def save(self, position: int) -> None:
        if self.discarded or monotonic() < self._retry_due or (not self._pending and position <= self.position):
            return
        with self._noticing_damage():
            try:
                while some := dict(islice(self._pending.items(), _ROWS_AT_ONCE)):
                    self._write(some)
                    for name in some:
                        del self._pending[name]
                if position > self.position:  # last, as to read a record again does no harm
                    with self._db:
                        self._db.execute("REPLACE INTO progress VALUES (?, ?)", (_POSITION, position))
            except sqlite3.OperationalError as error:
                self._retry_due = monotonic() + _RETRY_SECONDS
                log.warning("cannot write to %s: %s; state stays in memory until there is room", self._path, error)
            else:
                self.position, self.unsaved = max(position, self.position), 0

    def scrub(self, erasure: int) -> bool:
        if erasure == self._scrubbed or self.discarded:
            return True
        if self._pending or monotonic() < self._retry_due:
            return False
        with self._noticing_damage():
            try:
                self._rewrite()
                self._on_scrub()
                with self._db:  # last, so that a crash makes the next process do it all again
                    self._db.execute("REPLACE INTO progress VALUES (?, ?)", (_ERASURE, erasure))
            except (OSError, sqlite3.OperationalError) as error:
                _delete(self._path, "-new")
                self._retry_due = monotonic() + _RETRY_SECONDS
                log.warning("cannot rewrite %s: %s; erased keys stay in it until there is room", self._path, error)
                return False
        self._scrubbed = erasure
        return True

    def discard(self) -> None:
        _delete(self._path, *_ENDINGS)
        super().discard()

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._close()

    def _rewrite(self) -> None:
        """Into a new file. Even with `secure_delete`, SQLite leaves copies of rows that it has moved."""
        fresh = Path(f"{self._path}-new")
        fresh.unlink(missing_ok=True)
        self._db.execute("VACUUM INTO ?", (str(fresh),))
        self._connection.close()
        try:
            _delete(self._path, "-wal")
            fresh.replace(self._path)
            self._db = _connect(self._path, self._connection)
        except (OSError, sqlite3.OperationalError) as error:  # there is no connection left to go on with
            self._fail(error)

    def _write(self, records: dict[bytes, bytes | None]) -> None:
        bodies = [(name, checksum_of(name, body), body) for name, body in sorted(records.items()) if body]
        entries = [(name, _encode(entry_of(name, body, checksum))) for name, checksum, body in bodies]
        gone = [(name,) for name, body in records.items() if not body]
        with self._db:
            self._db.executemany("REPLACE INTO bodies VALUES (?, ?, ?)", bodies)
            self._db.executemany(
                "REPLACE INTO entries VALUES (?, ?, ?)",
                [(name, checksum_of(name, entry), entry) for name, entry in entries],
            )
            self._db.executemany("DELETE FROM bodies WHERE name = ?", gone)
            self._db.executemany("DELETE FROM entries WHERE name = ?", gone)

    @contextmanager
    def _noticing_damage(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.ProgrammingError:  # a DatabaseError too, but it means a wrong call, and the file is sound
            raise
        except _DAMAGE as error:
            self._fail(error)

    def _fail(self, cause: object) -> NoReturn:
        self.discard()
        raise DamagedCopyError(f"{self._path} cannot be read ({cause})")


def _connect(path: Path, stack: ExitStack) -> sqlite3.Connection:
    # The restore's thread hands it to the main loop.
    db = stack.enter_context(closing(sqlite3.connect(path, timeout=0, check_same_thread=False)))
    db.executescript(_SCHEMA)
    return db


def _delete(path: Path, *endings: str) -> None:
    for ending in endings:
        with suppress(OSError):
            Path(f"{path}{ending}").unlink()


def _is_sound(name: object, checksum: object, value: object) -> bool:
    """A damaged row may hold values of any type."""
    return isinstance(name, bytes) and isinstance(value, bytes) and checksum == checksum_of(name, value)
