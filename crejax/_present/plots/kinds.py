"""Choosing the plot that `Analysis.plot` asks for, and drawing any plot on its axes.

A drawing is a function that has yet to be given its canvas. Arguments are checked when the
drawing is chosen, so a refusal never leaves an empty figure behind.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from crejax._errors import InputError, did_you_mean, listed
from crejax._present.plots import curves, decomposition, ranking, style
from crejax._present.plots.held_out import held_out
from crejax._present.plots.labels import keep_as_typed
from crejax._present.plots.pairs import pairs
from crejax._present.plots.slices import given
from crejax._present.plots.states import states
from crejax._present.series import series_in
from crejax._records.analysis import AnalysisRecord, OutputRecord

Drawing = Callable[[style.Canvas], Axes]

# How many inputs or terms each kind shows by default, which is about as many as stay legible.
# None means that the kind takes no `top`.
_ANALYSIS_TOP = {
    "ranking": style.MAX_BARS,
    "shares": 10,
    "pairs": 25,
    "given": None,
    "convergence": style.MAX_LINES,
    "compare": style.MAX_BARS,
    "along": style.MAX_LINES,
    "shapley": 7,
    "states": None,
    "fit": None,
}


def draw(drawing: Drawing, ax: Axes | None) -> Axes:
    """Draw on `ax`, or on a new pyplot figure, which notebooks and `plt.show()` will show."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax takes one Matplotlib Axes, not a {type(ax).__name__}.")
    if ax is None:
        return draw_on(drawing, _new_axes)
    return draw_on(drawing, lambda _: ax, ax.texts)


def draw_on(drawing: Drawing, canvas: style.Canvas, users_texts: Sequence[Text] = ()) -> Axes:
    """Draw, and make every text literal except those that the user had already put there."""
    untouched = set(users_texts)
    ax = drawing(canvas)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_ticklabels()  # ticks get their text only when asked for it
    keep_as_typed(text for text in ax.findobj(Text) if text not in untouched)
    return ax


def _new_axes(height: float) -> Axes:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(style.FIGURE_WIDTH, height), layout="constrained").add_subplot()


def analysis_drawing(
    record: AnalysisRecord,
    kind: str,
    *,
    output: str | Sequence[str] | None = None,
    input: str | None = None,
    positions: Any = None,
    top: int | None = None,
) -> Drawing:
    """The drawing for the arguments of `Analysis.plot`."""
    count = checked_top(kind, top, _ANALYSIS_TOP)
    for keyword, value, owner in (("input", input, "given"), ("positions", positions, "along")):
        if value is not None and kind != owner:
            raise InputError(f"{keyword} goes with plot({owner!r}), not with {kind!r}.")
    if kind == "along":
        return _along(record["outputs"], output, positions, count)
    name, result = _single_output(record["outputs"], output)
    match kind:
        case "ranking":
            return lambda canvas: ranking.ranking(canvas, name, result, record["settings"], count)
        case "shares":
            return lambda canvas: decomposition.shares(canvas, name, result, count)
        case "pairs" if not has_pairs(result):
            raise InputError("This result has no pairs. Analyse two or more inputs with order=2.")
        case "pairs":
            return lambda canvas: pairs(canvas, name, result, count)
        case "convergence" if "convergence" not in result:
            raise not_computed("convergence", "Analyse")
        case "convergence":
            return lambda canvas: curves.convergence(canvas, name, result, count)
        case "compare" if "disagreements" not in result:
            raise not_computed("compare", "Analyse")
        case "compare":
            return lambda canvas: ranking.compare(canvas, name, result, count)
        case "shapley" if "shapley" not in result:
            raise not_computed("shapley", "Analyse")
        case "shapley":
            return lambda canvas: decomposition.shapley(canvas, name, result, count)
        case "states":
            if (parts := result.get("states")) is None:
                raise InputError(
                    f"This result holds no states of {name!r}. An analysis keeps them only if "
                    "an input has an effect and there are at most six outputs."
                )
            return lambda canvas: states(canvas, name, parts)
        case "fit":
            if (rows := result.get("held_out")) is None:
                raise not_computed("surrogate", "Analyse")
            return lambda canvas: held_out(canvas, name, rows, result.get("surrogate_r2") or 0)
        case _:
            return _given(name, result, input, record["settings"]["groups"])


def has_pairs(output: OutputRecord) -> bool:
    return any(pair["value"] is not None for pair in output["pairs"])


def not_computed(keyword: str, verb: str) -> InputError:
    return InputError(
        f"The data for this plot was not computed. {verb} again with {keyword}=True, "
        f"or --{keyword} on the command line."
    )


def checked_top(kind: str, top: int | None, defaults: Mapping[str, int | None]) -> int:
    """Check `kind` and `top`, and return how many inputs or terms to show."""
    if not isinstance(kind, str) or kind not in defaults:
        raise InputError(f"There is no plot {kind!r}. {did_you_mean(str(kind), defaults)}")
    if top is None:
        return defaults[kind] or 0
    if defaults[kind] is None:
        raise InputError(f"top has no meaning for plot({kind!r}). Leave it out.")
    if not isinstance(top, Integral) or top < 1:
        raise InputError(f"top must be a whole number of at least 1, not {top!r}.")
    return int(top)


def _single_output(outputs: Mapping[str, OutputRecord], name: Any) -> tuple[str, OutputRecord]:
    """The output that is asked for, or by default the first that has indices."""
    if name is None:
        name = max(outputs, key=lambda candidate: bool(outputs[candidate]["ranking"]))
    if not isinstance(name, str):
        raise InputError(f"output takes one name, not {name!r}. Only plot('along') shows several.")
    _check_output(name, outputs)
    if not outputs[name]["ranking"]:
        raise InputError(f"The output {name!r} has no indices to plot. Its warning says why.")
    return name, outputs[name]


def _check_output(name: str, outputs: Mapping[str, OutputRecord]) -> None:
    if name not in outputs:
        raise InputError(f"There is no output {name!r}. {did_you_mean(name, outputs)}")


def _given(
    name: str, output: OutputRecord, chosen: str | None, groups: Mapping[str, list[str]]
) -> Drawing:
    record = output["given"]
    if record is None or not record["inputs"]:
        raise InputError(f"This result holds no slices of {name!r}. Analyse that output alone.")
    kept = list(record["inputs"])
    chosen = kept[0] if chosen is None else str(chosen)
    if chosen in kept:
        return lambda canvas: given(canvas, name, record, chosen)
    if chosen in groups:
        raise InputError(f"{chosen!r} is a group. Choose one of {listed(groups[chosen])}.")
    if chosen in output["first"] or any(chosen in members for members in groups.values()):
        raise InputError(
            f"For {name!r} this result keeps slices of {listed(kept)} only. To plot {chosen!r}, "
            "analyse fewer outputs or inputs."
        )
    raise InputError(f"There is no input {chosen!r}. {did_you_mean(chosen, kept)}")


def _along(
    outputs: Mapping[str, OutputRecord],
    wanted: str | Sequence[str] | None,
    positions: Any,
    top: int,
) -> Drawing:
    if isinstance(wanted, str):
        # Brackets are common in names, as in y[3], so only * and ? are wildcards.
        wildcard = wanted.replace("[", "[[]")
        names = [name for name in outputs if fnmatchcase(name, wildcard)] or [wanted]
    else:
        names = list(dict.fromkeys(map(str, outputs if wanted is None else np.ravel(wanted))))
    for name in names:
        _check_output(name, outputs)
    if len(names) < 2:
        raise InputError("plot('along') needs two or more outputs. For one, use plot('ranking').")
    pattern = ""
    if positions is not None:
        positions = _checked_positions(positions, len(names))
    elif (series := series_in(names)) and series[0].names == names:
        pattern, _, positions = series[0]
    chosen = {name: outputs[name] for name in names}
    return lambda canvas: curves.along(canvas, chosen, positions, pattern, top)


def _checked_positions(positions: Any, count: int) -> np.ndarray:
    refusal = InputError(f"positions takes {count:,} finite numbers or dates, one for each output.")
    try:
        values = np.asarray(positions)
        dated = values.dtype.kind == "M" or isinstance(values.flat[0], date)
        values = values.astype("datetime64[us]" if dated else float)
    except (TypeError, ValueError, IndexError) as error:
        raise refusal from error
    if values.shape != (count,) or not np.isfinite(values).all():
        raise refusal
    return values
