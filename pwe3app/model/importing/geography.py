"""Where the nodes of a graph are, and how long light takes between them."""

from collections.abc import Sequence
from math import asin, cos, radians, sin, sqrt

from pwe3app.model.importing.attributes import NodeFacts
from pwe3app.model.network import Position

_EARTH_RADIUS_KM = 6371.0
_FIBRE_KM_PER_MS = 200
_DRAWING_DEGREES = 10


def geographic_positions(nodes: Sequence[NodeFacts]) -> list[Position | None]:
    """``pos`` counts as longitude and latitude unless it looks like the layout of a drawing."""
    points = [node.pos for node in nodes if node.pos]
    fits_earth = all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
    use_pos = fits_earth and any(abs(x) > 1 or abs(y) > 1 for x, y in points)
    return [
        node.position or (Position(*node.pos) if node.pos and use_pos else None) for node in nodes
    ]


def drawing_positions(nodes: Sequence[NodeFacts]) -> list[Position | None]:
    """Points on a plane, scaled to a patch at the equator, where a map does not distort them."""
    points = [node.pos or node.xy for node in nodes]
    xs, ys = [point[0] for point in points if point], [point[1] for point in points if point]
    if not xs:
        return [None] * len(nodes)
    left, bottom = min(xs), min(ys)
    size = max(max(xs) - left, max(ys) - bottom) or 1

    def scaled(offset: float) -> float:
        return round(offset / size * _DRAWING_DEGREES, 5)

    return [
        point and Position(scaled(point[0] - left), scaled(point[1] - bottom)) for point in points
    ]


def great_circle_km(a: Position, b: Position) -> float:
    north, east = radians(b.latitude - a.latitude), radians(b.longitude - a.longitude)
    across = cos(radians(a.latitude)) * cos(radians(b.latitude))
    haversine = sin(north / 2) ** 2 + across * sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * asin(min(1, sqrt(haversine)))


def fibre_delay_ms(kilometres: float) -> float:
    return round(kilometres / _FIBRE_KM_PER_MS, 4)
