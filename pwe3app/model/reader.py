"""Reads a network file. docs/network-file.md describes the format."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pwe3app.model.errors import Problem
from pwe3app.model.limits import SECTION_LIMITS
from pwe3app.model.network import Network
from pwe3app.model.parsing import values
from pwe3app.model.parsing.entry import Entry
from pwe3app.model.parsing.json_syntax import NotJson, looks_like_json, parse_json
from pwe3app.model.parsing.links import LinkReader
from pwe3app.model.parsing.nodes import read_hosts, read_switches
from pwe3app.model.parsing.peers import with_peers
from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.protocols import Vocabulary, read_protocols
from pwe3app.model.parsing.text import decode, read_bytes
from pwe3app.model.parsing.tree import too_many
from pwe3app.model.parsing.underlays import with_underlays
from pwe3app.model.summaries.foreign import border_switches, read_summaries

VERSION = 1
DOCUMENT_KEYS = ("version", "domain", *SECTION_LIMITS)
SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
_FOR_IMPORT = "give it to a running controller with 'pwe3 service import'"


def load_network(source: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """Read a network from a YAML or JSON file, or from a mapping of the same shape.

    Raises InvalidNetwork, which lists every error with its line. Takes time in proportion to the
    size of the file.

    >>> network = load_network({"switches": {"p": {"functions": ["adapt ip in mpls"]}}})
    >>> [str(function) for function in network.switches["p"].functions]
    ['encap ip in mpls', 'decap ip from mpls']
    """
    if isinstance(source, Mapping):
        with Problems(None) as problems:
            return _network(Entry(source, "", None, problems))
    file = os.fsdecode(source)
    with Problems(file) as problems:
        return _network(_document(file, problems))


def load_with_warnings(file: str, *, services: bool = True) -> tuple[Network, list[Problem]]:
    """Questions about paths skip the services, whose validator is slow to load."""
    with Problems(file) as problems:
        document = _document(file, problems)
        return _network(document) if services else _topology(document), problems.warnings


def load_with_lines(file: str) -> tuple[Network, list[Problem], dict[tuple[str, str], int | None]]:
    """The file's network, its warnings, and the line of each entry by its section and name."""
    with Problems(file) as problems:
        document = _document(file, problems)
        network = _network(document)
    lines = {}
    for key in ("protocols", "peers", "switches", "hosts", "underlays", "services"):
        section = document.child(key)
        parse = values.word if key == "protocols" else values.name
        lines.update({(key, parse(name)): section.line_of(name) for name in section.values})
    cables = [name for name in network.links if name not in network.spokes]
    for key, names in (("links", cables), ("summaries", network.summaries)):
        for name, (_, line) in zip(names, document.items(key), strict=True):
            lines[key, name] = line
    lines |= {("links", x): lines["underlays", y.ends[1].node] for x, y in network.spokes.items()}
    return network, problems.warnings, lines


def read_document(data: bytes, problems: Problems) -> Entry:
    """The top of a YAML or JSON file, with its outline not yet checked."""
    text = decode(data)
    tree = _parse(text, problems, must_be_json=str(problems.file).lower().endswith(".json"))
    if not isinstance(tree, Mapping):
        raise Unreadable(
            f"expected a mapping with switches, hosts and links, not {values.shown(tree)}", 1
        )
    return Entry(tree, "", 1, problems)


def _document(file: str, problems: Problems) -> Entry:
    if file.lower().endswith(SHEET_SUFFIXES):
        raise Unreadable(f"this is a spreadsheet, not a network file; {_FOR_IMPORT}")
    return read_document(read_bytes(file), problems)


def _parse(text: str, problems: Problems, *, must_be_json: bool) -> object:
    if looks_like_json(text):
        try:
            return parse_json(text, problems)
        except NotJson:
            if must_be_json:
                raise
    from pwe3app.model.parsing.yaml_syntax import parse_yaml

    return parse_yaml(text, problems)


def _topology(document: Entry) -> Network:
    check_outline(document)
    if document.has("services") and not any(map(document.has, ("switches", "hosts", "links"))):
        message = f"this file has services alone, and no switches, hosts or links; {_FOR_IMPORT}"
        raise Unreadable(message, document.line_of("services"))
    protocols = read_protocols(document)
    summaries = read_summaries(document, protocols)
    vocabulary = Vocabulary(protocols, document.problems)
    switches = read_switches(document, vocabulary)
    hosts = read_hosts(document, vocabulary, switches)
    switches |= border_switches(document, summaries, switches, hosts)
    links = LinkReader(document, vocabulary, switches, hosts).read()
    network = Network(protocols, switches, hosts, links, summaries=summaries)
    return with_peers(document, with_underlays(document, network))


def _network(document: Entry) -> Network:
    network = _topology(document)
    if not document.has("services"):
        return network
    from pwe3app.model.parsing.services import read_services

    return replace(network, services=read_services(document, network))


def check_outline(document: Entry) -> None:
    version = document.get("version", values.integer(1, 10**9), VERSION)
    if version > VERSION:
        raise Unreadable(
            f"version {version} is newer than this pwe3app, which reads version {VERSION}",
            document.line_of("version"),
        )
    for key in document.values:
        if key not in DOCUMENT_KEYS and not _is_for_other_tools(key):
            document.report_unknown(key, (*DOCUMENT_KEYS, "x-..."))
    for key, most in SECTION_LIMITS.items():
        section = document.values.get(key)
        if isinstance(section, Mapping | list | tuple) and len(section) > most:
            raise too_many(key, document.line_of(key))


def _is_for_other_tools(key: object) -> bool:
    """An ``x-`` section is a place for anchors, and ``$schema`` is for editors."""
    return isinstance(key, str) and (key.startswith("x-") or key == "$schema")
