"""The package as it is installed outside the checkout. scripts/test-install goes further."""

import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.lab.commands import SCRIPTS, run
from tests.support import ROOT

BUILD_FILES = [
    "setup.py",
    "setup.cfg",
    "pyproject.toml",
    "MANIFEST.in",
    "README.md",
    "pwe3app-ryu.pth",
]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """An environment with a wheel built from a source archive, and our other packages lent."""
    folder = tmp_path_factory.mktemp("installed")
    source = folder / "source"
    shutil.copytree(ROOT / "pwe3app", source / "pwe3app", ignore=lambda *_: ["__pycache__"])
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    run(sys.executable, "-c", build, cwd=source, check=True)

    venv.create(folder / "venv", symlinks=True)
    [packages] = folder.glob("venv/lib/python*/site-packages")
    options = "--no-deps --no-index --no-build-isolation --no-compile --no-cache-dir --target"
    [archive] = folder.glob("*.tar.gz")
    run(SCRIPTS / "pip", "install", *options.split(), packages, archive, cwd=folder, check=True)
    # A folder named in a .pth file has its own .pth files ignored, so the hook must be the wheel's.
    ours = Path(sysconfig.get_path("purelib"))
    (packages / "_lent.pth").write_text(f"{ours}\n")
    shutil.copy(ours / "distutils-precedence.pth", packages)
    return packages, lambda *arguments: run(folder / "venv/bin/python", *arguments, cwd=folder)


def test_the_stock_ryu_manager_starts_quietly(installed):
    _, python = installed

    done = python(SCRIPTS / "ryu-manager", "--version")

    assert (done.stdout, done.stderr) == ("ryu-manager 4.34\n", "")


def test_the_hook_loads_nothing_until_ryu_is_wanted(installed):
    packages, python = installed

    at_start = python("-c", "import sys; print(*sys.modules)").stdout.split()
    file, *loaded = python(
        "-c", "import sys, pwe3app; print(pwe3app.__file__, *sys.modules, sep='\\n')"
    ).stdout.splitlines()

    assert Path(file).is_relative_to(packages)
    assert "sys" in at_start
    assert {"pwe3app", "ryu", "eventlet"}.isdisjoint(at_start)
    assert {"ryu", "eventlet"}.isdisjoint(loaded)


def test_every_file_of_the_package_is_installed(installed):
    packages, _ = installed

    def files_under(top):
        files = (each for each in (top / "pwe3app").rglob("*") if each.is_file())
        return {each.relative_to(top) for each in files if "__pycache__" not in each.parts}

    assert files_under(packages) == files_under(ROOT)
