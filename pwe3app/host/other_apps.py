"""Living in one ``ryu-manager`` with other apps. docs/other-apps.md says what they must not do."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from ryu.lib import ofctl_nicira_ext
from ryu.ofproto import nicira_ext
from ryu.ofproto import ofproto_v1_3_parser as parser

_FORWARDS = (
    "forwards or floods frames on every port, so a stranger's tagged or labelled frames can enter "
    "a service; do not run it on the switches of this network"
)
_HARM = {
    "ryu.app.simple_switch": _FORWARDS,
    "ryu.app.example_switch": _FORWARDS,
    "ryu.app.rest_firewall": _FORWARDS,
    "ryu.app.rest_router": _FORWARDS,
    "ryu.app.rest_vtep": _FORWARDS,
    "ryu.app.rest_qos": "puts rules in tables 0 and 1 that can take frames ahead of a service's",
    "ryu.app.ofctl_rest": "lets whoever reaches the HTTP port change any rule, without a token",
}
"""By the start of a module's name."""
_DISCOVERY = "ryu.topology.switches"


def warnings_about(apps: Iterable[type], conf: Any) -> Iterator[str]:
    """An app that extends a known offender is one too."""
    for app in apps:
        modules = [ancestor.__module__ for ancestor in app.__mro__]
        harms = (harm for start, harm in _HARM.items() for m in modules if m.startswith(start))
        if harm := next(harms, None):
            yield f"the app {app.__module__} {harm}"
        elif _DISCOVERY in modules and conf.observe_links and conf.install_lldp_flow:
            yield (
                f"the app {app.__module__} with --observe-links takes every LLDP frame ahead of "
                "our rules, so customers' LLDP does not cross their services"
            )


def let_ryu_list_our_rules() -> None:
    """Ryu reads every ``encap`` as ``encap(ethernet)``, and fails to print most Nicira actions."""
    parser.NXActionEncapEther.parser = staticmethod(_read_encap)
    ofctl_nicira_ext.action_to_str = partial(_print_action, ofctl_nicira_ext.action_to_str)


def _read_encap(body: bytes) -> Any:
    is_ethernet = not any(body)
    unknown = parser.NXActionUnknown(nicira_ext.NXAST_RAW_ENCAP, body)
    return parser.NXActionEncapEther() if is_ethernet else unknown


def _print_action(ryus_own: Callable[..., str], action: Any, print_inner: Any) -> str:
    try:
        return ryus_own(action, print_inner)
    except AttributeError:
        return str(action)
