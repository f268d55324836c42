"""The controller's answers about services, as lines for a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

from pwe3app.cli.common import table
from pwe3app.cli.paths.path_text import emulations, figures, stack_text
from pwe3app.model.typed.names import counted, isolated, natural

Json = dict[str, Any]

_DIRECTIONS = ("forward", "reverse")
_NOT_SETTINGS = (
    "unprotected",
    "detours",
    "name",
    "a",
    "z",
    "state",
    "reason",
    "warnings",
    *_DIRECTIONS,
    "backup",
    "description",
    "tags",
    "transport_id",
    "segments",
    "peer",
    "segment_of",
    "id",
    "services",
    "ends",
    "end_states",
    "pairs",
)


def services(answer: Json) -> Iterator[str]:
    rows = (
        (
            each["name"],
            each["state"],
            end_text(each["a"]),
            end_text(each["z"]) + _more_ends(each),
            "" if each["protect"] == "none" else each["protect"],
            each["bandwidth_mbps"] and f"{each['bandwidth_mbps']:,.10g}",
            "; ".join(filter(None, [each["reason"], _count_of(each["warnings"])])),
        )
        for each in sorted(answer["services"], key=lambda each: natural(each["name"]))
    )
    yield from table(("NAME", "STATE", "A", "Z", "PROTECT", "MBIT/S", "REASON"), rows)
    yield from _shared_warnings(answer["services"])


def _more_ends(answer: Json) -> str:
    return f" and {len(more)} more" if (more := answer.get("ends", ())[2:]) else ""


def _shared_warnings(services: Iterable[Json]) -> Iterator[str]:
    """Each once, however many services it holds for."""
    names: dict[str, list[str]] = {}
    for each in services:
        for text in each["warnings"]:
            names.setdefault(text, []).append(isolated(each["name"]))
    return (f"Warning for {some_of(listed)}: {text}" for text, listed in names.items())


def _warnings(answer: Json) -> Iterator[str]:
    return (f"Warning: {text}" for text in answer["warnings"])


def _count_of(warnings: list[str]) -> str | None:
    return counted(len(warnings), "warning") if warnings else None


def tally(answer: Json) -> str:
    counts = answer["counts"]
    everything = sum(counts.values())
    if not everything:
        return "There are no services."
    listed = "" if answer["total"] == everything else f"{answer['total']:,} listed of "
    states = ", ".join(f"{count:,} {state}" for state, count in counts.items() if count)
    return f"{listed}{counted(everything, 'service')}: {states}"


def service(answer: Json) -> Iterator[str]:
    reason = f" ({answer['reason']})" if answer["reason"] else ""
    yield isolated(f"{answer['name']}: {answer['state']}{reason}")
    if "ends" in answer:
        yield f"A LAN among {counted(len(answer['ends']), 'end')}"
    else:
        yield f"Between {end_text(answer['a'])} and {end_text(answer['z'])}"
    yield _settings(answer)
    if ridden := answer.get("transport_id"):
        yield f"Rides the shared transport {ridden}"
    if peer := answer.get("peer"):
        yield f"A segment of the service {isolated(answer['segment_of'])} of peer {peer}"
    if answer["description"]:
        yield "Description: " + "\n  ".join(map(isolated, answer["description"].split("\n")))
    if answer["tags"]:
        tags = (isolated(f"{key}={' '.join(text.split())}") for key, text in answer["tags"].items())
        yield f"Tags: {', '.join(tags)}"
    yield from _warnings(answer)
    if segments := answer.get("segments"):
        rows = ((each["domain"], each["state"], each["reason"]) for each in segments)
        yield from ("", *table(("DOMAIN", "STATE", "REASON"), rows))
    if ends := answer.get("end_states"):
        listed = ((end_text(x["end"]), x["switch"], x["state"], x["reason"]) for x in ends)
        yield from ("", *table(("END", "SWITCH", "STATE", "REASON"), listed))
    yield from _pairs(answer)
    yield from _placement(answer)
    yield from _detours(answer)


def _pairs(answer: Json) -> Iterator[str]:
    def way(route: Json | None) -> str | None:
        steps = route["forward"]["steps"] if route and route["forward"] else ()
        return " > ".join(f"{step['node']} {stack_text(step['stack'])}" for step in steps)

    if pairs := answer.get("pairs"):
        rows = (
            (x["a"], x["z"], x.get("state"), way(x), way(x["backup"]), x["reason"]) for x in pairs
        )
        yield from ("", *table(("A", "Z", "STATE", "PATH", "BACKUP", "REASON"), rows))


def addresses(answer: Json) -> Iterator[str]:
    rows = [(each["mac"], end_text(each["end"]), each["switch"]) for each in answer["addresses"]]
    yield from table(("ADDRESS", "END", "SWITCH"), rows) if rows else ["None has been learnt."]
    counts = answer["switches"].items()
    told = (f"{name} {'could not be asked' if x is None else f'has {x:,}'}" for name, x in counts)
    yield f"Of {answer['mac_limit']:,} in each switch, {', '.join(told)}."


def transports(answer: Json) -> Iterator[str]:
    rows = (
        (
            *(each[key] for key in ("id", "state", "a", "z")),
            f"{each['services']:,}",
            f"{each['bandwidth_mbps']:,.10g}" if each["bandwidth_mbps"] else "",
            "" if each["protect"] == "none" else each["protect"],
            each["forward"] and " > ".join(step["node"] for step in each["forward"]["steps"]),
            each["reason"],
        )
        for each in answer["transports"]
    )
    return table(("ID", "STATE", "A", "Z", "SERVICES", "MBIT/S", "PROTECT", "PATH", "REASON"), rows)


def transport(answer: Json) -> Iterator[str]:
    reason = f" ({answer['reason']})" if answer["reason"] else ""
    yield isolated(f"{answer['id']}: {answer['state']}{reason}")
    riders = counted(answer["services"], "service")
    yield f"Carries {riders} between {answer['a']} and {answer['z']}"
    yield _settings(answer | {"bandwidth_mbps": answer["bandwidth_mbps"] or None})
    yield from _warnings(answer)
    yield from _placement(answer)
    yield from _detours(answer)


def _settings(answer: Json) -> str:
    return "; ".join(
        _setting(key, value)
        for key, value in answer.items()
        if key not in _NOT_SETTINGS and _is_worth_saying(key, value)
    )


def preview(answer: Json) -> Iterator[str]:
    if "pairs" in answer:
        yield (
            f"It would not be whole: {answer['reason']}" if answer["reason"] else "It would be up."
        )
        yield from _pairs(answer)
    elif answer["forward"] is None:
        yield f"It would be stored, and wait: {answer['reason']}"
    elif answer["reason"]:
        yield f"It would be degraded: {answer['reason']}"
    else:
        yield "It would take this path."
    yield from _warnings(answer)
    yield from _placement(answer)
    yield from _detours(answer)


def trace(answer: Json) -> Iterator[str]:
    """Of a LAN, only the parts that fail are shown hop by hop."""
    if "ends" not in answer:
        yield from _both_ways(answer)
        return
    parts = [(f"end {end_text(x['end'])} at {x['switch']}", x) for x in answer["ends"]]
    parts += [(f"between {x['a']} and {x['z']}", x) for x in answer["pairs"]]
    yield from table(("PART", "RESULT"), ((name, x["reason"] or "ok") for name, x in parts))
    for name, each in parts:
        if each["forward"] and not each["ok"]:
            yield from ("", f"{name[0].upper()}{name[1:]}:", *_both_ways(each))


def _both_ways(answer: Json) -> Iterator[str]:
    for direction in _DIRECTIONS:
        traced = answer[direction]
        verdict = "ok" if traced["ok"] else f"stops at {traced['stopped_at']}: {traced['reason']}"
        if direction != _DIRECTIONS[0]:
            yield ""
        yield f"{direction.capitalize()}: {verdict}"
        rows = (
            (hop["switch"], _headers(hop["expected"]), _headers(hop["seen"]))
            for hop in traced["hops"]
        )
        yield from table(("SWITCH", "EXPECTED", "SEEN"), rows)
        if clearing := [hop["switch"] for hop in traced["hops"] if hop["clears_tags"]]:
            yield f"Tags are taken off to get at a label on: {', '.join(clearing)}"
        if carried := [kind for kind, arrived in traced.get("frames", {}).items() if arrived]:
            yield f"Carried intact: {', '.join(carried)} frames"


def stats(answer: Json) -> Iterator[str]:
    units = ("packets", "bytes")
    rows = ((way, *(f"{answer[way][unit]:,}" for unit in units)) for way in _DIRECTIONS)
    if "ends" in answer:
        figures = [(way, unit) for way in ("in", "out") for unit in units]
        ends = (
            (end_text(x["end"]), *(f"{x[way][unit]:,}" for way, unit in figures))
            for x in answer["ends"]
        )
        yield from table(("END", *(f"{unit} {way}".upper() for way, unit in figures)), ends)
    else:
        yield from table(("DIRECTION", "PACKETS", "BYTES"), rows)
    if not answer["current"]:
        yield "These may be out of date: a switch could not be asked."


def history(answer: Json) -> Iterator[str]:
    rows = (
        (local_time(each["time"]), each["event"], each["actor"], each["reason"])
        for each in answer["history"]
    )
    return table(("TIME", "EVENT", "BY", "REASON"), rows)


def flows(answer: Json) -> Iterator[str]:
    keys = ("switch", "role", "direction", "table", "priority", "match")
    rows = (
        (*(str(each[key]) for key in keys), ",".join(each["actions"]) or "drop")
        for each in answer["flows"]
    )
    yield from table([key.upper() for key in (*keys, "actions")], rows)
    if answer["groups"]:
        buckets = (
            (each["switch"], each["direction"], str(each["id"]), str(port), ",".join(actions))
            for each in answer["groups"]
            for port, actions in (bucket.values() for bucket in each["buckets"])
        )
        yield ""
        yield from table(("SWITCH", "DIRECTION", "GROUP", "IF LIVE", "ACTIONS"), buckets)


def some_of(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", ..." if names[most:] else "")


def _placement(answer: Json) -> Iterator[str]:
    for title, route in (("Path", answer), ("Backup", answer["backup"])):
        if route is None or route["forward"] is None:
            continue
        there, back = route["forward"], route["reverse"]
        if _mirrors(there, back):
            yield from _path(f"{title}, both ways", there)
        else:
            yield from _path(f"{title} there", there)
            yield from _path(f"{title} back", back)


def _detours(answer: Json) -> Iterator[str]:
    if answer["detours"]:
        rows = (
            (
                each["direction"],
                ", ".join(each["protects"]),
                each["state"].replace("_", " "),
                " > ".join(f"{step['node']} {stack_text(step['stack'])}" for step in each["steps"]),
                each["reason"],
            )
            for each in answer["detours"]
        )
        yield from ("", "Detours:")
        yield from table(("DIRECTION", "ROUND", "STATE", "WAY", "REASON"), rows)
    if answer["unprotected"]:
        yield from ("", f"Unprotected: {', '.join(map(isolated, answer['unprotected']))}")


def _mirrors(there: Json, back: Json) -> bool:
    def crossings(path: Json) -> list[tuple[str, list[str]]]:
        return list(zip(path["links"], (step["stack"] for step in path["steps"]), strict=False))

    return crossings(there) == crossings(back)[::-1]


def _path(title: str, path: Json) -> Iterator[str]:
    totals = figures(path["hops"], path["adaptations"], path["cost"], path["delay_ms"])
    yield ""
    yield f"{title}: {totals}"
    rows = (
        (step["node"], _action_of(step), stack_text(step["stack"]), link)
        for step, link in zip(path["steps"], [*path["links"], ""], strict=True)
    )
    yield from table(("NODE", "FUNCTION", "STACK", "LINK"), rows)
    yield from emulations(path["emulated"])


def _action_of(step: Json) -> str | None:
    offer = step.get("offer")
    return f"{offer['enter']} to {offer['leave']}" if offer else step["function"]


def end_text(end: str | Json) -> str:
    if isinstance(end, str):
        return end
    words = [end["at"]]
    if domain := end.get("domain"):
        words.append(f"in {domain}")
    if vlan := end.get("vlan"):
        words.append(vlan if vlan == "untagged" else f"vlan {vlan}")
    if inner := end.get("inner_vlan"):
        words.append(f"inner {inner}")
    if agreed := end.get("pseudowire"):
        words.append("to {next_hop} (label in {label_in}, out {label_out})".format_map(agreed))
    if device := end.get("vxlan"):
        words.append("to {remote} (VNI {vni})".format_map(device))
    return " ".join(words)


def _is_worth_saying(key: str, value: object) -> bool:
    if key == "enabled" or (key, value) == ("priority", 0):  # The state says if it is disabled.
        return False
    return value is not False and value not in (None, [], {}, "none", "dedicated")


def _setting(key: str, value: object) -> str:
    if isinstance(value, list):
        return f"{key} {', '.join(value)}"
    if isinstance(value, float):
        return f"{key} {value:.10g}"
    return key if value is True else f"{key} {value}"


def _headers(headers: list[str] | None) -> str:
    return "no probe" if headers is None else ", ".join(headers) or "customer's frame"


def local_time(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().isoformat(" ", "milliseconds")
