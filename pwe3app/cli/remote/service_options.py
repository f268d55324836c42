"""A service's settings as options of the command line. An option that is left out sets nothing."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from pwe3app.cli.common import Command, one_of
from pwe3app.cli.paths.query import avoid_option
from pwe3app.cli.remote.lists import with_lists_split
from pwe3app.cli.typed import DELAY, SPEED, WAIT
from pwe3app.model.typed.ends import in_fields

_VLAN_ID = click.IntRange(1, 4094)


def _vlans(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    """The controller reads 'untagged' and sets, and says what is wrong with them."""
    return _VLAN_ID(text) if text is not None and text.isdecimal() else text


def _hand_off(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, object] | None:
    if text is None:
        return None
    if found := re.fullmatch(r"([0-9]{1,9}),([0-9]{1,9}),(.+)", "".join(text.split())):
        return {"label_in": int(found[1]), "label_out": int(found[2]), "next_hop": found[3]}
    raise click.BadParameter(f"'{text}' is not like 777,888,02:00:00:00:00:99")


def _vxlan(_: click.Context, __: click.Parameter, text: str | None) -> dict[str, object] | None:
    if text is None:
        return None
    if found := re.fullmatch(r"([^,]+),([0-9]{1,9})", "".join(text.split())):
        return {"remote": found[1], "vni": int(found[2])}
    raise click.BadParameter(f"'{text}' is not like 203.0.113.9,42")


def _tags(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, str] | None:
    pairs = (text.partition("=") for text in texts)
    return {key.strip(): value for key, _, value in pairs} or None


def _at_each_end(name: str, text: str, **options: Any) -> list[Callable[[Command], Command]]:
    return [
        click.option(f"--{end}-{name}", help=text.format(end.upper()), **options) for end in "az"
    ]


def _switch(names: str, text: str) -> Callable[[Command], Command]:
    return click.option(names, default=None, help=text)


_OPTIONS = (
    click.option(
        "--vlan",
        callback=_vlans,
        metavar="VLAN",
        help="At both ends, take only this VLAN, a set like 100-199,300, or 'untagged'.",
    ),
    *_at_each_end("vlan", "The VLAN at {}.", callback=_vlans, metavar="VLAN"),
    click.option("--inner-vlan", type=_VLAN_ID, metavar="N", help="A second tag, at both ends."),
    *_at_each_end("inner-vlan", "The second tag at {}.", type=_VLAN_ID, metavar="N"),
    *_at_each_end(
        "pseudowire",
        "Hand off at {}: the label that we take, the label that we send, and the next hop.",
        callback=_hand_off,
        metavar="IN,OUT,MAC",
    ),
    *_at_each_end(
        "vxlan",
        "End at {} in somebody else's VXLAN device: its address, and the VNI.",
        callback=_vxlan,
        metavar="ADDRESS,VNI",
    ),
    *_at_each_end("domain", "The peer in whose network {} is.", metavar="PEER"),
    click.option(
        "--protocol", type=one_of("ethernet", "ip"), help="By default, what the ends speak."
    ),
    click.option(
        "--objective",
        type=one_of("hops", "adaptations", "cost", "delay"),
        help="What to minimise; by default hops.",
    ),
    click.option("--protect", type=one_of("none", "link", "node"), help="Keep a disjoint backup."),
    _switch("--fast-reroute/--no-fast-reroute", "Install detours, so that switches repair a cut."),
    click.option(
        "--transport",
        type=one_of("dedicated", "shared"),
        help="With shared, ride one tunnel with the like services between the same switches.",
    ),
    click.option("--bandwidth-mbps", type=SPEED, help="Reserve and police, each way: 100, or 10G."),
    click.option("--max-delay-ms", type=DELAY, help="The longest delay, one way: 20, or 500us."),
    click.option("--mtu", type=int, metavar="BYTES", help="The client's payload; by default 1500."),
    click.option(
        "--max-depth", type=int, metavar="N", help="The highest stack, the client included."
    ),
    avoid_option,
    click.option(
        "--via", metavar="NAME,...", multiple=True, help="Switches or links to cross, in order."
    ),
    click.option(
        "--diverse-from",
        metavar="SERVICE,...",
        multiple=True,
        help="Share no link or risk with these services.",
    ),
    _switch("--co-routed/--no-co-routed", "The way back must mirror the way there."),
    _switch(
        "--confine-tunnels/--no-confine-tunnels", "Each tunnel opens and closes in one domain."
    ),
    _switch("--pinned/--no-pinned", "Move only when asked, or to the backup."),
    click.option("--priority", type=click.IntRange(0, 7), help="Higher is restored first."),
    click.option(
        "--revert-after-s",
        type=WAIT,
        help="Return to the best path once that has been well for so long: 300, or 5min.",
    ),
    click.option(
        "--mac-limit",
        type=int,
        metavar="N",
        help="A LAN's addresses in each switch; by default 1,000.",
    ),
    click.option(
        "--mac-age-s",
        type=WAIT,
        help="For how long a LAN keeps an address; by default 300, or 5min.",
    ),
    click.option(
        "--flood-mbps", type=SPEED, help="The most that each end of a LAN may flood: 10, or 500k."
    ),
    _switch("--enabled/--disabled", "A disabled service keeps its ends and carries nothing."),
    click.option("--description", metavar="TEXT", help="Your own words about it."),
    click.option(
        "--tag",
        "tags",
        callback=_tags,
        metavar="KEY=VALUE",
        multiple=True,
        help="Something to find it by. May be repeated.",
    ),
)


def settings_options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def with_lan_ends(settings: dict[str, Any], texts: Sequence[str]) -> dict[str, Any]:
    """What was said of both ends holds for each of these that has no VLAN of its own."""
    at_all = settings.pop("a", {})
    if at_all != settings.pop("z", {}) or at_all.keys() - {"vlan", "inner_vlan"}:
        raise click.UsageError("a LAN has no ends a and z; write an end as 'pe1:9 vlan 10 inner 5'")
    ends = [_end(text) for text in texts]
    return settings | {
        "ends": [{"at": x, **at_all} if at_all and isinstance(x, str) else x for x in ends]
    }


def _end(text: str) -> object:
    if not text.lstrip().startswith("{"):
        return in_fields(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise click.UsageError(f"the end {text[:80]} is not valid JSON") from None


def settings_from(options: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that were given. ``a`` and ``z`` hold what was said of each end, but ``at``."""
    given = {key: value for key, value in options.items() if value not in (None, ())}
    at_both = {key: given.pop(key) for key in ("vlan", "inner_vlan") if key in given}
    for end in "az":
        own = [key for key in given if key.startswith(f"{end}_")]
        if fields := at_both | {key[2:]: given.pop(key) for key in own}:
            given[end] = fields
    return with_lists_split(given)
