"""Clears a lab away once its owner closes it or dies, however it dies.

A script for the standard library alone: ``janitor.py FOLDER``. It waits for a byte or the end of
its input, kills the processes whose environment has ``PWE3_LAB=FOLDER``, and removes the folder.
Network namespaces and their interfaces go with the last process in them.
"""

import contextlib
import os
import shutil
import signal
import sys
import time
from pathlib import Path

MARK = "PWE3_LAB"


def members(folder: str) -> list[int]:
    """The living processes of the lab in this folder."""
    mark = os.fsencode(f"{MARK}={folder}")
    found = []
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            if mark in environment.read_bytes().split(b"\0"):
                found.append(int(environment.parent.name))
    return found


def main(folder: str) -> None:
    os.read(sys.stdin.fileno(), 1)
    while pids := members(folder):
        for pid in pids:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.01)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
