"""The installed pwe3 command, run as a user runs it."""

import subprocess
import sysconfig
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

from tests.support import ROOT

SCRIPTS = Path(sysconfig.get_path("scripts"))


def run(*command, **options):
    options = {"input": "", "timeout": 120, "cwd": ROOT} | options
    return subprocess.run(command, capture_output=True, text=True, **options)


def pwe3(*arguments, **options):
    return run(SCRIPTS / "pwe3", *arguments, **options)


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=20) as answer:
        return answer.read().decode()
