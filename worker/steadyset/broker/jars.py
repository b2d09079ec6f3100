"""Kafka's jars: resolved once, by Maven or else by jgo, and kept in the user's cache."""

import hashlib
import os
import shutil
import zipfile
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from steadyset.broker.config import KAFKA_VERSION, Report
from steadyset.broker.errors import NoBrokerError
from steadyset.broker.resolvers import ARTIFACTS, with_jgo, with_maven
from steadyset.broker.scratch import Scratch
from steadyset.terminal import printable


def kafka_jars(report: Report) -> Path:
    """The directory of jars. It appears in one rename, so if it is there it is whole."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "steadyset"
    jars = cache / f"kafka-{KAFKA_VERSION}-{hashlib.sha256(repr(ARTIFACTS).encode()).hexdigest()[:8]}"
    if jars.is_dir():
        return jars

    import fcntl  # Not at the top: Windows has none, and can still use a broker at a given address.

    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = (cache / "kafka.lock").open("w")
    except OSError as error:
        raise NoBrokerError(
            f"cannot keep Kafka in {cache} ({error.strerror}); set XDG_CACHE_HOME to a writable directory"
        ) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            report("Waiting for another process to download Kafka")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            _download(jars, report)
    return jars


def _download(jars: Path, report: Report) -> None:
    resolvers: dict[str, Callable[[Scratch, Path], None]] = {}
    if shutil.which("mvn"):
        resolvers["Maven"] = with_maven
    if find_spec("jgo"):
        resolvers["jgo"] = with_jgo

    problem = "Kafka is not downloaded yet and Maven is missing"
    for name, resolve in resolvers.items():
        report(f"Downloading Apache Kafka {KAFKA_VERSION} with {name} (55 MB, once) into {jars.parent}")
        with closing(Scratch(under=jars.parent)) as scratch:
            staged = scratch.directory / "jars"
            staged.mkdir()
            try:
                resolve(scratch, staged)
                _check(staged)
            except Exception as error:  # jgo's errors share no base class.
                problem = f"{name} could not download Kafka ({printable(str(error)[:300])})"
                report(problem)
            else:
                staged.rename(jars)
                return
    if "jgo" in resolvers:
        raise NoBrokerError(f"{problem}; check the network, or install Maven or Docker")
    raise NoBrokerError(f"{problem}; install Maven, or run `pip install '.[broker]'` in a checkout")


def _check(staged: Path) -> None:
    """A damaged jar, once cached, would fail every later start."""
    for jar in staged.iterdir():
        if not zipfile.is_zipfile(jar):
            raise OSError(f"{jar.name} is damaged")
