"""A traffic check's findings, for people."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from pwe3app.forwarding.wire import Form
from pwe3app.lab.checking.findings import Crossing, Findings
from pwe3app.lab.frames import Captured
from pwe3app.model.network import Network

_STYLE_OF = {"passed": "green", "failed": "bold red", "skipped": "yellow"}
_NAME_OF = {
    Form.VLAN: "802.1Q {}",
    Form.QINQ: "802.1ad {}",
    Form.LABEL: "label {}",
    Form.PSEUDOWIRE: "PW label {}",
}
_CLEARING = "{} takes tags off to get at the label. They return when they are next outermost."
_WIDTH_IN_A_PIPE = 1000


def print_findings(network: Network, found: Sequence[Findings]) -> None:
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_PIPE
    for findings in found:
        reason = f": {findings.reason}" if findings.reason else ""
        console.print(f"Service {findings.name} is {findings.state}{reason}\n", style="bold")
        # The way back is worth its space only if it is not the mirror image, or is broken.
        mirrored = [each.link for each in findings.forward][::-1]
        is_dull = [each.link for each in findings.reverse if not each.fault] == mirrored
        is_dull &= _forms(findings.reverse) == _forms(findings.forward)[::-1]
        for crossings in filter(None, [findings.forward, [] if is_dull else findings.reverse]):
            _print_crossings(console, network, crossings)
        for test, result, detail in findings.outcomes:
            console.print(
                Text.assemble("  ", (f"{result:8}", _STYLE_OF[result]), f"{test}: {detail}")
            )
        for warning in findings.warnings:
            console.print(Text.assemble("  ", ("warning ", _STYLE_OF["skipped"]), warning))
        if findings.outcomes:
            console.print()
    console.print(f"{sum(each.passed for each in found)} of {len(found)} services passed")


def _forms(crossings: Sequence[Crossing]) -> list[list[tuple[Form, bool]]]:
    return [[(one.form, bool(one.stowed)) for one in each.captured or ()] for each in crossings]


def _header_text(header: Captured) -> str:
    stowed = " and ".join(map(_NAME_OF[Form.VLAN].format, header.stowed))
    return _NAME_OF[header.form].format(header.value) + (stowed and f" ({stowed} in its address)")


def _print_crossings(console: Console, network: Network, crossings: Sequence[Crossing]) -> None:
    table = Table(box=None, padding=(0, 0, 0, 2))
    for heading in ("LINK", "PREDICTED STACK", "CAPTURED HEADERS"):
        table.add_column(heading, overflow="fold")
    notes = {"Innermost first.": None}
    for each in crossings:
        for layer in filter(
            network.is_emulated, each.stack[1 : len(each.stack) - bool(each.tunnel)]
        ):
            notes[f"Emulated: {layer} rides as {network.protocols[layer]}."] = None
        if any(header.form is Form.PSEUDOWIRE for header in each.captured or ()):
            notes["A PW label brings a new Ethernet header."] = None
        if each.captured and len(each.stack) == 1:
            notes["A tag over a bare client keeps services apart."] = None
        if each.clears_tags:
            notes[_CLEARING.format(each.sender)] = None
        headers = ", ".join([*map(_header_text, each.captured or ()), *filter(None, [each.tunnel])])
        table.add_row(
            f"{each.sender} > {each.receiver}",
            f"[{', '.join(each.stack)}]",
            Text(each.fault, _STYLE_OF["failed"]) if each.fault else headers or "none added",
        )
    console.print(table)
    console.print(*(f"  {note}" for note in notes), "", sep="\n", style="dim")
