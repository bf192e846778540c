"""Operating corners: the values of some inputs, at every combination of which a part must work."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float64

from crejax._distributions.marginals import Marginal, Rigidity
from crejax._distributions.tolerances import stated_of
from crejax._errors import InputError, did_you_mean
from crejax._numbers import parse_quantity

# By input, its values. None, or a name alone, stands for the values in a table's column.
CornersLike = Mapping[str, Iterable[float | str] | None] | Iterable[str] | str
Rows = Float64[np.ndarray, "n columns"]

MAX_CORNERS = 256
_EXAMPLE = "corners={'T': [0, 25, 70]} or --corners T=0,25,70"


class Corners(NamedTuple):
    """The checked corners.

    Attributes:
        marginals: The distributions of the inputs that have corners.
        columns: Their positions among all the inputs.
        levels: Each input's values in ascending order; for a category, its labels' positions.
    """

    marginals: tuple[Marginal, ...] = ()
    columns: tuple[int, ...] = ()
    levels: tuple[Float64[np.ndarray, " levels"], ...] = ()

    @classmethod
    def of(cls, given: CornersLike, marginals: Sequence[Marginal], table: Rows | None) -> "Corners":
        """Check the `given` corners. `table` holds the inputs of a fitted model's rows, if any."""
        names = [marginal.name for marginal in marginals]
        levels = {}
        for name, values in by_name(given).items():
            if name not in names:
                hint = did_you_mean(str(name), names)
                raise InputError(f"corners names {name!r}, which is not an input. {hint}")
            i = names.index(name)
            if values is not None:
                labels = marginals[i].labels
                unit = stated_of(marginals[i].distribution).unit
                levels[i] = np.unique([_level(name, each, labels, unit) for each in values])
            elif table is not None:
                levels[i] = np.unique(table[:, i])
            else:
                raise InputError(
                    f"The corners of {name!r} have no values, and there is no table to take them "
                    f"from. Give them, as in {_EXAMPLE}."
                )
        if (count := math.prod(map(len, levels.values()))) > MAX_CORNERS:
            sizes = " × ".join(f"{len(levels[i]):,} of {names[i]!r}" for i in levels)
            raise InputError(
                f"The corners have {count:,} combinations ({sizes}), and at most {MAX_CORNERS} are "
                "allowed. Give fewer values: each input's two extremes are usually enough."
            )
        return cls(tuple(marginals[i] for i in levels), tuple(levels), tuple(levels.values()))

    @property
    def names(self) -> list[str]:
        return [marginal.name for marginal in self.marginals]

    @property
    def points(self) -> Float64[np.ndarray, "corners inputs"]:
        """Every combination of the levels."""
        return np.array(list(itertools.product(*self.levels)))

    @property
    def rigid(self) -> dict[str, Rigidity]:
        return dict.fromkeys(self.names, "corner")

    def at(self, x: Rows, points: Float64[np.ndarray, "*n inputs"]) -> Rows:
        """The rows moved to one corner, or each to its own if `points` has a row for each."""
        x = x.copy(order="F")
        x[:, self.columns] = points
        return x

    def scattered(self, x: Rows, u: Rows) -> Rows:
        """Each row at a random corner, which its uniform numbers choose."""
        if not self.columns:
            return x
        pairs = zip(self.columns, self.levels, strict=True)
        picked = [each.take((u[:, i] * len(each)).astype(int), mode="clip") for i, each in pairs]
        return self.at(x, np.column_stack(picked))

    def named(self, point: Float64[np.ndarray, " inputs"]) -> dict[str, float | str]:
        pairs = zip(self.marginals, point.tolist(), strict=True)
        return {marginal.name: _plain(marginal, value) for marginal, value in pairs}

    def as_given(self) -> dict[str, list[float | str]]:
        pairs = zip(self.marginals, self.levels, strict=True)
        return {each.name: [_plain(each, v) for v in levels.tolist()] for each, levels in pairs}


def by_name(given: Any) -> dict[str, Any]:
    """The corners as a dict, whichever way they were given."""
    given = [given] if isinstance(given, str) else given
    if isinstance(given, list | tuple | set) and all(isinstance(name, str) for name in given):
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"corners is {given!r}. Give the values by input, as in {_EXAMPLE}.")
    return {name: v if v is None else listed_values(name, v) for name, v in given.items()}


def check_has_limits(given: CornersLike | None, limits: object) -> None:
    if given is not None and limits is None:
        raise InputError(
            "Corners need limits: a part fails if it breaks a limit at any corner. Give limits "
            "(--limit, or low and high in the study's outputs), or leave out the corners."
        )


def listed_values(name: str, values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The corners of {name!r} are {values!r}. Give a list, as in {_EXAMPLE}.")
    if not (values := list(values)):
        raise InputError(
            f"The list of corners of {name!r} is empty. Give its values, as in {_EXAMPLE}, or "
            "leave it out."
        )
    return values


def spanning(name: str, values: Any, unit: str | None) -> dict[str, Any]:
    """The keys of an inputs file for a distribution that covers the corners evenly."""
    values = listed_values(name, values)
    try:
        numbers = [_level(name, value, None, unit) for value in values]
    except InputError:
        if not all(isinstance(value, str) for value in values):
            raise
        return {"distribution": "category", "labels": list(dict.fromkeys(values))}
    if min(numbers) == max(numbers):
        return {"distribution": "constant", "value": numbers[0]}
    return {"distribution": "uniform", "low": min(numbers), "high": max(numbers)}


def _level(name: str, value: Any, labels: Sequence[str] | None, unit: str | None) -> float:
    """A number, or the position of a category's label."""
    value = value.item() if getattr(value, "shape", None) == () else value
    if labels is not None:
        label = f"{value:.15g}" if isinstance(value, float) else str(value)
        if label not in labels:
            hint = did_you_mean(label, labels)
            raise InputError(f"A corner of {name!r} is {value!r}, which is not its label. {hint}")
        return labels.index(label)
    if isinstance(value, str):
        try:
            value = parse_quantity(value, unit)
        except InputError as error:
            raise InputError(f"A corner of {name!r} is {value!r}. {error}") from None
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        raise InputError(f"A corner of {name!r} is {value!r}. Give finite numbers.")
    return float(value)


def _plain(marginal: Marginal, value: float) -> float | str:
    return value if marginal.labels is None else marginal.labels[int(value)]
