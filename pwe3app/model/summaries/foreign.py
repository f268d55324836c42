"""The ``summaries`` of a network file, and the protocols and border switches that they bring."""

import os
from collections.abc import Mapping

from pwe3app.model.errors import InvalidNetwork, Problem
from pwe3app.model.framing import OVS_MAX_LABELS
from pwe3app.model.limits import MAX_OFFERS
from pwe3app.model.network import Host, Profile, Switch, Wire
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.problems import Unreadable
from pwe3app.model.summaries.summary_file import load_summary, read_summary
from pwe3app.model.summary import Summary

_LONGEST_PATH = 4096


def read_summaries(document: Entry, protocols: dict[str, Wire]) -> dict[str, Summary]:
    """Adds to ``protocols``. A bad summary ends the reading, since the links depend on it."""
    summaries: dict[str, Summary] = {}
    for value, line in document.items("summaries"):
        summary = _summary(document, value, line)
        if summaries.setdefault(summary.domain, summary) is not summary:
            raise Unreadable(f"this is a second summary of domain '{summary.domain}'", line)
        if sum(len(each.offers) for each in summaries.values()) > MAX_OFFERS:
            raise Unreadable(
                f"the summaries have more offers than the limit of {MAX_OFFERS:,}", line
            )
        for name, wire in summary.wires.items():
            if protocols.setdefault(name, Wire(wire)) != wire:
                theirs = f"{wire} in the summary of domain '{summary.domain}'"
                document.report_at(line, f"the wire of {name} is {protocols[name]}, but {theirs}")
    return summaries


def _summary(document: Entry, value: object, line: int | None) -> Summary:
    """From the name of its file, or from its whole content."""
    if isinstance(value, Mapping):
        return read_summary(Entry(value, "summary", line, document.problems))
    file = document.problems.file
    try:
        name = values.name(value, _LONGEST_PATH)
        return load_summary(os.path.join(os.path.dirname(file or ""), name))
    except values.BadValue as error:
        raise Unreadable(f"summaries: a file's name {error}", line) from None
    except InvalidNetwork as error:
        found = (Problem(f"summary {each}", line, file) for each in error.problems)
        raise InvalidNetwork(found) from None


def border_switches(
    document: Entry,
    summaries: Mapping[str, Summary],
    switches: Mapping[str, Switch],
    hosts: Mapping[str, Host],
) -> dict[str, Switch]:
    borders: dict[str, Switch] = {}
    for domain, summary in summaries.items():
        for name, most in summary.borders.items():
            clash = f"'{name}' is a border switch in the summary of domain '{domain}'"
            if name in switches:
                document.child("switches").report(f"{clash}; do not list it here too", name)
            elif name in hosts:
                document.child("hosts").report(f"{clash}; give the host another name", name)
            elif name in borders:
                document.report(f"{clash}, and in that of '{borders[name].domain}'", "summaries")
            # The real profile shows in the offers. This one only lets the label limit stand.
            profile = Profile.OVS if most <= OVS_MAX_LABELS else Profile.OPENFLOW13
            borders[name] = Switch(name, domain=domain, profile=profile, max_labels=most)
    for name, switch in switches.items():
        if switch.domain in summaries and name not in borders:
            message = f"'{name}' cannot be in domain '{switch.domain}', which a summary describes"
            document.child("switches").report(message, name)
    return borders
