"""pwe3 serve: become ryu-manager, with safe defaults."""

import os
from pathlib import Path

import click

from pwe3app import launch
from pwe3app.cli.common import BadInput, read_network

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_PORT = click.IntRange(1, 65535)


@click.command(context_settings={"show_default": True})
@click.argument("file", type=click.Path(path_type=Path))
@click.argument("ryu_options", nargs=-1, metavar="[-- RYU_OPTIONS]")
@click.option(
    "--state",
    type=click.Path(dir_okay=False),
    metavar="FILE|URL",
    envvar="PWE3_STATE",
    show_envvar=True,
    help="What keeps the services: an SQLite file, or etcd://HOST:PORT[,HOST:PORT...]/PREFIX.",
)
@click.option(
    "--advertise",
    metavar="URL",
    envvar="PWE3_ADVERTISE",
    show_envvar=True,
    help="Where the other controllers reach this one's API.",
)
@click.option(
    "--token-file",
    type=_FILE,
    envvar="PWE3_TOKEN_FILE",
    show_envvar=True,
    help="Bearer tokens for the API. Without it, only loopback clients are served.",
)
@click.option("--api-host", default=launch.LOOPBACK, help="Where the API and the page listen.")
@click.option("--api-port", type=_PORT, default=launch.API_PORT, metavar="PORT")
@click.option("--openflow-host", default=launch.LOOPBACK, help="Where switches connect.")
@click.option("--openflow-port", type=_PORT, default=launch.OPENFLOW_PORT, metavar="PORT")
@click.option("--tls-cert", type=_FILE, help="Speak OpenFlow over TLS, with this certificate.")
@click.option("--tls-key", type=_FILE, help="The certificate's private key.")
@click.option("--tls-ca", type=_FILE, help="Admit only switches that this authority signed.")
def command(
    file: Path,
    ryu_options: tuple[str, ...],
    state: str | None,
    advertise: str | None,
    token_file: Path | None,
    api_host: str,
    api_port: int,
    openflow_host: str,
    openflow_port: int,
    tls_cert: Path | None,
    tls_key: Path | None,
    tls_ca: Path | None,
) -> None:
    """Run the controller for the network in FILE.

    This process becomes ryu-manager, which also gets whatever follows "--".

    \b
    Examples:
      pwe3 serve topologies/metro.yaml
      pwe3 serve net.yaml --state net.db --openflow-host 0.0.0.0
      pwe3 serve net.yaml --tls-cert c.pem --tls-key k.pem --tls-ca ca.pem -- --verbose
    """
    read_network(file)
    options = launch.listen_options(openflow_host, openflow_port, api_host, api_port)
    options += _tls_options(tls_cert, tls_key, tls_ca)
    manager = launch.manager_command([*options, *ryu_options])
    environment = launch.manager_environment(file, state, token_file)
    if advertise:
        environment["PWE3_ADVERTISE"] = advertise
    os.execvpe(manager[0], manager, environment)


def _tls_options(cert: Path | None, key: Path | None, authority: Path | None) -> list[str]:
    if not (cert or key or authority):
        return []
    if not (cert and key):
        raise BadInput("TLS needs both --tls-cert and --tls-key")
    if obstacle := launch.tls_obstacle(cert, key, authority):
        raise BadInput(obstacle)
    admitting = [] if authority is None else [f"--ca-certs={authority}"]
    return [f"--ctl-cert={cert}", f"--ctl-privkey={key}", *admitting]
