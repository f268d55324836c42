"""Open vSwitch's two ways to forward frames, and whether this machine has the kernel's."""

import shutil
import subprocess
from pathlib import Path
from typing import Literal

Datapath = Literal["user", "kernel"]

_MODULE = Path("/sys/module/openvswitch")


def kernel_obstacle() -> str | None:
    """Why no switch can use the kernel datapath here, if so. Loads the module if it can."""
    if not _MODULE.exists():
        _load_module()
    if _MODULE.exists():
        return None
    return (
        "the kernel datapath needs the module openvswitch, which this machine's kernel lacks. "
        "In a clone of pwe3app, 'scripts/test-kernel --check FILE' runs the check in QEMU"
    )


def _load_module() -> None:
    if shutil.which("modprobe"):
        subprocess.run(["modprobe", "--quiet", "openvswitch"], capture_output=True)
