"""What any test may use: a lab, for tests that carry the ``lab`` mark."""

import gc
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from pwe3app.lab.machine.sandbox import obstacle
from tests.support import DATAPATH


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "open_lab" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.lab)
    if DATAPATH != "kernel":
        config.hook.pytest_deselected(items=[item for item in items if _needs_kernel(item)])
        items[:] = [item for item in items if not _needs_kernel(item)]


def pytest_collection_finish():
    """Or the simulations would spend much of their time looking through all that is imported."""
    gc.freeze()
    gc.set_threshold(50_000)


def _needs_kernel(item):
    return any(mark.kwargs.get("only") for mark in item.iter_markers("kernel"))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and (reason := obstacle(DATAPATH)):
        if os.environ.get("CI") == "true":
            pytest.fail(f"CI must run the lab tests, but {reason}", pytrace=False)
        pytest.skip(reason)


@pytest.fixture
def open_lab():
    """``open_lab(file, mapping or Network, **options of Lab)``. The lab ends with the test."""
    from pwe3app.lab.lab import Lab
    from pwe3app.model.network import Network
    from pwe3app.model.reader import load_network

    with ExitStack() as labs:

        def open_lab(source, **options):
            file = Path(source) if isinstance(source, str | Path) else None
            network = source if isinstance(source, Network) else load_network(source)
            options.setdefault("datapath", DATAPATH)
            lab = labs.enter_context(Lab(network, file=file, **options))
            # pytest shows this only for a test that failed.
            labs.callback(lambda: print(f"controller's log:\n{lab.controller.log()[-8000:]}"))
            return lab

        yield open_lab
