"""Fills the templates with a report's content. Jinja escapes whatever they show."""

from base64 import b64encode
from hashlib import sha256
from importlib.resources import files

import jinja2

from mmrank.messages import counted, printable
from mmrank.output import plots
from mmrank.output.report import names, pictures
from mmrank.output.report.content import ReportContent
from mmrank.version import __version__

# The style sheet has so many colours for rankings.
_HUES = 6


def _percent(share: float) -> str:
    """A percentage with three digits at most, and never an exponent or a false 100%."""
    if 0.9995 <= share < 1 - 1e-9:
        return ">99.9%"
    return "<0.001%" if 0 < share < 1e-5 else f"{100 * share:.3g}%"


def page(found: ReportContent) -> bytes:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    templates.filters |= {"counted": counted, "grouped": "{:,}".format, "percent": _percent, "printable": printable}
    templates.filters |= {"address": names.address, "plain": names.plain, "readable": names.readable}
    templates.globals["plot"] = lambda *arguments: b64encode(plots.chart(*arguments)).decode()
    templates.globals["names_of"] = names.Shortener
    script = files(__package__).joinpath("templates/script.js").read_text("utf-8")
    text = templates.get_template("page.html").render(
        found=found,
        names=names.Shortener(found.nodes),
        circles=pictures.bow_tie(found.bow_tie, found.size.nodes),
        column=pictures.arc_diagram(found.nodes[: found.pictured], found.first.name, found.links),
        hues=_HUES,
        script=script,
        script_digest=b64encode(sha256(script.encode()).digest()).decode(),
        version=__version__,
    )
    return text.encode()
