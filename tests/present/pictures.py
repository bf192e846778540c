"""Helpers that read the texts, bars and curves of a finished plot."""

import io
import itertools
from xml.etree import ElementTree

import matplotlib
from matplotlib.text import Text


def words(ax):
    """The text as it is finally drawn. Typeset mathematics would come out in pieces."""
    svg = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")
    return [text.text for text in texts]


def bars(ax):
    """Each horizontal bar's start and length, by the name of its row."""
    names = [text.get_text() for text in ax.get_yticklabels()]
    return {names[round(bar.get_center()[1])]: (bar.get_x(), bar.get_width()) for bar in ax.patches}


def curve(ax, name):
    """The points of the line that the legend calls `name`."""
    legend = ax.get_legend()
    names = [text.get_text() for text in legend.get_texts()]
    key = legend.legend_handles[names.index(name)]
    appearance = (key.get_color(), key.get_linestyle())
    return next(
        line for line in ax.lines if (line.get_color(), line.get_linestyle()) == appearance
    ).get_data()


def assert_readable(ax):
    """No name or note is tiny, covers another, or runs off the figure."""
    ax.figure.draw_without_rendering()
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    low, high = sorted(ax.get_ylim())
    ticks = [text for text in ax.get_yticklabels() if low <= text.get_position()[1] <= high]
    titles = ax.findobj(
        lambda artist: isinstance(artist, Text) and artist.get_text() == ax.get_title("left")
    )
    titles += [ax.xaxis.label, ax.yaxis.label]
    texts = [text for text in (*ticks, *ax.texts, *legend, *titles) if text.get_text()]
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts]
    page = ax.figure.bbox.padded(1)
    assert min(text.get_fontsize() for text in texts) >= 6
    assert [name for name, box in boxes if page.count_contains(box.get_points()) < 2] == []
    inner = [(name, box.padded(-1)) for name, box in boxes]
    pairs = itertools.combinations(inner, 2)
    assert [(a, b) for (a, box_a), (b, box_b) in pairs if box_a.overlaps(box_b)] == []
