"""The docs' examples run, and give the output that they show."""

import doctest
import re

import pytest

import steadyset.summary
from steadyset.records.dead_letters import REASONS
from steadyset.service.metrics import Metrics, ServerMetrics
from tests.support.examples import run_shell_examples
from tests.support.pipeline import ROOT
from tests.support.schemas import schema
from tools import settings_page

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def pages_with(text):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if text in page.read_text()], ids=lambda page: page.name
    )


@pages_with("```pycon")
def test_python_examples(page):
    failed, attempted = doctest.testfile(str(page), module_relative=False, optionflags=doctest.ELLIPSIS)
    assert (failed, attempted > 0) == (0, True)


def test_the_librarys_own_example():
    assert doctest.testmod(steadyset.summary) == (0, 3)


@pages_with("```console")
def test_shell_examples(page, tmp_path):
    """`console` blocks need no broker, and show their output. `sh` blocks show commands only."""
    assert run_shell_examples(page, ROOT, tmp_path)


def test_the_settings_page_is_what_the_model_gives():
    assert (ROOT / "docs" / "settings.md").read_text() == settings_page.page()


def test_every_metric_and_every_reason_is_documented():
    operations, records = ((ROOT / "docs" / name).read_text() for name in ("operations.md", "records.md"))
    families = [*Metrics("name").registry.collect(), *ServerMetrics("name").registry.collect()]
    names = [family.name.removeprefix("steadyset_") for family in families]
    assert [name for name in names if f"`{name}" not in operations and not name.startswith("process_")] == []
    assert [reason for reason in REASONS if f"`{reason}`" not in records] == []
    assert tuple(schema("dead-letter-headers").schema["properties"]["steadyset.reason"]["enum"]) == REASONS


@pages_with("](")
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
