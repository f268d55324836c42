"""The entry point. Each command is imported only when it runs, so that pwe3 starts quickly."""

import errno
from importlib import import_module
from typing import Any

import click

from pwe3app.cli.common import BadInput

_MODULES = {
    "path": "paths.path",
    "explain": "paths.explain",
    "reach": "paths.reach",
    "whatif": "planning.whatif",
    "publish": "planning.publish",
    "expand": "planning.expand",
    "check": "files.check",
    "import": "files.import_",
    "switch": "files.switch",
    "lab": "lab",
    "serve": "serve",
    "state": "state",
    "discover": "remote.discover",
    "service": "remote.service",
    "transports": "remote.transports",
    "peers": "remote.peers",
    "status": "remote.status",
    "events": "remote.events",
    "cluster": "remote.cluster",
    "drain": "remote.drain",
    "reload": "remote.reload",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = import_module(f"pwe3app.cli.{_MODULES[cmd_name]}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise BadInput(f"cannot write the result: {error.strerror}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="pwe3app")
def main() -> None:
    """Pseudowires across networks whose switches speak different protocols.

    Exit status: 0 done, 1 the answer is no, 2 bad input.
    """
