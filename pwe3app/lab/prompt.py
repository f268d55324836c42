"""Mininet's prompt, with two commands of the lab's own."""

import shlex
import subprocess
import sys
from contextlib import suppress

from mininet.cli import CLI
from mininet.log import error, lg, output
from mininet.node import Node

from pwe3app.lab.check import check_services
from pwe3app.lab.errors import LabError
from pwe3app.lab.lab import Lab
from pwe3app.lab.report import print_findings

_PWE3 = [sys.executable, "-c", "from pwe3app.cli.main import main; main(prog_name='pwe3')"]


class _Prompt(CLI):
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        super().__init__(lab.mininet, stdin=sys.stdin)

    def run(self) -> None:
        """Ctrl-C stops a node's command. At the prompt itself it leaves the lab."""
        with suppress(KeyboardInterrupt):
            self.cmdloop()

    def waitForNode(self, node: Node) -> None:  # noqa: N802
        if not self.isatty():
            # Mininet would feed the script's later lines to the running command.
            output(node.waitOutput())
            return
        super().waitForNode(node)
        subprocess.run(["stty", "icanon"])

    def do_check(self, _line: str) -> None:
        """Send traffic through every service, and show the headers on each link."""
        try:
            print_findings(self._lab.network, check_services(self._lab))
        except LabError as failure:
            error(f"{failure}\n")

    def do_pwe3(self, line: str) -> None:
        """Run a pwe3 command against this lab's controller: pwe3 service list"""
        try:
            subprocess.run([*_PWE3, *shlex.split(line)], stdin=subprocess.DEVNULL)
        except ValueError as failure:
            error(f"{failure}\n")


def run_prompt(lab: Lab) -> None:
    lg.handlers[0].setStream(sys.stdout)
    with lab.sandbox.entered():
        _Prompt(lab)
