"""Whether the placeholders carry the inputs to a program, and how their formats round them."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from crejax._errors import InputError, listed
from crejax._running.external.command_runner import CommandRunner
from crejax._running.external.fields import read_back
from crejax._running.external.templates import RUN, Placeholder, Values

# Thresholds on the root-mean-square rounding error, in standard deviations of the value. At the
# first, a normal input takes about 50 different values. At the second it takes about three.
_COARSE_ERROR = 0.03
_HIDING_ERROR = 0.5
# A long tail inflates the standard deviation, so a format also counts as coarse if it keeps less
# than this share of the values distinct.
_MIN_DISTINCT_SHARE = 0.5


class Rounding:
    """Rounds each input as its coarsest format does, so that the table holds what a program got.

    `formats` are pairs of an input's name and a format.
    """

    def __init__(self, formats: Iterable[tuple[str, str]]) -> None:
        # Rounding twice can differ from rounding once. Sorting makes the result independent of the
        # order of the files.
        self._formats = sorted(set(formats))

    def applied(self, values: Values) -> Values:
        rounded = dict(values)
        for name, spec in self._formats:
            if (value := read_back(rounded[name], spec)) != rounded[name]:
                rounded[name] = type(rounded[name])(value)
        return rounded


def checked_placeholders(
    runner: CommandRunner, points: Sequence[Values]
) -> tuple[Rounding, list[str]]:
    """Try the placeholders on typical `points`, and return their rounding and any notices."""
    runner.check(points)
    origins = {part: one.origin for one in runner.templates for part in one.placeholders}
    notices = [
        f"{listed(list(dict.fromkeys(one.unfilled)), most=3)} in {one.origin} is left as it is, "
        "since it is neither an input nor arithmetic on inputs. Check its spelling."
        for one in runner.templates
        if one.unfilled
    ]
    names = [name for name in points[0] if name != RUN]
    used = {name for placeholder in origins for name in placeholder.expression.names}
    if used.isdisjoint(names):
        cure = f"Put placeholders such as {{{{{names[0]}}}}} in its command or in its templates."
        raise InputError(" ".join(["No input reaches the program.", *(notices[:1] or [cure])]))
    if unused := [repr(name) for name in names if name not in used]:
        notices.append(
            f"Neither the command nor a template has a placeholder for {listed(unused)}, "
            "so the program never sees those values."
        )
    losses = {placeholder: _loss(placeholder, points) for placeholder in origins}
    carrying = [placeholder for placeholder, loss in losses.items() if loss != "hidden"]
    carried = {name for placeholder in carrying for name in placeholder.expression.names}
    for placeholder, loss in losses.items():
        if loss is not None:
            notices.append(_message(placeholder, origins[placeholder], loss, points))
            # A coarse copy is only a notice if the input also arrives intact elsewhere, since it
            # may be a title or a file's name.
            if not carried.issuperset(placeholder.expression.names):
                raise InputError(notices[-1])
    formats = [(part.expression.names[0], part.format) for part in carrying if part.is_input]
    return Rounding(formats), notices


def _pairs(placeholder: Placeholder, points: Sequence[Values]) -> np.ndarray:
    """A placeholder's exact values in one row, and those that it writes in another."""
    pairs = []
    for point in points:
        with suppress(ArithmeticError):
            if not isinstance(value := placeholder.expression.value(point), str):
                pairs.append((value, read_back(value, placeholder.format)))
    return np.array(sorted(pairs), float).reshape(-1, 2).T


def _loss(placeholder: Placeholder, points: Sequence[Values]) -> Literal["hidden", "coarse"] | None:
    exact, written = _pairs(placeholder, points)
    if (exact == written).all():
        return None
    size = np.abs(exact).max()
    # A constant has no spread, so its size stands in.
    spread = (exact / size).std() if exact[0] < exact[-1] else 1.0
    error = np.sqrt(np.mean(((written - exact) / size) ** 2)) / spread
    if error > _HIDING_ERROR:
        return "hidden"
    is_merged = len(set(written)) < _MIN_DISTINCT_SHARE * len(set(exact))
    return "coarse" if error > _COARSE_ERROR or is_merged else None


def _message(placeholder: Placeholder, origin: str, loss: str, points: Sequence[Values]) -> str:
    exact, written = _pairs(placeholder, points)
    count = len(set(written))
    result = f"only {count} different numbers" if count > 1 else f"{written[0]:.12g}"
    effect = "hides the spread of" if loss == "hidden" else "coarsens"
    expression = placeholder.expression
    hint = f" A width alone, as in {Placeholder(expression, '10')}, writes the most that fit."
    cure = "Make it wider." if placeholder.format.isdecimal() else f"Give it more digits.{hint}"
    return (
        f"{placeholder} in {origin} {effect} {expression.text.strip()}: it writes typical values, "
        f"from {exact[0]:.6g} to {exact[-1]:.6g}, as {result}. {cure}"
    )
