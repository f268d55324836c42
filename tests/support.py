"""What the tests of several areas share."""

import os
import socket
from contextlib import ExitStack
from pathlib import Path

from click.testing import CliRunner

from pwe3app.cli.main import main
from pwe3app.launch import LOOPBACK

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
DATAPATH = os.environ.get("PWE3_LAB_DATAPATH", "user")
"""Of the labs in this run. scripts/test-kernel sets it."""


def invoke(*arguments):
    """The pwe3 command, in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def free_ports(count):
    with ExitStack() as held:
        listeners = [held.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in listeners]
