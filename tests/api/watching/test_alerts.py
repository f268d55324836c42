"""The alert rules and the metrics, as Prometheus's own tool judges them."""

import os
import re
import shutil
import subprocess

import pytest

from tests.lab.commands import SCRIPTS
from tests.support import ROOT

RULES = (ROOT / "monitoring" / "alerts.yml").read_text(encoding="utf-8")
CASES = ROOT / "monitoring" / "alerts.test.yml"


def promtool(*arguments, text=""):
    program = shutil.which("promtool", path=f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}")
    if program is None:
        fail = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        fail("promtool is missing; scripts/setup --test provides it")
    done = subprocess.run([program, *arguments], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_case_and_every_case_passes():
    tested = re.findall(r"- alertname: (\w+)", CASES.read_text(encoding="utf-8"))
    assert tested == re.findall(r"- alert: (\w+)", RULES)
    promtool("test", "rules", CASES)
