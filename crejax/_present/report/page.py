"""Rendering paragraphs, tables and plots as one self-contained HTML page."""

import itertools
import platform
from collections.abc import Sequence
from importlib import metadata, resources
from typing import NamedTuple

import jinja2

from crejax._files import PathLike, write_atomic
from crejax._present.plots.kinds import Drawing
from crejax._present.report.destination import check_report_path
from crejax._present.report.svg import as_svg
from crejax._present.text import Block, as_html, printable
from crejax._records.origin import Origin

CRE_DEFINITION = (
    "Uncertainty is measured here by cumulative residual entropy (CRE), which is a spread in the "
    "output's own unit, like a standard deviation."
)
_LIBRARIES = ("JAX", "NumPy", "SciPy", "Polars", "Matplotlib")


class Plot(NamedTuple):
    """A figure of the report. It is drawn only when the page is rendered."""

    drawing: Drawing
    caption: str


class Section(NamedTuple):
    """A heading, followed by plots and then by paragraphs and tables."""

    title: str
    plots: Sequence[Plot] = ()
    blocks: Sequence[Block] = ()


class Page(NamedTuple):
    """What the template, page.html, shows of a result."""

    title: str
    conclusion: Sequence[Block]
    sections: Sequence[Section]
    warnings: Sequence[str]
    settings: Sequence[tuple[str, str]]
    version: str  # of the crejax that computed the result
    appendix: Sequence[Section] = ()  # what can wait until after the warnings


def write_report(page: Page, origin: Origin, path: PathLike) -> None:
    check_report_path(path, origin.files)
    write_atomic(path, _render(page, origin), inputs=origin.files)


def _render(page: Page, origin: Origin) -> str:
    numbers = itertools.count(1)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"printable": printable, "svg": as_svg, "html": as_html}
    template = resources.files("crejax._present.report") / "page.html"
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return environment.from_string(template.read_text(encoding="utf-8")).render(
        page=page,
        next_number=lambda: next(numbers),
        command=origin.command,
        reading=origin.reading,
        files=origin.checksums(),
        software=", ".join([f"Python {platform.python_version()}", *libraries]),
    )
