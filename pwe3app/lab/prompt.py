"""Mininet's prompt, with some commands of the lab's own."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from typing import Any

from mininet.cli import CLI
from mininet.log import error, lg, output
from mininet.node import Node

from pwe3app.lab.checking.check import check_services
from pwe3app.lab.checking.report import print_findings
from pwe3app.lab.errors import LabError, wait_for
from pwe3app.lab.lab import Lab
from pwe3app.lab.machine.controller import Controller

_PWE3 = [sys.executable, "-c", "from pwe3app.cli.main import main; main(prog_name='pwe3')"]
_SIGNALS = {"kill": signal.SIGKILL, "stop": signal.SIGTERM, "freeze": signal.SIGSTOP}


class _Prompt(CLI):
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        super().__init__(lab.mininet, stdin=sys.stdin)

    def run(self) -> None:
        """Ctrl-C at the prompt itself leaves the lab."""
        with suppress(KeyboardInterrupt):
            self.cmdloop()

    def onecmd(self, line: str) -> Any:
        """Ctrl-C during a command stops only that."""
        try:
            return super().onecmd(line)
        except KeyboardInterrupt:
            for node in self.mn.values():
                while node.waiting:
                    node.sendInt()
                    node.waitOutput()
            output("\n")
        except LabError as failure:
            error(f"{failure}\n")
        return None

    def waitForNode(self, node: Node) -> None:  # noqa: N802
        if not self.isatty():
            # Mininet would feed the script's later lines to the running command.
            output(node.waitOutput())
            return
        super().waitForNode(node)
        subprocess.run(["stty", "icanon"])

    def do_check(self, _line: str) -> None:
        """Send traffic through every service, and show the headers on each link."""
        print_findings(self._lab.network, check_services(self._lab))

    def do_controller(self, line: str) -> None:
        """List the controllers, or act on one: controller kill|stop|freeze|start NAME|leader"""
        lab = self._lab
        if line.strip():
            verb, _, name = line.strip().partition(" ")
            named = {each.name: each for each in lab.controllers}
            chosen = lab.leader() if name.strip() == "leader" else named.get(name.strip())
            if chosen is None or verb not in ("start", *_SIGNALS):
                names = "|".join(named)
                raise LabError(f"usage: controller kill|stop|freeze|start leader|{names}")
            _act_on(chosen, verb)
            if lab.controller_of(chosen.domain).is_running:
                wait_for(partial(lab.leader, chosen.domain), "a controller to lead")
        leaders = [lab.leader(domain) for domain in lab.domains]
        for each in lab.controllers:
            role = "leader" if each in leaders else "standby"
            if not each.is_running:
                role = "frozen" if each.process.poll() is None else "stopped"
            whose = f"  {each.domain}" if each.domain else ""
            output(f"{each.name}  {each.url}  pid {each.process.pid}  {role}{whose}\n")

    def do_iperf(self, line: str) -> None:
        """Measure TCP from one host to another: iperf h1 h2"""
        # Mininet's own kills every iperf on the machine, and then hangs with iperf 2.1.
        hosts = [self.mn[name] for name in line.split() if name in self.mn]
        if len(hosts) != 2:
            raise LabError("name two hosts, as in: iperf h1 h2")
        client, server = hosts
        with server.popen("iperf --server") as listener:
            try:
                wait_for(lambda: server.cmd("ss -Hltn sport = 5001").strip(), "iperf to listen", 5)
                output(client.cmd(f"timeout 10 iperf --time 3 --client {server.IP()}"))
            finally:
                listener.kill()

    def do_iperfudp(self, _line: str) -> None:
        """Left out, since Mininet's own kills every iperf on the machine."""
        raise LabError("run iperf on the hosts: 'h2 iperf -su &', then 'h1 iperf -uc h2'")

    def do_pwe3(self, line: str) -> None:
        """Run a pwe3 command against this lab's controller: pwe3 [@DOMAIN] service list"""
        try:
            lab, words = self._lab, shlex.split(line)
        except ValueError as failure:
            raise LabError(str(failure)) from None
        domain = words.pop(0)[1:] if words and words[0].startswith("@") else lab.domains[0]
        if domain not in lab.domains:
            raise LabError(f"domain '{domain}' has no controller of its own")
        controller = lab.controller_of(domain)
        environment = os.environ | {"PWE3_URL": controller.url}
        environment |= {"PWE3_TOKEN": controller.token} if controller.token else {}
        subprocess.run([*_PWE3, *words], stdin=subprocess.DEVNULL, env=environment)


def _act_on(controller: Controller, verb: str) -> None:
    has_ended = controller.process.poll() is not None
    if verb == "start" and has_ended:
        controller.start()
    elif not has_ended:
        controller.process.send_signal(signal.SIGCONT)
        if verb == "freeze":
            controller.process.send_signal(signal.SIGSTOP)
            wait_for(lambda: not controller.is_running, "the controller to freeze")
        elif verb != "start":
            controller.stop(_SIGNALS[verb])


def run_prompt(lab: Lab) -> None:
    lg.handlers[0].setStream(sys.stdout)
    with lab.sandbox.entered():
        _Prompt(lab)
