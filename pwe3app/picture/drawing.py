"""Draws an outline: the nodes in a row, and above them each header as a sleeve round the last.

The picture has no style sheet, so that it shows the same in any viewer and under the page's content
security policy. Its ink is ``currentColor`` and its background has the class ``paper``: the page
changes those two for its dark theme.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from xml.etree.ElementTree import Element, tostring

from pwe3app.model.functions import Kind
from pwe3app.model.network import BUILT_IN_PROTOCOLS
from pwe3app.model.typed.names import counted, link_name
from pwe3app.paths.path import Path, Step
from pwe3app.picture.outline import Band, Fold, Layer, outline_of
from pwe3app.picture.svg import add, shortened, text_width

_INK, _PAPER, _BAND_INK = "#1c2433", "#ffffff", "#141b27"
_FOLD_COLOURS = ("#e2e6ec", "#8791a1")
_BUILT_IN_COLOURS = {
    "ethernet": ("#bcd9fb", "#4a8ad8"),
    "ip": ("#b5e8ee", "#2d9fb0"),
    "mpls": ("#fbd9a0", "#d6921e"),
    "vlan": ("#bfe8c6", "#43a35a"),
    "qinq": ("#e4ecab", "#93a325"),
}
_OTHER_COLOURS = (
    ("#dccdf8", "#8d68d6"),
    ("#f9c9dc", "#d35d8c"),
    ("#fbc9b4", "#db6f42"),
    ("#c8cdf6", "#6672d6"),
    ("#b9ead9", "#35a57f"),
    ("#e6d6c3", "#a07c50"),
)

_MOST_DETOURS = 16
_MARGIN = 16
_HEADING = 40
_DOMAIN_NAMES = 28
_ROW = 26
_SLEEVE = 4
"""How far a header reaches below the one that it wraps."""
_NODE_HEIGHT = 26
_NOTE = 18
_NARROWEST_GAP = 88
_LARGE, _NORMAL, _SMALL = 14, 12, 11


def stack_picture(*paths: Path, detours: Sequence[tuple[str, Path]] = ()) -> str:
    """An SVG document with these paths one below another. Its size is bounded for any path.

    Below them come the ``detours``, each with the name of what it goes round.
    """
    figures = [_Figure(path) for path in paths]
    figures += (_Figure(path, name) for name, path in detours[:_MOST_DETOURS])
    width = max(figure.width for figure in figures)
    *tops, height = accumulate((figure.height for figure in figures), initial=0)
    svg = add(
        Element("document"),
        "svg",
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        aria_label="; ".join(f"Header stacks from {figure.title}" for figure in figures),
        color=_INK,
        fill="currentColor",
        font_family="Inter, system-ui, 'Segoe UI', Helvetica, Arial, sans-serif",
        font_size=_NORMAL,
        text_anchor="middle",
    )
    add(svg, "rect", class_="paper", width=width, height=height, fill=_PAPER)
    for figure, top in zip(figures, tops, strict=True):
        figure.draw(add(svg, "g", transform=f"translate(0 {top})"))
    return tostring(svg, encoding="unicode") + "\n"


class _Figure:
    """One path. Gap ``i`` runs from ``edges[i]`` to ``edges[i + 1]``, where stop ``i`` stands."""

    def __init__(self, path: Path, goes_round: str | None = None) -> None:
        self.path = path
        self.outline = outline_of(path)
        self.emulated = path.emulated
        self.title = " to ".join(map(shortened, path.ends))
        if goes_round is not None:
            self.title += f", a detour round {shortened(goes_round)}"
        self.summary = " · ".join(_figures(path))
        self.notes = [
            f"Dashed: {shortened(protocol)} is emulated, and rides as {wire}"
            for protocol, wire in self.emulated.items()
        ]
        self.edges = list(accumulate(self._gap_widths(), initial=_MARGIN))

        rows = self.outline.rows
        self.bands_top = _HEADING + (_DOMAIN_NAMES if path.domains else 4)
        self.client_bottom = self.bands_top + rows * _ROW
        self.nodes_y = self.client_bottom + (rows - 1) * _SLEEVE + 30
        self.bottom = self.nodes_y + 54
        self.height = self.bottom + len(self.notes) * _NOTE + 12
        heading = text_width(self.title, _LARGE + 1) + text_width(self.summary, _NORMAL) + 12
        lines = (heading, *(text_width(note, _SMALL) for note in self.notes))
        self.width = max(self.edges[-1], _MARGIN + max(lines)) + _MARGIN

    def _gap_widths(self) -> list[int]:
        stops = self.outline.stops
        halves = [_stop_width(stop) // 2 + 7 for stop in stops]
        widths = [halves[0]]
        for index, (before, after) in enumerate(pairwise(stops)):
            name = text_width(_link_label(before), _SMALL) + 16
            boxes = max(_box_width(before), _box_width(after)) + max(name, 28)
            widths.append(max(_NARROWEST_GAP, halves[index] + halves[index + 1], boxes))
        widths.append(halves[-1])
        for band in self.outline.bands:
            needed = text_width(self._band_label(band), _NORMAL) + 24
            for gap in band.gaps:
                widths[gap] = max(widths[gap], needed)
        return widths

    def draw(self, parent: Element) -> None:
        heading = add(parent, "text", x=_MARGIN, y=26, text_anchor="start")
        add(heading, "tspan", self.title, font_size=_LARGE, font_weight=600)
        add(heading, "tspan", self.summary, dx=12, fill_opacity=0.7)
        self._draw_domains(parent)
        for band in self.outline.bands:
            self._draw_band(parent, band)
        for index, stop in enumerate(self.outline.stops[:-1]):
            self._draw_link(parent, index, stop)
        for x, stop in zip(self.edges[1:], self.outline.stops, strict=False):
            self._draw_stop(parent, x, stop)
        notes = add(parent, "g", text_anchor="start", font_size=_SMALL, fill_opacity=0.7)
        for line, note in enumerate(self.notes, start=1):
            add(notes, "text", note, x=_MARGIN, y=self.bottom + line * _NOTE)

    def _draw_domains(self, parent: Element) -> None:
        """A domain ends in the middle of the space between two stops' captions."""
        placed = zip(self.edges[1:], map(_stop_width, self.outline.stops), strict=False)
        middles = (
            (left + right + (left_width - right_width) / 2) / 2
            for (left, left_width), (right, right_width) in pairwise(placed)
        )
        borders = [_MARGIN - 8, *middles, self.edges[-1] + 8]
        domains = (stop.domain if isinstance(stop, Step) else None for stop in self.outline.stops)
        first = 0
        for domain, run in groupby(domains):
            after = first + len(list(run))
            left, right, first = borders[first] + 2, borders[after] - 2, after
            if domain is None:
                continue
            group = add(parent, "g", class_="domain")
            add(group, "title", f"Domain {domain}")
            size = {"width": right - left, "height": self.bottom - _HEADING}
            add(group, "rect", x=left, y=_HEADING, rx=8, fill_opacity=0.055, **size)
            place = {"x": (left + right) / 2, "y": _HEADING + 18}
            add(group, "text", shortened(domain), font_weight=600, fill_opacity=0.7, **place)

    def _draw_band(self, parent: Element, band: Band) -> None:
        left, right = self.edges[band.gaps.start], self.edges[band.gaps.stop]
        top = self.client_bottom - (band.row + 1) * _ROW
        fill, stroke = self._colours(band.layer)
        group = add(parent, "g", class_="band", fill=_BAND_INK)
        add(group, "title", self._band_story(band))
        size = {"width": right - left, "height": _ROW + band.row * (_ROW + _SLEEVE)}
        sleeve = add(group, "rect", x=left, y=top, rx=6, fill=fill, stroke=stroke, **size)
        if self._is_emulated(band.layer):
            sleeve.attrib |= {"stroke-dasharray": "5 3", "stroke-width": "1.5"}
        for gap in band.gaps:
            middle = (self.edges[gap] + self.edges[gap + 1]) / 2
            add(group, "text", self._band_label(band), x=middle, y=top + 17)
        ticks = "".join(f"M{self.edges[gap]} {top + 1}v{_ROW - 2}" for gap in band.gaps[1:])
        if ticks:
            add(group, "path", d=ticks, stroke=stroke, stroke_opacity=0.35)

    def _is_emulated(self, layer: Layer | Fold) -> bool:
        return isinstance(layer, Layer) and layer.level > 0 and layer.protocol in self.emulated

    def _band_label(self, band: Band) -> str:
        if isinstance(band.layer, Fold):
            return f"{band.layer.hidden:,} more"
        return shortened(band.layer.protocol)

    def _band_story(self, band: Band) -> str:
        if isinstance(band.layer, Fold):
            return f"{counted(band.layer.hidden, 'header')} not drawn"
        level, protocol = band.layer
        if level == 0:
            return f"{protocol}, the client protocol"
        places = ["before the path", *map(_place, self.outline.stops), "beyond the path"]
        opens, closes = places[band.gaps.start], places[band.gaps.stop]
        return f"{protocol} at depth {level + 1}, from {opens} to {closes}"

    def _colours(self, layer: Layer | Fold) -> tuple[str, str]:
        """A protocol has the same fill and stroke in every path of a network."""
        if isinstance(layer, Fold):
            return _FOLD_COLOURS
        if layer.protocol in _BUILT_IN_COLOURS:
            return _BUILT_IN_COLOURS[layer.protocol]
        declared = [name for name in self.path.wires if name not in BUILT_IN_PROTOCOLS]
        rank = declared.index(layer.protocol) if layer.protocol in declared else 0
        return _OTHER_COLOURS[rank % len(_OTHER_COLOURS)]

    def _draw_link(self, parent: Element, index: int, stop: Step | Fold) -> None:
        left = self.edges[index + 1] + _box_width(stop) / 2
        right = self.edges[index + 2] - _box_width(self.outline.stops[index + 1]) / 2
        group = add(parent, "g", class_="hop")
        if isinstance(stop, Step) and stop.link is not None:
            add(group, "title", f"Link {stop.link.name}")
        arrow = f"M{left:g} {self.nodes_y}H{right - 1:g}m-6 -4l6 4l-6 4"
        add(group, "path", d=arrow, fill="none", stroke="currentColor", stroke_opacity=0.5)
        if label := _link_label(stop):
            place = {"x": (left + right) / 2, "y": self.nodes_y - 6}
            add(group, "text", label, font_size=_SMALL, fill_opacity=0.7, **place)

    def _draw_stop(self, parent: Element, x: int, stop: Step | Fold) -> None:
        group = add(parent, "g", class_="stop", transform=f"translate({x} {self.nodes_y})")
        half, width = _NODE_HEIGHT / 2, _box_width(stop)
        is_fold = isinstance(stop, Fold)
        rise = self.nodes_y - half - (self.bands_top if is_fold else self.client_bottom)
        guide = {"stroke": "currentColor", "stroke_opacity": "0.45", "stroke_dasharray": "2 3"}
        add(group, "path", d=f"M0 {-half:g}v{-rise:g}", **guide)
        if isinstance(stop, Step):
            group.set("data-node", add(group, "title", stop.node).text or "")
            corner = 5 if stop.function or stop.offer else half
            box = {"x": -width / 2, "y": -half, "width": width, "height": _NODE_HEIGHT}
            add(group, "rect", class_="paper", rx=corner, fill=_PAPER, stroke="currentColor", **box)
            if stop.offer:
                group[-1].set("stroke-dasharray", "4 3")
            if stop.function and stop.function.kind is Kind.CONVERT:
                self._mark_conversion(group, min(len(stop.stack), self.outline.rows))
        add(group, "text", _stop_name(stop), y=4, font_weight=600)
        verb, rest = _caption(stop)
        adapts = isinstance(stop, Step) and stop.function and stop.function.kind is not Kind.PASS
        caption = add(group, "g", font_size=_SMALL, fill_opacity=1 if adapts else 0.7)
        add(caption, "text", verb, y=half + 16, font_weight=600 if adapts else 400)
        add(caption, "text", rest, y=half + 30)

    def _mark_conversion(self, stop: Element, height: int) -> None:
        """An arrow across the seam, where the outermost band changes its protocol."""
        y = self.client_bottom - (height - 0.5) * _ROW - self.nodes_y
        mark = add(stop, "g", class_="conversion", stroke=_BAND_INK)
        add(mark, "circle", cy=y, r=8, fill=_PAPER)
        add(mark, "path", d=f"M-4 {y:g}h8m-3 -3l3 3l-3 3", fill="none")


def _figures(path: Path) -> Iterator[str]:
    yield counted(path.hops, "hop")
    yield counted(path.adaptations, "adaptation")
    yield f"cost {path.cost:,}"
    if path.delay_ms:
        yield f"{path.delay_ms:,} ms"
    if spanning := sum(tunnel.spans_domains for tunnel in path.tunnels):
        yield f"{counted(spanning, 'tunnel')} across domains"
    if not path.proven_best:
        yield "not proven best"


def _place(stop: Step | Fold) -> str:
    if isinstance(stop, Fold):
        return "the part not drawn"
    return f"{stop.node} ({stop.domain})" if stop.domain else stop.node


def _stop_name(stop: Step | Fold) -> str:
    return "…" if isinstance(stop, Fold) else shortened(stop.node)


def _caption(stop: Step | Fold) -> tuple[str, str]:
    if isinstance(stop, Fold):
        return counted(stop.hidden, "step"), "not drawn"
    if offer := stop.offer:
        return f"{shortened(offer.enter)} to {shortened(offer.leave)}", counted(offer.hops, "hop")
    if stop.function is None:
        return "host", ""
    verb, *words = str(stop.function).split(" ")
    return verb, " ".join(map(shortened, words))


def _link_label(stop: Step | Fold) -> str:
    """Only a name that says more than the two ends do."""
    link = stop.link if isinstance(stop, Step) else None
    if link is not None and link.underlay:
        return shortened(f"underlay {link.underlay}")
    if link is None or link.name == link_name(*(end.node for end in link.ends)):
        return ""
    return shortened(link.name)


def _box_width(stop: Step | Fold) -> int:
    return max(40, text_width(_stop_name(stop), _NORMAL + 1) + 16)


def _stop_width(stop: Step | Fold) -> int:
    domain = shortened(stop.domain or "") if isinstance(stop, Step) else ""
    captions = (text_width(line, _SMALL) for line in _caption(stop))
    return max(_box_width(stop), text_width(domain, _NORMAL + 1), *captions)
