"""The geometry of the report's two pictures, in units that are about pixels on a phone."""

from collections.abc import Sequence
from typing import NamedTuple

from mmrank.output.report.content import BowTie, Node

_PART_WIDTH, _LARGEST_CIRCLE, _SMALLEST_CIRCLE = 95, 38, 2
_ROW_HEIGHT, _COLUMN_X = 19, 140
_LARGEST_DOT, _SMALLEST_DOT = 8, 2.5
# With more arcs than this, each is drawn fainter.
_FEW_ARCS = 60


class Circle(NamedTuple):
    name: str
    nodes: int
    x: float
    radius: float


def bow_tie(shape: BowTie, nodes: int) -> list[Circle]:
    """Each circle's area is its count of nodes."""
    counts = {"Lead in": shape.leading_in, "The core": shape.core, "Led to": shape.led_to}
    counts["The rest"] = nodes - sum(counts.values())

    def radius(count: int) -> float:
        return round(max(_LARGEST_CIRCLE * float((count / max(counts.values())) ** 0.5), _SMALLEST_CIRCLE), 1)

    return [Circle(*part, _PART_WIDTH * (at + 0.5), radius(part[1])) for at, part in enumerate(counts.items())]


class Dot(NamedTuple):
    name: str
    y: float
    radius: float


class Arc(NamedTuple):
    upper: int
    lower: int
    kind: str
    path: str


class ArcDiagram(NamedTuple):
    """Nodes stand in a column, and each pair that is linked has an arc beside it."""

    dots: list[Dot]
    arcs: list[Arc]
    links: int
    height: int
    strength: float
    x: int = _COLUMN_X


def _y(position: int) -> float:
    return _ROW_HEIGHT * (position + 0.5)


def arc_diagram(nodes: Sequence[Node], ranking: str, links: Sequence[tuple[int, int]]) -> ArcDiagram:
    present, greatest = {link for link in links if link[0] != link[1]}, nodes[0].scores[ranking] or 1

    def dot(position: int, node: Node) -> Dot:
        radius = max(_LARGEST_DOT * (node.scores[ranking] / greatest) ** 0.5, _SMALLEST_DOT)
        return Dot(node.label or node.id, _y(position), round(radius, 1))

    def arc(upper: int, lower: int) -> Arc:
        kind = "down" if (lower, upper) not in present else "both" if (upper, lower) in present else "up"
        half = (_y(lower) - _y(upper)) / 2
        reach = (_COLUMN_X - 2) * ((lower - upper) / (len(nodes) - 1)) ** 0.6
        path = f"M{_COLUMN_X} {_y(upper):g}A{reach:.1f} {half:g} 0 0 0 {_COLUMN_X} {_y(lower):g}"
        return Arc(upper, lower, kind, path)

    arcs = [arc(*pair) for pair in sorted({(min(link), max(link)) for link in present})]
    strength = round(0.8 * min(_FEW_ARCS / max(len(arcs), 1), 1) ** 0.5, 2)
    return ArcDiagram([dot(*row) for row in enumerate(nodes)], arcs, len(present), _ROW_HEIGHT * len(nodes), strength)
