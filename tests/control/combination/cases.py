"""What the small stories of features in combination share."""

from pwe3app.model.service import ServiceSpec


def without_labels(frame):
    return None if frame[12:14] == b"\x88\x47" else frame


def plain(*links, functions=("pass ethernet",), dpids=()):
    """Links are written "a b", or with more keys as ("a b", {...}). Link n has port n."""
    links = [(each, {}) if isinstance(each, str) else each for each in links]
    names = dict.fromkeys(name for pair, _ in links for name in pair.split())
    numbers = {name: dpid for dpid, name in enumerate(names, 1)} | dict(dpids)
    return {
        "version": 1,
        "switches": {name: {"dpid": numbers[name], "functions": [*functions]} for name in names},
        "links": [
            {"name": f"l{port}", "ends": [f"{name}:{port}" for name in pair.split()], **more}
            for port, (pair, more) in enumerate(links, 1)
        ],
    }


def across(vlan, **fields):
    return {"a": {"at": "s:20", "vlan": vlan}, "z": {"at": "t:20", "vlan": vlan}, **fields}


def create(world, specs):
    world.call(world.core.requests.create_all({k: ServiceSpec(**x) for k, x in specs.items()}))


def standing(world, *names):
    return [(world.status(name).state, world.works(name)) for name in names]
