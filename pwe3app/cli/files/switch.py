"""pwe3 switch setup: the commands that prepare an Open vSwitch."""

import ipaddress
import re
from pathlib import Path

import click

from pwe3app.cli.common import BadInput, one_of, read_network
from pwe3app.launch import OPENFLOW_PORT
from pwe3app.model.typed.names import did_you_mean
from pwe3app.switch_setup import BFD_INTERVAL_MS, Choices, UnfitSwitch, setup_script

_TARGET = re.compile(
    r"(?:(?P<scheme>tcp|ssl):)?(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>\w[\w.-]*))(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)
_INTERFACE = re.compile(r"[^\s/:-][^\s/:]{0,14}")
_DATAPATH_TYPES = {"kernel": "system", "user": "netdev"}

bfd_interval_option = click.option(
    "--bfd-interval",
    type=click.IntRange(10, 60_000),
    metavar="MS",
    help=f"Implies --bfd.  [default: {BFD_INTERVAL_MS}]",
)


@click.group("switch")
def command() -> None:
    """Prepare real switches."""


@command.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.argument("switch")
@click.option(
    "--controller",
    "controllers",
    multiple=True,
    required=True,
    metavar="HOST[:PORT]",
    help="Repeat it for each controller of a cluster. Put ssl: in front for TLS.",
)
@click.option(
    "--port",
    "ports",
    multiple=True,
    metavar="NUMBER=INTERFACE",
    help="Add this interface as that port. Ports that are not named must be on the bridge already.",
)
@click.option("--bridge", metavar="NAME", help="[default: the switch's name, or else br0]")
@click.option("--datapath", type=one_of(*_DATAPATH_TYPES), help="A new bridge uses the kernel's.")
@click.option(
    "--mtu",
    type=click.IntRange(68, 65535),
    metavar="BYTES",
    help="Of links between switches that have none in the file.  [default: 100 above any service]",
)
@click.option(
    "--bfd/--no-bfd", default=None, help="Have links between switches notice silent cuts."
)
@bfd_interval_option
def setup(
    file: Path,
    switch: str,
    controllers: tuple[str, ...],
    ports: tuple[str, ...],
    bridge: str | None,
    datapath: str | None,
    mtu: int | None,
    bfd: bool | None,
    bfd_interval: int | None,
) -> None:
    """Print the commands that prepare an Open vSwitch as SWITCH of the network in FILE.

    Nothing is changed here. Read the script, and run it as root on the switch's machine.

    \b
    Examples:
      pwe3 switch setup topologies/metro.yaml pe1 --controller 192.0.2.10
      pwe3 switch setup net.yaml pe1 --controller 192.0.2.10 --port 1=eth1 --port 2=eth2 --bfd
    """
    if bfd is False and bfd_interval:
        raise BadInput("--no-bfd and --bfd-interval contradict each other")
    network = read_network(file)
    if switch in network.outside:
        domain = network.switches[switch].domain
        raise BadInput(f"'{switch}' is of the foreign domain '{domain}', whose owner sets it up")
    if switch in network.underlays:
        raise BadInput(f"'{switch}' is an underlay: set up each of its members")
    if switch not in network.switches:
        raise BadInput(f"no switch is named '{switch}'{did_you_mean(switch, network.switches)}")
    choices = Choices(
        controllers=list(dict.fromkeys(map(_target, controllers))),
        bridge=None if bridge is None else _interface("--bridge", bridge),
        interfaces=_interfaces(ports),
        datapath_type=datapath and _DATAPATH_TYPES[datapath],
        mtu=mtu,
        bfd_interval_ms=bfd_interval or (None if bfd is None else BFD_INTERVAL_MS * bfd),
    )
    try:
        click.echo(setup_script(network, switch, choices))
    except UnfitSwitch as error:
        raise BadInput(str(error)) from None


def _target(text: str) -> str:
    found = _TARGET.fullmatch(f"[{text.strip()}]" if _is_ipv6(text.strip()) else text.strip())
    if found is None or (found["ipv6"] and not _is_ipv6(found["ipv6"])):
        raise BadInput(f"--controller takes HOST or HOST:PORT, once for each, not '{text}'")
    port = int(found["port"] or OPENFLOW_PORT)
    if not 1 <= port <= 65535:
        raise BadInput(f"--controller: the port in '{text}' must be from 1 to 65535")
    host = found["host"] or f"[{found['ipv6']}]"
    return f"{found['scheme'] or 'tcp'}:{host}:{port}"


def _is_ipv6(text: str) -> bool:
    try:
        ipaddress.IPv6Address(text)
    except ValueError:
        return False
    return True


def _interfaces(ports: tuple[str, ...]) -> dict[int, str]:
    interfaces: dict[int, str] = {}
    for text in ports:
        found = re.fullmatch(r"\s*([1-9][0-9]{0,9})\s*=\s*(.*?)\s*", text, re.DOTALL)
        if found is None:
            raise BadInput(f"--port takes NUMBER=INTERFACE, such as 1=eth1, not '{text}'")
        number, name = int(found[1]), _interface("--port", found[2])
        if number in interfaces or name in interfaces.values():
            raise BadInput(f"--port {text}: that port or that interface is named twice")
        interfaces[number] = name
    return interfaces


def _interface(option: str, name: str) -> str:
    if not (_INTERFACE.fullmatch(name) and name.isprintable()):
        raise BadInput(
            f"{option}: '{name}' is no interface name, which has 1 to 15 characters, "
            "no space, '/' or ':', and no '-' in front"
        )
    return name
