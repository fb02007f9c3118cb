"""Charts, drawn with Matplotlib. No text from the input goes into one."""

import importlib.util
import io
import logging
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.errors import ResourceError, UsageError
from mmrank.options.declaration import PathName
from mmrank.spelling import option

Curves = Mapping[str, tuple[NDArray[Any], NDArray[Any]]]
# The first panel of a comparison shows each k up to this.
SHORT_RANGE = 100
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# No curve has this colour, so it can be found in the image and replaced.
_INK = "#010203"
_THEME = b"<style>svg{color:#3d4655}@media (prefers-color-scheme:dark){svg{color:#b9c2cf}}</style>"
_DASHES = ("-", "--", "-.", ":")
# A curve with fewer points than this has a marker at each, or one with a single point could not be seen.
_FEW_POINTS = 40


def require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise ResourceError("plots need Matplotlib. Install mmrank's 'plot' extra: pip install '.[plot]'")


def image_format(path: PathName) -> str:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "svg", "pdf"):
        raise UsageError(f"{option('plot')} must name a .png, .svg or .pdf file, not {str(path)!r}.")
    return kind


def _figure(panels: int, height: float = 4.1) -> tuple[Any, Any]:
    logging.getLogger("matplotlib").addHandler(logging.NullHandler())  # it complains when there is no home folder
    from matplotlib.figure import Figure

    figure = Figure((5 * panels, height), layout="constrained")
    return figure, figure.subplots(1, panels)


def _draw(axes: Any, curves: Curves, title: str, labels: tuple[str, str], logs: str) -> None:
    for (name, (x, y)), colour, dashes in zip(curves.items(), cycle(_COLOURS), cycle(_DASHES)):
        shown = (y > 0) & np.isfinite(y) if "y" in logs else np.full(len(y), True)
        marker = "o" if np.count_nonzero(shown) < _FEW_POINTS else None
        axes.plot(x[shown], y[shown], label=name, color=colour, linestyle=dashes, marker=marker, markersize=3)
    axes.set(title=title, xlabel=labels[0], ylabel=labels[1])
    if any(len(line.get_xdata()) for line in axes.lines):
        axes.set(**{f"{axis}scale": "log" for axis in logs})
    if "x" not in logs:
        axes.xaxis.get_major_locator().set_params(integer=True)
    elif axes.get_xscale() == "log":
        axes.xaxis.set_major_formatter(lambda count, _: f"{count:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
    if len(curves) > 1:
        axes.legend(fontsize="small", frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)


def _rendered(figure: Any, kind: str) -> bytes:
    from matplotlib import rc_context

    image = io.BytesIO()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with rc_context({"svg.hashsalt": "mmrank"}):
        figure.savefig(image, format=kind, dpi=150, metadata=undated)
    return image.getvalue()


def chart(curves: Curves, labels: tuple[str, str], logs: str) -> bytes:
    """An SVG image for the report, whose text follows a light or a dark page. `logs` names the logarithmic axes."""
    from matplotlib import rc_context

    inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color", "grid.color")
    settings: Any = {**dict.fromkeys(inked, _INK), "savefig.transparent": True}
    with rc_context(settings):
        figure, axes = _figure(1, height=2.7 + 0.2 * -(-len(curves) // 2))
        _draw(axes, curves, "", labels, logs)
        svg = _rendered(figure, "svg")
    return svg.replace(_INK.encode(), b"currentColor").replace(b"</svg>", _THEME + b"</svg>")


def similarity_chart(curves: Curves, measure: str, kind: str) -> bytes:
    """One panel for the first few k, and one for k up to all nodes."""
    figure, (left, right) = _figure(2)
    short = {name: (k[k <= SHORT_RANGE], y[k <= SHORT_RANGE]) for name, (k, y) in curves.items()}
    _draw(left, short, f"Agreement of the top k, up to {SHORT_RANGE}", ("k", measure), logs="")
    _draw(right, curves, "Agreement of the top k, up to all nodes", ("k", measure), logs="x")
    return _rendered(figure, kind)
