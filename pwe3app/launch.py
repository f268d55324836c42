"""Where the controller listens, and how to start it: the stock ``ryu-manager``, told its files."""

import os
import re
import shutil
import sysconfig
from collections.abc import Iterable
from pathlib import Path

OPENFLOW_PORT = 6653
API_PORT = 8080
API_PREFIX = "/pwe3/v1"
LOOPBACK = "127.0.0.1"


def listen_options(
    openflow_host: str = LOOPBACK,
    openflow_port: int = OPENFLOW_PORT,
    api_host: str = LOOPBACK,
    api_port: int = API_PORT,
) -> list[str]:
    """Ryu uses the TLS port if it has a certificate, and otherwise the TCP port."""
    return [
        f"--ofp-listen-host={openflow_host}",
        f"--ofp-tcp-listen-port={openflow_port}",
        f"--ofp-ssl-listen-port={openflow_port}",
        f"--wsapi-host={api_host}",
        f"--wsapi-port={api_port}",
    ]


def tls_obstacle(
    cert: str | Path | None, key: str | Path | None, authority: str | Path | None
) -> str | None:
    """Why TLS could not be spoken with these files."""
    import ssl

    for file in filter(None, (cert, key, authority)):
        try:
            Path(file).open("rb").close()
        except OSError as error:
            return f"cannot read {file}: {error.strerror}"
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        if cert is not None:
            context.load_cert_chain(cert, key, password="")
    except OSError:
        return f"{cert} and {key} are no PEM certificate and its unlocked key"
    try:
        if authority is not None:
            context.load_verify_locations(authority)
    except OSError:
        return f"{authority} holds no PEM certificate"
    return None


def is_url(state: str) -> bool:
    """Whatever looks like one, so that a misspelt URL does not become the name of a file."""
    return re.match(r"\s*([a-z][a-z0-9+]*://|etcds?:)", state, re.IGNORECASE) is not None


def manager_command(options: Iterable[str]) -> list[str]:
    """Prefer the script of our own environment, which need not be on PATH."""
    script = shutil.which("ryu-manager", path=sysconfig.get_path("scripts"))
    return [script or "ryu-manager", *options, "pwe3app.app"]


def manager_environment(
    network: Path, state: Path | str | None, token_file: Path | None
) -> dict[str, str]:
    """Our environment with exactly these files, whatever it said about them before."""
    files = {"PWE3_NETWORK": network, "PWE3_STATE": state, "PWE3_TOKEN_FILE": token_file}
    inherited = {name: value for name, value in os.environ.items() if name not in files}
    # The controller looks up no names, and eventlet's resolver is a fifth of its start-up time.
    inherited.setdefault("EVENTLET_NO_GREENDNS", "yes")
    given = {name: str(file) for name, file in files.items() if file}
    return inherited | {
        name: text if is_url(text) else str(Path(text).absolute()) for name, text in given.items()
    }
