"""The switches and hosts of a file."""

from collections.abc import Mapping
from itertools import chain

from pwe3app.model.limits import MAX_LABELS
from pwe3app.model.network import Host, Position, Profile, Switch
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.protocols import Vocabulary

SWITCH_KEYS = ("dpid", "domain", "profile", "max_labels", "functions", "position", "risks")
HOST_KEYS = ("protocols", "position")
POSITION_KEYS = ("latitude", "longitude")

_profile = values.one_of(Profile)
_max_labels = values.integer(0, MAX_LABELS)
parse_latitude = values.number(-90, 90)
parse_longitude = values.number(-180, 180)


def read_switches(document: Entry, vocabulary: Vocabulary) -> dict[str, Switch]:
    switches = {}
    owners: dict[int, Entry] = {}
    for name, entry in document.named("switches", "switch", values.name):
        entry.allow(SWITCH_KEYS)
        functions = chain.from_iterable(entry.each("functions", vocabulary.functions))
        switches[name] = switch = Switch(
            name,
            functions=tuple(dict.fromkeys(functions)),
            dpid=entry.get("dpid", values.dpid, None),
            domain=entry.get("domain", values.name, None),
            profile=entry.get("profile", _profile, Profile.OVS),
            max_labels=entry.get("max_labels", _max_labels, None),
            position=_position(entry),
            risks=read_risks(entry),
        )
        if switch.dpid is not None and owners.setdefault(switch.dpid, entry) is not entry:
            owner = owners[switch.dpid].mention("dpid")
            entry.report(f"duplicate dpid {switch.dpid}, already used by {owner}", "dpid")
    return switches


def read_hosts(
    document: Entry, vocabulary: Vocabulary, switches: Mapping[str, Switch]
) -> dict[str, Host]:
    hosts = {}
    for name, entry in document.named("hosts", "host", values.name):
        entry.allow(HOST_KEYS)
        protocols = tuple(dict.fromkeys(entry.each("protocols", vocabulary.protocol)))
        if name in switches:
            entry.report("a switch already has this name")
        else:
            hosts[name] = Host(name, protocols or ("ethernet",), _position(entry))
    return hosts


def read_risks(entry: Entry) -> frozenset[str]:
    return frozenset(entry.each("risks", _risk))


def _risk(value: object) -> str:
    try:
        return values.name(value)
    except values.BadValue as error:
        raise values.BadValue(f"a name in risks {error}") from None


def _position(node: Entry) -> Position | None:
    if not node.has("position"):
        return None
    entry = node.child("position")
    entry.allow(POSITION_KEYS)
    if not all(map(entry.has, POSITION_KEYS)):
        entry.report("needs both keys, as in {latitude: 48.86, longitude: 2.35}")
    return Position(
        entry.get("longitude", parse_longitude, 0), entry.get("latitude", parse_latitude, 0)
    )
