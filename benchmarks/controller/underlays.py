"""Throughput beside hand-written VXLAN rules, and a query beside one across a star. Needs root.

Usage: python benchmarks/controller/underlays.py [user|kernel]
"""

import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median

from run import report, timed

import pwe3app
from pwe3app.lab.lab import Lab
from pwe3app.model.reader import load_network

MEMBERS, TURNS, TCP_BYTES = 200, 9, 40_000_000
FUNCTIONS = {"functions": ["adapt ethernet in ip"]}
ADDRESSES = {"a": "192.0.2.1", "z": "198.51.100.1"}
HOSTS = ["h1", "h2", "g1", "g2"]
TWO_SITES = {
    "switches": dict.fromkeys("az", FUNCTIONS),
    "hosts": {name: {} for name in HOSTS},
    "links": [{"ends": x} for x in zip(HOSTS, ["a:1", "z:1", "a:2", "z:2"], strict=True)],
    "underlays": {"wan": {"members": {f"{k}:20": x for k, x in ADDRESSES.items()}}},
    "services": {"ours": {"a": "h1", "z": "h2"}},
}


def write_by_hand(lab):
    for switch, other in zip("az", [*ADDRESSES.values()][::-1], strict=True):
        sending = f"set_field:9999->tun_id,set_field:{other}->tun_dst,output:20"
        lab.ofctl("add-flow", switch, f"in_port=2,actions={sending}")
        lab.ofctl("add-flow", switch, "in_port=20,tun_id=9999,actions=output:2")


def transfer(lab, source, destination):
    with lab.inside(destination):
        listener = socket.create_server((lab.node(destination).IP(), 0))
    with lab.inside(source):
        client = socket.create_connection(listener.getsockname(), 60)
    with listener, client, listener.accept()[0] as server, ThreadPoolExecutor(1) as helper:
        server.settimeout(60)
        start, left = time.monotonic(), TCP_BYTES
        helper.submit(client.sendall, bytes(TCP_BYTES))
        while left:
            left -= len(server.recv(1 << 20))
        return time.monotonic() - start


def sites(**rest):
    switches = {f"s{n}": FUNCTIONS for n in range(MEMBERS)} | rest.pop("switches", {})
    return {"switches": switches, **rest}


def query_seconds(source):
    """With a network that is new each time, so that nothing is remembered."""
    ask = partial(pwe3app.shortest_path, source="s0", destination=f"s{MEMBERS - 1}")
    return min(timed(partial(ask, load_network(source))) for _ in range(3 * TURNS))


if __name__ == "__main__":
    routed = sites(
        underlays={"wan": {"members": {f"s{n}": f"10.0.0.{n + 1}" for n in range(MEMBERS)}}}
    )
    cables = [{"ends": [f"s{n}", "hub"]} for n in range(MEMBERS)]
    star = sites(switches={"hub": {"functions": ["pass ip"]}}, links=cables)
    report(f"A query across {MEMBERS} members", *map(query_seconds, (routed, star)), "a star")

    with Lab(load_network(TWO_SITES), datapath=(sys.argv[1:] or ["user"])[0]) as lab:
        lab.wait_for_state("up")
        write_by_hand(lab)
        turns = [(transfer(lab, *HOSTS[:2]), transfer(lab, *HOSTS[2:])) for _ in range(TURNS)]
    ours, by_hand = (TCP_BYTES * 8 / 1e6 / median(each) for each in zip(*turns, strict=True))
    print(f"TCP: {ours:,.0f} Mbit/s, {ours / by_hand:.2f} x hand-written rules ({by_hand:,.0f})")
