"""How to start a switch of each make in a sandbox. Its ports are numbered from 1, in order."""

from pwe3app.lab.errors import wait_for
from pwe3app.launch import LOOPBACK, OPENFLOW_PORT


def start_ofsoftswitch13(sandbox, name, dpid, interfaces):
    channel, log = sandbox.folder / f"{name}.sock", sandbox.folder / f"{name}.log"
    ports = [f"--interfaces={','.join(interfaces)}", "--no-local-port", "--no-slicing"]
    switch = sandbox.spawn(
        ["ofdatapath", f"--datapath-id={dpid:012x}", *ports, f"punix:{channel}"], log
    )
    wait_for(channel.exists, f"{name} to listen")
    controller = f"tcp:{LOOPBACK}:{OPENFLOW_PORT}"
    options = ["--out-of-band", "--no-stp", "--max-backoff=1"]
    return [switch, sandbox.spawn(["ofprotocol", *options, f"unix:{channel}", controller], log)]


def start_lagopus(sandbox, name, dpid, interfaces):
    numbered = list(enumerate(interfaces, start=1))
    ports = " ".join(f"-port p{number} {number}" for number, _ in numbered)
    lines = [
        f"datastore -addr {LOOPBACK} -port {12345 + dpid}",
        f"channel ch create -dst-addr {LOOPBACK} -dst-port {OPENFLOW_PORT} -protocol tcp",
        "controller c create -channel ch -role equal -connection-type main",
        *(f"interface i{n} create -type ethernet-rawsock -device {each}" for n, each in numbered),
        *(f"port p{number} create -interface i{number}" for number, _ in numbered),
        f"bridge {name} create -controller c {ports} -dpid {dpid} -fail-mode secure",
        f"bridge {name} enable",
    ]
    settings, log, pid = (sandbox.folder / f"{name}.{each}" for each in ("dsl", "log", "pid"))
    settings.write_text("\n".join(lines) + "\n")
    return [sandbox.spawn(["lagopus", "-d", "-C", settings, "-l", log, "-p", pid], log)]


MAKES = {
    "ofsoftswitch13": (start_ofsoftswitch13, ["ofdatapath", "ofprotocol"]),
    "lagopus": (start_lagopus, ["lagopus"]),
}
"""With the programs that each needs."""
