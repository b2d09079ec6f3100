"""What the image and the Compose file repeat from the code. No engine is needed."""

import re

import yaml

from steadyset.broker.config import KAFKA_VERSION
from steadyset.demo.airports import SUMMARY
from steadyset.settings.model import Settings
from tests.support.pipeline import ROOT

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_every_kernel_is_in_a_package_that_the_image_compiles():
    source = ROOT / "worker" / "steadyset"
    homes = {path.relative_to(source).parts[0] for path in source.rglob("*.py") if "@kernel" in path.read_text()}
    assert homes == set(re.findall(r"steadyset\.(\w+) as", (ROOT / "Dockerfile").read_text()))


def test_compose_runs_the_demos_summary_on_the_tested_kafka():
    environment = SERVICES["worker"]["environment"]
    settings = Settings(**{name.removeprefix("STEADYSET_").lower(): value for name, value in environment.items()})
    assert {name: getattr(settings, name) for name in SUMMARY} == SUMMARY
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
