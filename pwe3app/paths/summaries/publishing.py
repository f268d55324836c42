"""The owner's side: a summary of its domain, and the real hops behind one of its offers."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import le

from pwe3app.model.framing import label_limit
from pwe3app.model.limits import MAX_OFFERS, MAX_SUMMARY_DEPTH
from pwe3app.model.network import Network
from pwe3app.model.summary import DEFAULT_DEPTH, Offer, Summary
from pwe3app.model.typed.names import did_you_mean
from pwe3app.paths.errors import InvalidQuery, NoFeasiblePath
from pwe3app.paths.path import Path, Step
from pwe3app.paths.query import Pause
from pwe3app.paths.summaries.crossings import Crossing, Crossings, legs_of, too_many_crossings
from pwe3app.paths.summaries.effects import Effect, Effects
from pwe3app.paths.underlays import without_hubs
from pwe3app.paths.validation import check_count

_Found = tuple[list[Offer], bool]
"""The offers from one border, and whether a crossing was too deep for them."""


def publish(
    network: Network,
    domain: str,
    max_depth: int = DEFAULT_DEPTH,
    *,
    each: Callable[[Callable[[str], _Found], list[str]], Iterable[_Found]] = map,
    pause: Pause = lambda: None,
) -> Summary:
    """Of what lies outside the domain, this reads only which switches have a link there.

    ``each`` maps a search over the borders, perhaps on several cores. Raises InvalidQuery.
    """
    check_count("max_depth", max_depth, MAX_SUMMARY_DEPTH)
    crossings = _crossings(network, domain, max_depth)
    effects = crossings.effects

    def search(enter: str) -> _Found:
        found = []
        for leave, effect, figures, _ in _unbeaten(crossings.best_from(enter, pause), effects):
            takes, gives, clearance = effects.by_number[effect]
            found.append(Offer(domain, enter, takes, leave, gives, *figures, clearance))
        return found, effects.went_too_deep

    offers: list[Offer] = []
    is_complete = True
    for found, went_too_deep in each(search, crossings.borders):
        offers += found
        is_complete = is_complete and not went_too_deep
        if len(offers) > MAX_OFFERS:
            raise too_many_crossings(domain, max_depth)
    named = {protocol for offer in offers for protocol in offer.takes + offer.gives}
    switches = [switch for switch in network.switches.values() if switch.domain == domain]
    return Summary(
        domain,
        max_depth,
        is_complete=is_complete,
        is_symmetric=not any(link.oneway for link in crossings.links)
        and all(f.inverse() in x.functions for x in switches for f in x.functions),
        wires={protocol: network.protocols[protocol].value for protocol in sorted(named)},
        borders={name: label_limit(network.switches[name]) for name in crossings.borders},
        offers=tuple(sorted(offers)),  # The order of the search would tell of the inside.
    )


def expand(network: Network, offer: Offer) -> Path:
    """Real hops that keep the offer or do better. Their stacks start at its innermost layer.

    Raises NoFeasiblePath if the domain has changed since, and no longer has any.
    """
    crossings = _crossings(network, offer.domain, offer.clearance.depth)
    for name in (offer.enter, offer.leave):
        if name not in crossings.borders:
            hint = did_you_mean(name, crossings.borders)
            raise InvalidQuery(f"'{name}' is no border switch of domain '{offer.domain}'{hint}")
    asked, effects = Effect(offer.takes, offer.gives, offer.clearance), crossings.effects
    keeping = [
        crossing
        for crossing in crossings.best_from(offer.enter)
        if crossing.leave == offer.leave
        and all(map(le, crossing.figures, offer.figures))
        and effects.serves_for(effects.by_number[crossing.effect], asked)
    ]
    if not keeping:
        raise NoFeasiblePath(
            f"domain '{offer.domain}' has no way from '{offer.enter}' to '{offer.leave}' that "
            "keeps this offer; if it has changed, publish it again"
        )
    steps, stack = [], offer.takes
    for switch, function, link in legs_of(min(keeping, key=lambda each: each.figures).trail):
        after = function.apply(stack)
        assert after is not None
        steps.append(Step(switch, function, stack := after, link, offer.domain))
    return Path("hops", tuple(steps), wires=network.protocols)


def _crossings(network: Network, domain: str, max_depth: int) -> Crossings:
    if domain in network.summaries:
        raise InvalidQuery(f"this file has only a summary of domain '{domain}', not its switches")
    if domain not in network.domains:
        hint = did_you_mean(domain, network.domains) or "; give its switches that `domain`"
        raise InvalidQuery(f"no switch is in a domain named '{domain}'{hint}")
    crossings = Crossings(without_hubs(network), domain, max_depth)
    if not crossings.borders:
        raise InvalidQuery(
            f"domain '{domain}' has no border: none of its switches has a link to a host or to "
            "another domain; list each neighbour's switch with only its `domain`, and link to it"
        )
    return crossings


def _unbeaten(crossings: Iterable[Crossing], effects: Effects) -> Iterator[Crossing]:
    """Those for which no other serves, with figures that are all as good."""
    rivals: dict[tuple[str, int], list[Crossing]] = defaultdict(list)
    for crossing in {crossing[:3]: crossing for crossing in crossings}.values():
        rivals[crossing.leave, effects.family[crossing.effect]].append(crossing)
    for group in rivals.values():
        for crossing in group:
            served_by = effects.served_by[crossing.effect]
            if not any(
                served_by & effects.bit[other.effect]
                and all(map(le, other.figures, crossing.figures))
                for other in group
                if other is not crossing
            ):
                yield crossing
