"""Estimates, halves and shuffles from programs that are compiled once for many tables.

The rows are padded to one of a few sizes. Each program has room for a fixed number of columns,
grids, splits or shuffles and is told how many to do, and the host calls it as often as it takes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product, zip_longest
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, DTypeLike, Float, Float64, UInt, UInt32

from crejax._inference.half_sampling import (
    BLOCKS_PER_ROUND,
    HalfSampling,
    half_sample_indexing,
    splits_per_block,
)
from crejax._inference.permutation_test import shuffle_seeds, shuffled_cres
from crejax._inference.small_cells import lost_in_cells
from crejax._kernels.binning import Cuts
from crejax._kernels.cells import Categories, CellLayout, Cells, Grid, GridIndexing, bin_columns
from crejax._kernels.host import Host
from crejax._kernels.modes import compiled
from crejax._kernels.padding import padded, round_up
from crejax._kernels.platforms import row_numbers, unsigned_below
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.outputs import Ordered, order_output

_COLUMNS, _GRIDS, _SHUFFLES = 16, 64, 64  # the room in one call
_SMALL = 2**14  # up to these rows, spare columns cost nothing
_LARGE = 2**20  # beyond these rows, memory matters more than a compilation
_WORTH_A_THREAD = 2**20  # rows times grids times halves or shuffles


class BinnedCres(NamedTuple):
    """CREs of one output, in its unit. What was not asked for is None."""

    cre: Float64[np.ndarray, ""]
    conditional: Float64[np.ndarray, " grids"]
    lost: Float64[np.ndarray, " grids"]  # see `lost_in_cells`
    half_samples: Float64[np.ndarray, "2 splits fine+1"] | None  # as from `half_sample_indexing`
    permuted: Float64[np.ndarray, "shuffles factors"] | None


class _Job(NamedTuple):
    """One call: `count` blocks or shuffles from number `first` on, under so many `grids`."""

    output: Ordered
    sums: Sums
    key: UInt32[Any, " 2"]
    clusters: UInt32[Array, " size"] | None
    cells: Cells
    first: UInt32[Any, ""]
    count: UInt32[Any, ""]
    grids: UInt32[Any, ""]


class PaddedTable:
    """The inputs, binned once. With halves, `grids` must be those of `with_coarse_grids`."""

    def __init__(
        self,
        x: Float[np.ndarray, "n d"],
        grids: Sequence[Grid],
        categories: Categories,
        clusters: UInt32[np.ndarray, " n"] | None,
        size: int,
        mesh: Mesh | None,
    ) -> None:
        self._host, self._size = Host.of(mesh, size), size
        # Single inputs and pairs have one binning each, and as many coarse ones.
        cuts = 1 if size > _LARGE else 4 if grids[-1].binning.coarse else 2
        layout = CellLayout.of(grids, categories, cuts)
        width = layout.indexing.axes.shape[1]
        spare = ((0, 0), (0, round_up(width, 2 if width <= 2 else 4) - width))
        self._indexing = GridIndexing(*(np.pad(part, spare) for part in layout.indexing))
        self._where = self._host.placed(np.arange(size) < len(x))
        self._clusters = None if clusters is None else self._host.placed(padded(clusters, size))
        cells = _room_for(layout.size + 1, min(max(size // 4, 2**8), 2**16))
        self._cells = partial(
            Cells,
            self._host.placed(self._bins(x, layout)),
            valid=np.ones(_GRIDS, bool),  # pyright: ignore[reportArgumentType]
            where=self._where,
            size=size + 1 if layout.sparse else cells,
            sparse=layout.sparse,
        )

    def cres(
        self,
        y: Float64[np.ndarray, " n"],
        estimator: Binned,
        seed: int,
        splits: int,
        permutations: int,
        factors: int,
    ) -> BinnedCres:
        """The first `factors` grids are shuffled."""
        output, sums, whole = self._host.run(_order, padded(y, self._size), self._where, estimator)
        job = partial(_Job, output, sums, np.array([0, seed], np.uint32), self._clusters)
        size, to_halve = splits_per_block(max(splits, 1)), half_sample_indexing(self._indexing)
        estimates = np.empty((1, 2, len(self._indexing.axes)))
        halves = np.empty((-(-splits // size), 2, size, len(to_halve.axes)))
        shuffled = np.empty((permutations, factors))
        work = (
            self._tiles(job, _estimate, estimates, self._indexing, 1),
            self._tiles(job, partial(_halve, size=size), halves, to_halve, BLOCKS_PER_ROUND),
            self._tiles(job, _shuffle, shuffled, self._indexing, _SHUFFLES),
        )
        # The programs take turns, so that they are compiled side by side too.
        self._host.run_all([task for turn in zip_longest(*work) for task in turn if task])
        values, scale, cre = self._host.run(jax.device_get, (output.values, output.scale, whole))
        [(left, sizes)] = estimates
        return BinnedCres(
            cre=np.asarray(scale * cre),
            conditional=scale * left,
            lost=scale * lost_in_cells(values, len(y), sizes),
            half_samples=scale * np.concatenate(halves, axis=1)[:, :splits] if splits else None,
            permuted=scale * shuffled if permutations else None,
        )

    def _bins(
        self, x: Float[np.ndarray, "n d"], layout: CellLayout
    ) -> UInt[np.ndarray, "axes size"]:
        size, columns = self._size, layout.columns
        edges = sum(binning.bins for binning in set(layout.binnings))
        cuts = Cuts.of(layout.binnings, slices=_room_for(edges, 3 * math.isqrt(size)))
        dtype = unsigned_below(max(layout.longest, 2**16))
        room = 1 if self._host.threads > 1 and size > _SMALL else min(-(-(2**24) // size), _COLUMNS)
        length = round_up(len(columns), _COLUMNS if size <= _SMALL else 1)
        bins = np.zeros((length, len(layout.binnings), size), dtype)

        def of_block(first: int) -> None:
            block = np.zeros((size, room), x.dtype)
            labels = layout.labels[first : first + room]
            block[: len(x), : len(labels)] = x[:, columns[first : first + room]]
            operands = block, padded(labels, room), cuts, self._where, np.uint32(len(labels))
            found = _bin(*operands, dtype=dtype, mesh=self._host.mesh)  # pyright: ignore[reportArgumentType]
            bins[first : first + len(labels)] = np.asarray(found)[: len(labels)]

        self._host.run_all([partial(of_block, first) for first in range(0, len(columns), room)])
        return bins.reshape(-1, size)

    def _tiles(
        self,
        job: Callable[..., _Job],
        program: Callable[..., Array],
        results: Float64[np.ndarray, "items ... grids"],
        indexing: GridIndexing,
        room: int,
    ) -> list[Callable[[], None]]:
        """Tasks that fill `results`, each with one call for up to `room` blocks or shuffles."""
        items, grids = len(results), results.shape[-1]
        parts = min(results.size * self._size // _WORTH_A_THREAD + 1, self._host.threads)
        # A shuffle is shared by the grids, and a grid's order of the rows by its halves.
        width = min(grids if program is _shuffle else -(-grids // parts), _GRIDS)
        height = min(max(-(-items * -(-grids // width) // parts), 1), room)

        def fill(item: int, grid: int) -> None:
            tile = results[item : item + height, ..., grid : grid + width]
            part = GridIndexing(
                *(padded(one, _GRIDS) for one in indexing.at(slice(grid, grid + width)))
            )
            counts = np.array([item, len(tile), tile.shape[-1]], np.uint32)
            found = program(job(self._cells(part), *counts), mesh=self._host.mesh)
            tile[...] = np.asarray(found)[: len(tile), ..., : tile.shape[-1]]

        corners = product(range(0, items, height), range(0, grids, width))
        return [partial(fill, *corner) for corner in corners]


def _room_for(needed: int, usual: int) -> int:
    return usual if needed <= usual else 1 << (needed - 1).bit_length()


@compiled
def _bin(
    x: Array,
    labels: Array,
    cuts: Cuts,
    where: Array,
    count: Array,
    *,
    dtype: DTypeLike,
    mesh: Mesh | None,
) -> UInt[Array, "columns cuts n"]:
    return bin_columns(
        x, (row_numbers(len(labels)), labels), cuts, dtype, where, mesh, count=count
    )[0]


@compiled
def _order(y: Array, where: Array, estimator: Binned) -> tuple[Ordered, Sums, Float[Array, ""]]:
    output, sums = order_output(y, where), Sums.for_rows(estimator, y, where)
    return output, sums, sums.cre(output)


@compiled
def _estimate(job: _Job, *, mesh: Mesh | None) -> Float[Array, "1 2 grids"]:
    """The conditional CREs, and the cells' sizes."""
    outputs = jax.tree.map(lambda part: part[None], job.output)
    [left] = job.sums.conditional(job.cells, outputs, mesh, job.grids)
    return jnp.stack([left, job.cells.typical_sizes(left.dtype, mesh, job.grids)])[None]


@compiled
def _halve(job: _Job, *, size: int, mesh: Mesh | None) -> Float[Array, "blocks 2 size grids"]:
    cells, sums = job.cells, job.sums
    halving = HalfSampling(
        cells, cells.indexing, sums, job.key, job.clusters, BLOCKS_PER_ROUND, size, mesh
    )
    left = halving.round(job.output, job.first, job.grids, job.count)
    return left.reshape(2, BLOCKS_PER_ROUND, size, -1).swapaxes(0, 1)


@compiled
def _shuffle(job: _Job, *, mesh: Mesh | None) -> Float[Array, "shuffles grids"]:
    seeds = shuffle_seeds(job.key, _SHUFFLES, job.first)
    return shuffled_cres(
        job.cells, job.output, job.sums, seeds, job.clusters, mesh, job.count, job.grids
    )
