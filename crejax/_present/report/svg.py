"""A drawing as SVG to set inside a page."""

import io
import re
import warnings

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from crejax._present.plots.kinds import Drawing, draw_on
from crejax._present.plots.style import WIDTH

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


def as_svg(drawing: Drawing, number: int) -> str:
    """The same text every time, whatever the user's style, with ids unique to this `number`."""
    # Text stays text, so it can be searched, and the browser finds a font for any script.
    settings = {"svg.fonttype": "none", "svg.hashsalt": f"figure {number}"}
    text = io.StringIO()
    with matplotlib.style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        figure = Figure(layout="constrained")  # unknown to pyplot, so there is nothing to close
        FigureCanvasSVG(figure)

        def canvas(height: float) -> Axes:
            figure.set_size_inches(WIDTH, height)
            return figure.add_subplot()

        draw_on(drawing, canvas)
        figure.savefig(text, format="svg", metadata=_NO_METADATA)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])  # counters, alike in each figure
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)  # it would style the whole page
    return re.sub(r"\s*\n\s*", " ", svg)
