"""pwe3 serve and the stock ryu-manager, on loopback ports."""

import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from pwe3app.cli.main import main
from pwe3app.lab.errors import wait_for
from pwe3app.lab.traffic import ping
from tests.lab.commands import SCRIPTS, fetch, pwe3, run
from tests.support import ROOT, free_ports

NETWORK = str(ROOT / "topologies/loop.yaml")
HELLO = bytes.fromhex("04 00 0008 00000001")
FEATURES_REQUEST = bytes.fromhex("04 05")


def listens(port, host="127.0.0.1"):
    with suppress(ConnectionRefusedError), socket.create_connection((host, port)):
        return True
    return False


@pytest.fixture
def serve():
    with ExitStack() as stack:

        def serve(*options):
            openflow, api = free_ports(2)
            ports = [f"--openflow-port={openflow}", f"--api-port={api}"]
            command = [SCRIPTS / "pwe3", "serve", NETWORK, *ports, *options]
            process = stack.enter_context(subprocess.Popen(command))
            stack.callback(process.kill)
            wait_for(lambda: listens(openflow) and listens(api), "the controller to listen", 60)
            return process, openflow, api

        yield serve


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """For each name, a self-signed certificate and its key."""
    folder = tmp_path_factory.mktemp("certificates")
    pairs = {}
    for name in "controller", "switch", "stranger":
        certificate, key = pairs[name] = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
        request = f"openssl req -x509 -newkey ed25519 -nodes -subj /CN={name}".split()
        run(*request, "-out", certificate, "-keyout", key, check=True)
    return pairs


def test_it_becomes_ryu_manager_on_loopback_and_stops_on_sigterm(serve, tmp_path):
    process, openflow, api = serve(f"--state={tmp_path}/state.db")

    assert b"ryu-manager" in Path(f"/proc/{process.pid}/cmdline").read_bytes()
    assert (tmp_path / "state.db").exists()
    assert not listens(openflow, "127.0.0.2")
    assert not listens(api, "127.0.0.2")
    assert "<html" in fetch(f"http://127.0.0.1:{api}/")
    second = pwe3("serve", NETWORK, f"--openflow-port={openflow}", f"--api-port={api}")
    assert second.returncode == 2
    assert f"port {openflow}: Address already in use" in second.stderr
    process.terminate()
    assert process.wait(20) == 0


def test_tls_admits_switch_after_switch_and_no_stranger(serve, certificates):
    certificate, key = certificates["controller"]
    authority, _ = certificates["switch"]
    _, port, _ = serve(f"--tls-cert={certificate}", f"--tls-key={key}", f"--tls-ca={authority}")

    def answer_to_hello(name):
        context = ssl.create_default_context(cafile=certificate)
        context.check_hostname = False
        if name is not None:
            context.load_cert_chain(*certificates[name])
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), 10)) as switch:
            switch.sendall(HELLO)
            with switch.makefile("rb") as stream:
                return stream.read(16)[8:10]

    assert answer_to_hello("switch") == FEATURES_REQUEST
    for stranger in "stranger", None:
        with pytest.raises((ssl.SSLError, ConnectionError)):
            answer_to_hello(stranger)
    assert answer_to_hello("switch") == FEATURES_REQUEST


def test_real_switches_carry_a_service_over_tls(open_lab, certificates):
    (certificate, key), (switch_certificate, switch_key) = map(
        certificates.get, ["controller", "switch"]
    )
    tls = [f"--ctl-cert={certificate}", f"--ctl-privkey={key}", f"--ca-certs={switch_certificate}"]
    lab = open_lab(NETWORK, options=tls)

    lab.sandbox.run("ovs-vsctl", "set-ssl", switch_key, switch_certificate, certificate)
    for switch in lab.network.switches:
        lab.vsctl("set-controller", switch, "ssl:127.0.0.1:6653")

    lab.wait_for_state("up")
    assert ping(lab, "h1", "h2", 1500) is None


def test_bad_files_are_refused_before_ryu_starts(certificates, monkeypatch):
    monkeypatch.setattr("os.execvpe", lambda *_: pytest.fail("ryu-manager was started"))

    def refusal(*arguments):
        result = CliRunner().invoke(main, ["serve", *arguments])
        assert result.exit_code == 2
        return result.stderr

    certificate, key = certificates["controller"]
    tls = [NETWORK, f"--tls-cert={certificate}"]
    assert "nowhere.yaml" in refusal("nowhere.yaml")
    assert "needs both --tls-cert and --tls-key" in refusal(*tls)
    assert "no PEM certificate and its" in refusal(*tls, f"--tls-key={certificates['switch'][1]}")
    assert "holds no PEM certificate" in refusal(*tls, f"--tls-key={key}", f"--tls-ca={NETWORK}")
