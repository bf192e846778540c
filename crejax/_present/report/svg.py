"""Rendering a plot as SVG to embed in an HTML page."""

import io
import re
import warnings

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from crejax._present.plots.kinds import Drawing, draw_on
from crejax._present.plots.style import FIGURE_WIDTH

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def as_svg(drawing: Drawing, number: int) -> str:
    """SVG that does not depend on the user's style, with ids unique to figure `number`."""
    # Text stays text, so it can be searched, and the browser finds a font for any script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": f"figure {number}"}
    text = io.StringIO()
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        figure = Figure(layout="constrained")  # unknown to pyplot, so there is nothing to close
        FigureCanvasSVG(figure)

        def canvas(height: float) -> Axes:
            figure.set_size_inches(FIGURE_WIDTH, height)
            return figure.add_subplot()

        draw_on(drawing, canvas)
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    # Group ids would repeat in every figure, and the style element would apply to the whole page.
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)
    return re.sub(r"\s*\n\s*", " ", svg)
