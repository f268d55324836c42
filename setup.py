"""Adds the one file that setup.cfg cannot describe: a .pth file at the top of site-packages."""

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithRyuHook(build_py):
    def run(self) -> None:
        super().run()
        # An editable wheel ignores the build folder, and takes what is put in install_lib.
        install = self.get_finalized_command("install")
        self.copy_file(
            "pwe3app-ryu.pth", install.install_lib if self.editable_mode else self.build_lib
        )


setup(cmdclass={"build_py": BuildWithRyuHook})
