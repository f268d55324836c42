"""The links of a file."""

from collections.abc import Callable, Mapping
from itertools import chain

from pwe3app.model.attachment import MAX_PORT, about_port_names
from pwe3app.model.limits import LABELS, MAX_METRIC, MAX_NAME_LENGTH
from pwe3app.model.network import Host, Link, LinkEnd, Switch
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.nodes import read_risks
from pwe3app.model.parsing.protocols import Vocabulary
from pwe3app.model.parsing.values import BadValue, shown
from pwe3app.model.typed.names import UniqueNames, link_name
from pwe3app.model.typed.number_set import NumberSet
from pwe3app.model.typed.units import DELAY, SPEED

LINK_KEYS = (
    "ends",
    "name",
    "oneway",
    "cost",
    "delay_ms",
    "capacity_mbps",
    "mtu",
    "protocols",
    "risks",
    "vlans",
    "labels",
    "probe",
)

_NO_ENDS = LinkEnd(""), LinkEnd("")
"""Stands in for wrong ends, so that the rest of the link is still checked."""

parse_metric = values.number(0, MAX_METRIC)
parse_capacity = values.in_units(SPEED, values.number(0, MAX_METRIC, above=True))
parse_delay = values.in_units(DELAY, parse_metric)
parse_mtu = values.integer(68, 65535)
parse_switch_port = values.integer(1, MAX_PORT)
_host_port = values.integer(0, MAX_PORT)


def _numbers(allowed: range) -> Callable[[object], NumberSet]:
    """One number, a text such as ``100-199,300``, or a list of those."""

    def parse(value: object) -> NumberSet:
        parts = value if isinstance(value, list | tuple) else [value]
        texts = (each if isinstance(each, str) else shown(each) for each in parts)
        try:
            return NumberSet.parse(values.tidy(",".join(texts)), allowed)
        except ValueError as error:
            raise BadValue(f"{error}, not {shown(value)}") from None

    return parse


parse_vlans = _numbers(range(1, 4095))
_labels = _numbers(LABELS)


def end_text(value: object) -> str:
    """A node or ``node:port``. YAML makes a mapping of ``pe1: 2``, which means the same."""
    if not isinstance(value, str) and isinstance(value, Mapping) and len(value) == 1:
        [(node, port)] = value.items()
        return f"{values.name(node)}:{values.name(port)}"
    return values.name(value, longest=MAX_NAME_LENGTH + len(f":{MAX_PORT}"))


class LinkReader:
    def __init__(
        self,
        document: Entry,
        vocabulary: Vocabulary,
        switches: Mapping[str, Switch],
        hosts: Mapping[str, Host],
    ) -> None:
        self._document = document
        self._vocabulary = vocabulary
        self._switches, self._hosts = switches, hosts
        self._nodes = {**switches, **hosts}
        self._port_users: dict[LinkEnd, Entry] = {}

    def read(self) -> dict[str, Link]:
        entries = [
            Entry(value, f"link {number}", line, self._document.problems)
            for number, (value, line) in enumerate(self._document.items("links"), 1)
        ]
        given = self._given_names(entries)
        names = UniqueNames([*self._nodes, *given.values()])
        links, owners = {}, {}
        for entry in entries:
            entry.allow(LINK_KEYS)
            ends = self._ends(entry)
            name = given.get(entry) or names.take(link_name(ends[0].node, ends[1].node))
            protocols = frozenset(entry.each("protocols", self._vocabulary.protocol))
            link = Link(
                name,
                ends,
                oneway=entry.get("oneway", values.truth, False),
                cost=entry.get("cost", parse_metric, 1),
                delay_ms=entry.get("delay_ms", parse_delay, 0),
                capacity_mbps=entry.get("capacity_mbps", parse_capacity, None),
                mtu=entry.get("mtu", parse_mtu, None),
                protocols=protocols if entry.has("protocols") else None,
                vlans=entry.get("vlans", parse_vlans, None),
                labels=entry.get("labels", _labels, None),
                probe=entry.get("probe", values.truth, True),
                risks=read_risks(entry),
            )
            has_host = any(end.node in self._hosts for end in ends)
            if has_host and (link.vlans or link.labels):
                text = "vlans and labels have an effect only between two switches"
                entry.problems.warn(f"{entry.label}: {text}", entry.line)
            if ends is not _NO_ENDS:
                links[name] = link
                owners[name] = entry
        risks = [each.risks for each in links.values()] + [x.risks for x in self._switches.values()]
        # The controller avoids a failed link by its name, which must not take a risk along.
        for name in sorted(links.keys() & chain.from_iterable(risks)):
            owners[name].report(f"a risk has this link's name, '{name}'; rename one", "name")
        return links

    def _given_names(self, entries: list[Entry]) -> dict[Entry, str]:
        owners: dict[str, Entry] = {}
        for entry in entries:
            name = entry.get("name", values.name, None)
            if name in self._nodes:
                entry.report(f"a switch or host already has the name '{name}'", "name")
            elif name in owners:
                owner = owners[name].mention("name")
                entry.report(f"duplicate name '{name}', already used by {owner}", "name")
            elif name is not None:
                owners[name] = entry
        return {entry: name for name, entry in owners.items()}

    def _ends(self, entry: Entry) -> tuple[LinkEnd, LinkEnd]:
        if len(entry.items("ends")) != 2:
            entry.report('needs exactly two ends, as in {ends: [h1, "pe1:1"]}', "ends")
            return _NO_ENDS
        ends = entry.each("ends", self._end)
        if len(ends) == 2 and ends[0].node == ends[1].node:
            entry.report(f"both ends are on '{ends[0].node}'; a self-loop is not allowed", "ends")
            return _NO_ENDS
        for end in ends:
            if end.port is not None and self._port_users.setdefault(end, entry) is not entry:
                user = self._port_users[end].mention("ends")
                entry.report(f"port '{end}' is used twice: it is already on {user}", "ends")
        return (ends[0], ends[1]) if len(ends) == 2 else _NO_ENDS

    def _end(self, value: object) -> LinkEnd:
        if isinstance(value, str) and ":" not in value and value in self._nodes:
            return LinkEnd(str(value))
        try:
            text = end_text(value)
        except BadValue as error:
            raise BadValue(f"an end {error}") from None
        node, colon, port = (part.strip() for part in text.rpartition(":"))
        if text in self._nodes:
            if node in self._nodes and port.isdecimal():
                raise BadValue(f"'{text}' is ambiguous: it is a name, and a port of '{node}'")
            return LinkEnd(text)
        if node not in self._nodes:
            unknown = node if colon and port.isdecimal() else text
            hint = self._document.problems.suggest(unknown, self._nodes)
            raise BadValue(f"unknown switch or host {shown(unknown)}{hint}")
        try:
            return LinkEnd(node, (_host_port if node in self._hosts else parse_switch_port)(port))
        except BadValue as error:
            raise BadValue(f"the port in '{text}' {error}{about_port_names(port)}") from None
