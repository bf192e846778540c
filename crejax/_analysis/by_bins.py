"""The compiled programs behind `analyze`.

They take one output at a time, so any number of outputs shares one compilation, and they run in
float64 whatever the global setting.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Float64, UInt32

from crejax._analysis.factors import Layout
from crejax._analysis.settings import Settings
from crejax._inference.bounds import Bounds, Replicates, bounds_of, quantile_for, with_coarse_grids
from crejax._inference.halving import Halving
from crejax._inference.shuffles import shuffled_indices
from crejax._kernels.cells import Categories, Cells, Grid, make_cells
from crejax._kernels.devices import on_mesh
from crejax._measures.decomposition import closed_from
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.outputs import order_outputs

# Each is about a second of work, in rows times grids times replicates or shuffles.
_REPLICATE_BUDGET = 2e9
_SHUFFLE_BUDGET = 2e8


class Effort(NamedTuple):
    splits: int  # half the replicates; 0 for no intervals
    shuffles: int
    level: float

    @classmethod
    def suited_to(cls, layout: Layout, rows: int, outputs: int, settings: Settings) -> "Effort":
        """Large tables get fewer of both. That makes intervals a little wider, never invalid."""
        affordable = _REPLICATE_BUDGET / (rows * outputs * (len(layout.grids) + 1))
        replicates = settings.replicates or min(max(64 * int(affordable / 64), 64), 1000)
        # With a multiple of `step` less one, the test's size is exactly 1 - level.
        step = math.ceil(round(1 / false_alarm_rate(settings.level), 6))
        affordable = min(_SHUFFLE_BUDGET / (rows * outputs * (len(layout.names) + 3)), 200)
        shuffles = step * max(int(affordable / step), 2) - 1
        return cls(
            splits=-(-int(replicates) // 2) if settings.intervals else 0,
            shuffles=shuffles if settings.wants_significance else 0,
            level=float(settings.level),
        )

    @property
    def quantile(self) -> float:
        return quantile_for(self.level, self.splits)


def false_alarm_rate(level: float) -> float:
    return max(1 - level, 0.001)


class Numbers(NamedTuple):
    """Of one output. What was not asked for is None."""

    estimate: Float64[np.ndarray, " results"]
    bounds: Bounds | None
    replicates: Float64[np.ndarray, "2 splits factors"] | None
    shuffled: Float64[np.ndarray, "shuffles factors"] | None


class _Raw(NamedTuple):
    scale: Any
    whole: Any
    left: Any
    halves: Any
    shuffled: Any


class BinnedTable:
    """The inputs, binned once for all the outputs that share their rows."""

    def __init__(
        self,
        x: Float[np.ndarray, "n d"],
        categories: Categories,
        clusters: UInt32[np.ndarray, " n"] | None,
        layout: Layout,
        effort: Effort,
        settings: Settings,
    ) -> None:
        grids = with_coarse_grids(layout.grids) if effort.splits else layout.grids
        key = np.array([0, settings.seed], np.uint32)
        with jax.enable_x64(True):
            cells = _bin_inputs(x, tuple(grids), categories, settings.mesh)
        self._operands = (cells, key, clusters)
        self._options = (len(layout.names), settings.estimator, effort, settings.mesh)
        self._decomposition, self._effort = layout.decomposition, effort

    def run(self, y: Float64[np.ndarray, " n"]) -> Numbers:
        # Scaled by a power of two, which is exact, because XLA flushes the smallest floats to zero.
        exponent = int(np.frexp(np.abs(y).max())[1])
        with jax.enable_x64(True):
            raw = jax.device_get(_assess(np.ldexp(y, -exponent), *self._operands, *self._options))
        with np.errstate(all="ignore"):  # what is undefined becomes NaN, and then None
            return self._numbers(raw._replace(scale=np.ldexp(raw.scale, exponent)))

    def _numbers(self, raw: _Raw) -> Numbers:
        decomposition, effort = self._decomposition, self._effort
        closed = closed_from(raw.whole, raw.left[: len(decomposition.sets)])
        estimate = decomposition.decompose(np.asarray(raw.whole * raw.scale), closed)
        if raw.halves is None:
            return Numbers(estimate, None, None, raw.shuffled)
        replicates = Replicates.of(decomposition, np.concatenate(raw.halves, axis=1))
        bounds = bounds_of(decomposition, *raw[:3], replicates.totals(), effort.quantile)
        of_factors = replicates.results[:, replicates.usable, decomposition.at_factors]
        return Numbers(estimate, bounds, of_factors if of_factors.size else None, raw.shuffled)


@partial(jax.jit, static_argnums=(1, 2, 3))
def _bin_inputs(
    x: Array, grids: tuple[Grid, ...], categories: Categories, mesh: Mesh | None
) -> Cells:
    return on_mesh(mesh, lambda x: make_cells(x, grids, categories, mesh), x)


@partial(jax.jit, static_argnums=range(4, 8))
def _assess(
    y: Array,
    cells: Cells,
    key: Array,
    clusters: Array | None,
    factors: int,
    estimator: Binned,
    effort: Effort,
    mesh: Mesh | None,
) -> _Raw:
    def program(y: Array, cells: Cells, key: Array, clusters: Array | None) -> _Raw:
        ordered = order_outputs(y)
        sums = Sums.for_rows(estimator, y)
        output = jax.tree.map(lambda part: part[0], ordered)
        left = sums.conditional(cells, ordered, mesh)[0]
        halves = shuffled = None
        if effort.splits:
            halves = Halving(cells, sums, key, effort.splits, clusters, mesh).rounds(output)
        if effort.shuffles:
            shuffled = shuffled_indices(
                cells.first(factors), output, sums, key, effort.shuffles, clusters, mesh
            )
        return _Raw(output.scale, sums.whole(output), left, halves, shuffled)

    return on_mesh(mesh, program, y, cells, key, clusters)
