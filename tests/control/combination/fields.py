"""Every field of a service but its ends, drawn at random: for the simulator and for the soak."""


def as_a_lans(rng, fields):
    """Mostly without those that a LAN refuses."""
    refused = () if rng.random() < 0.1 else ("protocol", "via", "diverse_from")
    own = {"mac_limit": [1, 50], "mac_age_s": [10], "flood_mbps": [5]}
    own = {key: rng.choice(each) for key, each in own.items() if rng.random() < 0.2}
    return {key: each for key, each in fields.items() if key not in refused} | own


def random_fields(rng, others, *, may_be_ip, sharing=0.3):
    def sometimes(chance, **fields):
        return {key: rng.choice(each) for key, each in fields.items() if rng.random() < chance}

    if rng.random() < sharing:  # Few terms, so that they often meet on one transport.
        return {
            "transport": "shared",
            **sometimes(0.5, bandwidth_mbps=[30, 60]),
            **sometimes(0.15, protect=["link"], fast_reroute=[True]),
            **sometimes(0.15 * may_be_ip, protocol=["ip"]),
        }
    return {
        **sometimes(sharing, transport=["shared"]),
        **sometimes(0.3 * may_be_ip, protocol=["ip"]),
        **sometimes(0.4, protect=["link", "node"], bandwidth_mbps=[30, 60], fast_reroute=[True]),
        **sometimes(0.3 * bool(others), diverse_from=[[each] for each in others]),
        **sometimes(0.25, priority=[3, 7], revert_after_s=[2], objective=["cost", "adaptations"]),
        **sometimes(0.12, avoid=[["lsr"]], via=[["bridge"]], pinned=[True], mtu=[1400, 9000]),
        **sometimes(0.07, enabled=[False], co_routed=[True], max_depth=[2], max_delay_ms=[5]),
        **sometimes(0.07, confine_tunnels=[True], description=["x"], tags=[{"a": "b"}]),
    }
