"""Which services a filter chooses. Listing, rerouting and deleting all choose this way."""

from collections.abc import Callable, Iterator

from pwe3app.api.http.problems import Problem
from pwe3app.api.shapes.inputs import Filter
from pwe3app.control.controller import Controller
from pwe3app.control.errors import NotFound
from pwe3app.control.services.service import Service
from pwe3app.control.switches.port_names import numbered
from pwe3app.model.parsing.values import tidy
from pwe3app.model.service import End, ServiceSpec
from pwe3app.model.transport import id_of_transport

_Test = Callable[[Service, ServiceSpec], bool]


def chooser(
    core: Controller, asked: Filter, *, as_typed: bool = False
) -> Callable[[Service], bool] | None:
    """A service is chosen if it passes every part of the filter. None if that has no parts."""
    tests = list(_tests(core, asked, as_typed))
    if not tests:
        return None

    def is_chosen(service: Service) -> bool:
        spec = service.spec and service.spec.as_service()
        return spec is not None and all(test(service, spec) for test in tests)

    return is_chosen


def _tests(core: Controller, asked: Filter, as_typed: bool) -> Iterator[_Test]:
    if names := set(map(tidy, asked.name)):
        yield lambda service, _: service.name in names
    if asked.state:
        yield lambda service, _: core.upkeep.status(service).state in asked.state
    if text := asked.q.casefold():
        yield lambda service, _: text in service.name.casefold()
    if asked.using is not None:
        users = _users_of(core, asked.using)
        yield lambda service, _: service in users
    if asked.transport_id is not None:
        wanted = tidy(asked.transport_id)
        yield lambda service, _: any(
            x.rides and id_of_transport(x.rides) == wanted
            for x in core.services.with_parts([service])
        )
    if asked.peer is not None:
        peer = tidy(asked.peer)
        yield lambda service, _: service.peer == peer or peer in _domains(service)
    if asked.end is not None:
        place = numbered(core.topology, tidy(asked.end), "end")
        yield lambda service, spec: place in _places(core, service, spec)
    if (vlan := asked.vlan) is not None:
        yield lambda _, spec: any(_takes(end, vlan) for end in spec.ends)
    if asked.tag:
        yield lambda _, spec: all(_has_tag(spec, tag) for tag in asked.tag)
    if words := _folded(asked.search).split():
        yield lambda service, spec: _has_words(core, service, spec, words, as_typed)


def _users_of(core: Controller, name: str) -> set[Service]:
    try:
        core.topology.check_drainable(name)
    except NotFound as error:  # The name is a parameter here, and not the resource.
        raise Problem(400, str(error)) from None
    return set(core.transports.services_using(name))


def _domains(service: Service) -> list[str]:
    return [part.contact.domain for part in service.stitch.parts] if service.stitch else []


def _places(core: Controller, service: Service, spec: ServiceSpec) -> set[str]:
    """Its ends as they were written, and the ports and switches that those come down to."""
    ports = {core.topology.name_of_port(access.port) for access in service.claims or ()}
    switches = {core.topology.name_of(access.port.dpid) for access in service.claims or ()}
    return {x for end in spec.ends for x in (end.at, end.domain) if x} | ports | switches


def _takes(end: End, vlan: int) -> bool:
    selection = end.selection
    outer = selection.outer
    in_its_set = selection.tags > 0 and not isinstance(outer, int) and vlan in outer
    return in_its_set or vlan in selection.delimiters


def _has_tag(spec: ServiceSpec, tag: str) -> bool:
    wanted = _folded(tag)
    return any(
        wanted in (_folded(key), _folded(f"{key}={text}")) for key, text in spec.tags.items()
    )


def _has_words(
    core: Controller, service: Service, spec: ServiceSpec, words: list[str], as_typed: bool
) -> bool:
    tags = (f"{key}={text} {key}: {text}" for key, text in spec.tags.items())
    vlans = (end.vlan for end in spec.ends if isinstance(end.vlan, str))
    kinds = ["hand-off" for end in spec.ends if end.pseudowire]
    kinds += (f"vxlan {x.vxlan.remote} vni {x.vxlan.vni}" for x in spec.ends if x.vxlan)
    places = _places(core, service, spec)
    text = _folded(
        "\n".join((service.name, spec.description or "", *places, *tags, *vlans, *kinds))
    )
    ids = [".".join(map(str, end.selection.delimiters)) for end in spec.ends]
    *whole, last = words
    if as_typed and any(each.startswith(last) for each in ids):
        words = whole
    return all(word in text or word in ids or _is_its_vlan(spec, word) for word in words)


def _is_its_vlan(spec: ServiceSpec, word: str) -> bool:
    """So that 'vlan 10' finds it, as well as '10'."""
    if word == "vlan":
        return any(end.vlan is not None for end in spec.ends)
    return word.isdecimal() and len(word) <= 4 and any(_takes(end, int(word)) for end in spec.ends)


def _folded(text: str) -> str:
    return tidy(text).casefold()
