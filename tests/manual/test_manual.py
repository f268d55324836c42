"""The manual's ``console`` examples run, and print what it says. Its links lead somewhere.

The ``sh`` examples need a controller with particular services, and run in tests/api.
"""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_examples(page, **environment):
    for block in blocks(page, "console"):
        for line, shown in re.findall(r"^\$ pwe3 (.*)\n((?:(?!\$).*\n)*)", block, re.MULTILINE):
            result = CliRunner().invoke(main, shlex.split(line), env=environment)
            assert result.exit_code == shown.startswith("Error:"), f"{line}: {result.output}"
            assert not shown or result.output == shown, line


@pytest.fixture(autouse=True)
def in_a_copy_of_the_checkout(tmp_path, monkeypatch):
    (tmp_path / "topologies").symlink_to(ROOT / "topologies")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console") and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_the_examples(page):
    run_examples(page)


def test_the_tutorial(open_lab):
    Path("first.yaml").write_text(blocks(TUTORIAL, "yaml")[0])
    lab = open_lab("first.yaml")
    wait_for(lab.all_connected, "the switches to connect")

    run_examples(TUTORIAL, PWE3_URL=lab.url)

    assert "service blue: moved to another path: switch lsr is drained" in lab.controller.log()


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
