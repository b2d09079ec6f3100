"""Two ways to put Maven artifacts, and all that they need, in a directory."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from steadyset.broker.scratch import Scratch

Artifacts = tuple[tuple[str, str, str], ...]
"""Each is a group, a name and a version."""

_COPY = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_NAMES = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"


def with_maven(artifacts: Artifacts, scratch: Scratch, target: Path) -> None:
    """Honours the user's Maven settings: mirrors, proxies and the local repository."""
    dependencies = "".join(f"<dependency>{_NAMES.format(*names)}</dependency>" for names in artifacts)
    pom = scratch.directory / "pom.xml"
    pom.write_text(
        f"<project><modelVersion>4.0.0</modelVersion>{_NAMES.format('steadyset', 'broker', '0')}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    options = ["--batch-mode", "--quiet", "--strict-checksums", "--update-snapshots", "--file", str(pom)]
    command = ["mvn", *options, _COPY, "-DincludeScope=runtime", f"-DoutputDirectory={target}"]
    log = scratch.run(command, seconds=900)
    if log is not None:
        errors = [line.partition("[ERROR] ")[2] for line in log.splitlines() if "[ERROR] " in line]
        raise OSError(errors[0] if errors else " ".join(log.split()))


def with_jgo(artifacts: Artifacts, scratch: Scratch, target: Path) -> None:
    """Uses only jgo's resolver: its `build` would download a JDK as well."""
    from jgo.maven import MavenContext
    from jgo.parse import Coordinate

    # A repository of its own, so that an interrupted download leaves nothing half written.
    maven = MavenContext(repo_cache=scratch.directory / "repository", timeout=60)
    # Without "!" jgo lets log4j's parent manage every version, and it asks for Kafka 3's client.
    wanted = [maven.create_dependency(Coordinate.parse(":".join(names) + "!")) for names in artifacts]
    direct, transitive = maven.resolver.resolve(wanted)
    needed = [*direct, *(each for each in transitive if each.scope in ("compile", "runtime"))]
    with ThreadPoolExecutor(4) as pool:
        for jar in pool.map(lambda each: each.artifact.resolve(), needed):
            shutil.copy(jar, target)
