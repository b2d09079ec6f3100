"""Kafka's jars: resolved once, by Maven or else by jgo, and kept in the user's cache."""

import hashlib
import os
import shutil
import zipfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from steadyset.broker.config import KAFKA_VERSION, Report
from steadyset.broker.errors import NoBrokerError
from steadyset.broker.resolvers import Artifacts, with_jgo, with_maven
from steadyset.broker.scratch import Scratch
from steadyset.terminal import printable


@dataclass(frozen=True)
class JarSet:
    name: str
    version: str
    megabytes: int
    artifacts: Artifacts

    @property
    def slug(self) -> str:
        return self.name.lower().replace(" ", "-")


LOGGING = (
    ("org.apache.logging.log4j", "log4j-core", "2.25.3"),
    ("org.apache.logging.log4j", "log4j-slf4j-impl", "2.25.3"),
)
KAFKA = JarSet(
    "Kafka",
    KAFKA_VERSION,
    55,
    (("org.apache.kafka", "kafka_2.13", KAFKA_VERSION), ("org.apache.kafka", "kafka-tools", KAFKA_VERSION), *LOGGING),
)


def cached_jars(wanted: JarSet, report: Report) -> Path:
    """The directory of jars. It is renamed into place when it is complete, so no half download is ever found."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "steadyset"
    jars = cache / f"{wanted.slug}-{wanted.version}-{hashlib.sha256(repr(wanted.artifacts).encode()).hexdigest()[:8]}"
    if jars.is_dir():
        return jars

    import fcntl  # Not at the top: Windows has none, and can still use a broker at a given address.

    try:
        cache.mkdir(parents=True, exist_ok=True)
        lock = (cache / f"{wanted.slug}.lock").open("w")
    except OSError as error:
        raise NoBrokerError(
            f"cannot keep {wanted.name} in {cache} ({error.strerror}); set XDG_CACHE_HOME to a writable directory"
        ) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            report(f"Waiting for another process to download {wanted.name}")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.is_dir():
            _download(wanted, jars, report)
    return jars


def _download(wanted: JarSet, jars: Path, report: Report) -> None:
    resolvers: dict[str, Callable[[Artifacts, Scratch, Path], None]] = {}
    if shutil.which("mvn"):
        resolvers["Maven"] = with_maven
    if find_spec("jgo"):
        resolvers["jgo"] = with_jgo

    problem = f"{wanted.name} is not downloaded yet and Maven is missing"
    for name, resolve in resolvers.items():
        report(
            f"Downloading {wanted.name} {wanted.version} with {name} ({wanted.megabytes} MB, once) into {jars.parent}"
        )
        with closing(Scratch(under=jars.parent)) as scratch:
            staged = scratch.directory / "jars"
            staged.mkdir()
            try:
                resolve(wanted.artifacts, scratch, staged)
                _check(staged)
            except Exception as error:  # jgo's errors share no base class.
                problem = f"{name} could not download {wanted.name} ({printable(str(error)[:300])})"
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
