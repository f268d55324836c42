"""The requests and faults of test_any_order, with every kind of end, route and policy."""

import pytest

from pwe3app.model.service import End, ServiceSpec
from tests.control.test_any_order import NAMES, SEEDS, Run, few_numbers, network_for  # noqa: F401
from tests.forwarding.end_reference import own_frame, split

OUTER_VLAN = 99
PORTS = [("pe1", 1), ("pe1", 20), ("pe2", 1)]


def ends_of(owner):
    """The ends that one service may have. The tens of each number are that service's."""
    first = 10 * owner + 1
    hand_off = {"label_in": 100 + first, "label_out": 200 + first, "next_hop": "02:00:00:00:00:99"}
    return [
        {"vlan": first},
        {"vlan": OUTER_VLAN, "inner_vlan": first},
        {"pseudowire": hand_off} if owner else {"vlan": "untagged"},
        {"vlan": f"{first}-{first + 3}"},
    ]


def owner_of(frame):
    if frame[12:14] == b"\x88\x47":
        return (int.from_bytes(frame[14:17]) >> 4) % 100 // 10
    vlans = [vlan for _, vlan in split(frame)[1] if vlan != OUTER_VLAN]
    return vlans[0] // 10 if vlans else 0


FRAMES = [
    (owner, own_frame(End(at="any", **end).selection))
    for owner in range(len(NAMES))
    for end in ends_of(owner)
]


class RarerRun(Run):
    def network(self):
        network = network_for(self.seed)
        for name in "pe2", "lsr":
            switch = network["switches"][name]
            switch["functions"] = [*switch["functions"], "pass mpls", "adapt mpls in vlan"]
        for link in network["links"][5:7] if self.seed % 3 == 0 else ():
            link["risks"] = ["duct"]
        return network

    def random_spec(self, name):
        rng, (*ends, vlans) = self.rng, ends_of(NAMES.index(name))
        a = rng.choice([end for end in ends if "pseudowire" not in end])
        a, z = (vlans, vlans) if rng.random() < 0.15 else (a, rng.choice(ends))
        may_be_ip = a is not vlans and "pseudowire" not in z
        others = [each for each in NAMES if each != name and each in self.world.core.services]
        return ServiceSpec(
            a={"at": rng.choice(["h1", "pe1:20"]), **a},
            z={"at": "pe2:1", **z},
            protocol=rng.choice(["ethernet", "ip"]) if may_be_ip else None,
            protect=rng.choice(["none", "none", "link", "node"]),
            bandwidth_mbps=rng.choice([None, None, 30, 60]),
            via=rng.choice([()] * 5 + [("bridge",)]),
            diverse_from=rng.sample(others, bool(others) and rng.random() < 0.4),
            pinned=rng.random() < 0.2,
            priority=rng.choice([0, 0, 3, 7]),
            revert_after_s=rng.choice([None, None, 2]),
            enabled=rng.random() < 0.9,
        )

    def check_no_leak(self):
        for owner, frame in FRAMES:
            for switch, port in PORTS:
                for far, _, left in self.world.receive(switch, port, frame):
                    # Where no hand-off is, its frames are untagged ones like any others.
                    owners = {owner, 0} if frame[12:14] == b"\x88\x47" else {owner}
                    assert far != switch
                    assert owner_of(left) in owners

    def check_state(self, service):
        state, reason = self.world.status(service.name)
        if not service.spec.enabled:
            assert (state, service.circuits) == ("disabled", ())
        elif "it shares" in (reason or ""):
            assert (state, self.world.works(service.name)) == ("degraded", True)
        else:
            super().check_state(service)


@pytest.mark.usefixtures("few_numbers")
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_any_order_of_events(seed):
    RarerRun(seed // 2).run()
