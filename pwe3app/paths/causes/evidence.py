"""How a path breaks a constraint, in words. Each function is given one that does."""

from pwe3app.model.network import Network
from pwe3app.paths.automaton.problem import Problem, Run
from pwe3app.paths.path import Path
from pwe3app.paths.query import Query
from pwe3app.paths.sharing import describe, in_common

_MOST_NAMED = 3


def overrun(problem: Problem, run: Run) -> str:
    """The switch or link that cannot take the run."""
    breaches = problem.breaches(run.transitions)
    worst = max(breaches, key=lambda breach: breach.needed - breach.allowed, default=None)
    if worst is None:
        return _overload(problem, run)
    limit, where, needed, allowed, is_foreign = worst
    if is_foreign:
        return f"the best path crosses domain '{where}', where " + {
            "mtu": f"there is room for a payload of {allowed} bytes, and it needs {needed}",
            "labels": "it needs more labels than a switch holds",
        }.get(limit, "a switch would have to open or close an Ethernet pseudowire, and cannot")
    if limit == "labels":
        labels = "1 label" if needed == 1 else f"{needed} labels"
        return f"the best path needs {labels} at switch '{where}', whose label limit is {allowed}"
    if limit == "mtu":
        return f"packets need {needed} bytes on link '{where}', whose MTU is {allowed}"
    profile = problem.network.switches[where].profile
    return (
        f"switch '{where}' would have to open or close an Ethernet pseudowire, "
        f"and its profile {profile} has no action for that"
    )


def _overload(problem: Problem, run: Run) -> str:
    bandwidth = problem.bandwidth
    assert bandwidth is not None
    arc, crossings = next(bandwidth.overloaded(run.transitions))
    times = f" for each of {crossings} crossings" if crossings > 1 else ""
    return (
        f"link '{arc[0]}' has {_figure(max(bandwidth.free_mbps(arc), 0))} Mbps free from "
        f"'{arc[1]}', and the path needs {_figure(bandwidth.mbps)} Mbps{times}"
    )


def too_slow(network: Network, query: Query, path: Path) -> str:
    limit = _figure(query.max_delay_ms or 0)
    return f"the fastest path takes {_figure(path.delay_ms)} ms, and the limit is {limit} ms"


def not_carried(network: Network, query: Query, path: Path) -> str:
    crossings = ((network.links[s.link.name], s.stack[-1]) for s in path.steps if s.link)
    return next(
        f"link '{link.name}' does not carry {protocol}"
        for link, protocol in crossings
        if link.protocols is not None and protocol not in link.protocols
    )


def not_reversible(network: Network, query: Query, path: Path) -> str:
    for step in path.steps:
        undo = step.function and step.function.inverse()
        if undo and undo not in network.switches[step.node].functions:
            return f"the way back needs `{undo}` at {step.node}"
        if step.link and step.link.oneway:
            return f"link '{step.link.name}' runs one way only"
    return "the way back lacks the bandwidth or breaks a limit of the switches"


def not_confined(network: Network, query: Query, path: Path) -> str:
    tunnel = next((each for each in path.tunnels if each.spans_domains), None)
    if tunnel is None:
        return "a tunnel that the path starts or ends in belongs to another domain"
    opens, closes = (
        f"'{step.node}' " + (f"in domain '{step.domain}'" if step.domain else "in no domain")
        for step in (path.steps[tunnel.opens], path.steps[tunnel.closes])
    )
    return f"a tunnel of {tunnel.inner} in {tunnel.outer} opens at {opens} and closes at {closes}"


def not_avoided(network: Network, query: Query, path: Path) -> str:
    used: dict[str, None] = {}
    for step in path.steps:
        link = step.link.name if step.link else None
        switches = (step.offer.enter, step.offer.leave) if step.offer else (step.node,)
        named = (("domain", step.domain), *(("switch", x) for x in switches), ("link", link))
        for kind, name in named:
            if name in query.avoid and (step.function or step.offer or kind == "link"):
                used[f"{kind} '{name}'"] = None
        for name in filter(None, (step.node, link)):
            for risk in sorted(network.risks_of(name) & query.avoid):
                used[f"{describe(network, name)} with risk '{risk}'"] = None
    return f"the best path uses {' and '.join(used)}"


def not_diverse(network: Network, query: Query, path: Path) -> str:
    return next(
        f"the best path shares {' and '.join(describe(network, x) for x in shared[:_MOST_NAMED])} "
        f"with the path from '{other.steps[0].node}' to '{other.steps[-1].node}'"
        for other in query.diverse_from
        if (shared := in_common(network, path, other))
    )


def _figure(value: float) -> str:
    return f"{value:.12g}"
