"""The distributions that can replace an input's, where a scale and a shift do not describe them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from crejax._distributions.custom import Values
from crejax._distributions.marginals import Marginal
from crejax._distributions.quantile_maps import QuantileMap, remembering, reshaping_map, value_map
from crejax._distributions.restating import FamilyKeeper
from crejax._distributions.tightening import adjusted, growth
from crejax._planning.costs.grades import GRADE_STEP, Replacement

_MAPS_KEPT = 3  # Finite differences step one input at a time, so the others' maps are reused.
_SAME_MEAN = 1e-12  # A relative difference that is only the rounding of a family's parameters.


class Replacements(Protocol):
    """One input's distributions, by its log tightening.

    A `shift` sets the mean, counted from today's. With None, the mean is the distribution's own.
    """

    def map_at(self, log_tightening: float, shift: float | None) -> QuantileMap: ...

    def distribution_at(self, log_tightening: float, shift: float | None) -> Any: ...


class ByGrade:
    """Each grade's own distribution. Between two grades, their quantiles are interpolated."""

    def __init__(self, offered: Sequence[Replacement]) -> None:
        self._offered = offered
        self._today = offered[0].marginal
        self._maps = [remembering(value_map(self._today, each.marginal)) for each in offered]

    def map_at(self, log_tightening: float, shift: float | None) -> QuantileMap:
        position = np.clip(round(log_tightening / GRADE_STEP, 9), 0, len(self._offered) - 1)
        below = self._map_of(math.floor(position), shift)
        if not (share := position % 1):
            return below
        above = self._map_of(math.ceil(position), shift)

        def blend(first: Any, second: Any) -> Any:
            return first + share * (second - first)

        return QuantileMap(
            lambda x: blend(below.apply(x), above.apply(x)),
            blend(below.scale, above.scale),
            blend(below.shift, above.shift),
            position,
        )

    def distribution_at(self, log_tightening: float, shift: float | None) -> Any:
        marginal = self._offered[round(log_tightening / GRADE_STEP)].marginal
        return adjusted(marginal, 1.0, self._distance(marginal, shift))

    def _map_of(self, index: int, shift: float | None) -> QuantileMap:
        grade, marginal = self._offered[index]
        if shift is None:
            is_kept = math.isclose(marginal.mean, self._today.mean, rel_tol=_SAME_MEAN)
            own_shift = 0.0 if is_kept else marginal.mean - self._today.mean
            return QuantileMap(self._maps[index], grade["scale"], own_shift, index)
        factor = growth(marginal, self._distance(marginal, shift))

        def moved(x: Values) -> Values:
            return self._today.mean + shift + factor * (self._maps[index](x) - marginal.mean)

        return QuantileMap(moved, factor * grade["scale"], shift, index)

    def _distance(self, marginal: Marginal, shift: float | None) -> float:
        """The distance from a grade's own mean to the mean that `shift` sets."""
        return 0.0 if shift is None else shift - (marginal.mean - self._today.mean)


class InFamily:
    """The distributions of today's family and bounds, by their standard deviation and mean."""

    def __init__(self, today: Marginal, keeper: FamilyKeeper) -> None:
        self._today = today
        self._keeper = keeper
        self._recent_map = lru_cache(_MAPS_KEPT)(self._new_map)

    def map_at(self, log_tightening: float, shift: float | None) -> QuantileMap:
        return self._recent_map(log_tightening, shift or 0.0)

    def distribution_at(self, log_tightening: float, shift: float | None) -> Any:
        return self._keeper(math.exp(-log_tightening), shift or 0.0)

    def _new_map(self, log_tightening: float, shift: float) -> QuantileMap:
        apply = reshaping_map(self._today, self.distribution_at(log_tightening, shift))
        return QuantileMap(remembering(apply), math.exp(-log_tightening), shift, 0.0)
