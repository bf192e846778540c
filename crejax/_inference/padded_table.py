"""Estimates, half-samples and permutations from programs that are compiled once for many tables.

The rows are padded to one of a few sizes. Each program has room for a fixed number of columns,
grids, splits or permutations, and is told how many of them to do. The host calls it as often as
the table needs.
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
from crejax._inference.permutation_test import permutation_seeds, permuted_cres
from crejax._inference.small_cells import lost_in_cells
from crejax._kernels.binning import Cuts
from crejax._kernels.cells import Categories, CellLayout, Cells, Grid, GridIndexing, bin_columns
from crejax._kernels.host import Host
from crejax._kernels.padding import ceil_div, padded, round_up
from crejax._kernels.platforms import row_numbers, unsigned_below
from crejax._kernels.programs import compiled
from crejax._measures.estimators.binned import Binned, Sums
from crejax._measures.outputs import Ordered, order_output

# The room in one call. More room means fewer calls from the host, but larger padded results.
_COLUMNS_PER_CALL = 16
_GRIDS_PER_CALL = 64
_PERMUTATIONS_PER_CALL = 64
_VALUES_PER_BINNING_CALL = 2**24  # This limits a call's copy of the columns to 128 MiB.
# Padding the columns and the binnings lets more tables share a program. Beyond these numbers of
# rows, the memory that it takes matters more than a compilation.
_MAX_ROWS_WITH_SPARE_COLUMNS = 2**14
_MAX_ROWS_WITH_SPARE_BINNINGS = 2**20
# Less work than this, in rows times grids times replicates, does not repay a further call.
_MIN_WORK_PER_THREAD = 2**20


class BinnedCres(NamedTuple):
    """The CREs of one output, in its unit. A field that was not asked for is None."""

    cre: Float64[np.ndarray, ""]
    conditional: Float64[np.ndarray, " grids"]
    lost: Float64[np.ndarray, " grids"]  # see `lost_in_cells`
    half_samples: Float64[np.ndarray, "2 splits fine+1"] | None  # see `half_sample_indexing`
    permuted: Float64[np.ndarray, "permutations factors"] | None


class _Job(NamedTuple):
    """One call's operands: `count` blocks or permutations from `first` on, for `grids` grids."""

    output: Ordered
    sums: Sums
    key: UInt32[Any, " 2"]
    clusters: UInt32[Array, " size"] | None
    cells: Cells
    first: UInt32[Any, ""]
    count: UInt32[Any, ""]
    grids: UInt32[Any, ""]


class PaddedTable:
    """The inputs of a table, padded to `size` rows and binned once for all outputs.

    For half-sampling, `grids` must be those of `with_coarse_grids`.
    """

    def __init__(
        self,
        x: Float[np.ndarray, "n d"],
        grids: Sequence[Grid],
        categories: Categories,
        clusters: UInt32[np.ndarray, " n"] | None,
        size: int,
        mesh: Mesh | None,
    ) -> None:
        self._host = Host.of(mesh, size)
        self._size = size
        # Single inputs and pairs have one binning each, and perhaps a coarse one each.
        usual_cuts = 4 if grids[-1].binning.coarse else 2
        cuts = usual_cuts if size <= _MAX_ROWS_WITH_SPARE_BINNINGS else 1
        layout = CellLayout.of(grids, categories, cuts)
        width = layout.indexing.axes.shape[1]
        spare = ((0, 0), (0, round_up(width, 2 if width <= 2 else 4) - width))
        self._indexing = GridIndexing(*(np.pad(part, spare) for part in layout.indexing))
        self._where = self._host.placed(np.arange(size) < len(x))
        self._clusters = None if clusters is None else self._host.placed(padded(clusters, size))
        # There is one more cell for the padding. Default grids have well under size / 4 cells.
        cells = _room_for(layout.size + 1, min(max(size // 4, 2**8), 2**16))
        self._cells = partial(
            Cells,
            self._host.placed(self._bins(x, layout)),
            valid=np.ones(_GRIDS_PER_CALL, bool),  # pyright: ignore[reportArgumentType]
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
        """The CREs of one output. The permutation test covers the first `factors` grids."""
        output, sums, cre = self._host.run(_order, padded(y, self._size), self._where, estimator)
        job = partial(_Job, output, sums, np.array([0, seed], np.uint32), self._clusters)
        size = splits_per_block(max(splits, 1))
        resampled = half_sample_indexing(self._indexing)
        estimates = np.empty((1, 2, len(self._indexing.axes)))
        halves = np.empty((ceil_div(splits, size), 2, size, len(resampled.axes)))
        permuted = np.empty((permutations, factors))
        work = (
            self._tiles(job, _estimate, estimates, self._indexing, 1),
            self._tiles(job, partial(_half_sample, size=size), halves, resampled, BLOCKS_PER_ROUND),
            self._tiles(job, _permute, permuted, self._indexing, _PERMUTATIONS_PER_CALL),
        )
        # The three programs' tasks are interleaved, so that they also compile side by side.
        self._host.run_all([task for tasks in zip_longest(*work) for task in tasks if task])
        values, scale, cre = self._host.run(jax.device_get, (output.values, output.scale, cre))
        [(conditional, sizes)] = estimates
        return BinnedCres(
            cre=np.asarray(scale * cre),
            conditional=scale * conditional,
            lost=scale * lost_in_cells(values, len(y), sizes),
            half_samples=scale * np.concatenate(halves, axis=1)[:, :splits] if splits else None,
            permuted=scale * permuted if permutations else None,
        )

    def _bins(
        self, x: Float[np.ndarray, "n d"], layout: CellLayout
    ) -> UInt[np.ndarray, "axes size"]:
        """The bin of every row along every axis of the layout."""
        size = self._size
        columns = layout.columns
        edges = sum(binning.bins for binning in set(layout.binnings))
        cuts = Cuts.of(layout.binnings, slices=_room_for(edges, 3 * math.isqrt(size)))
        dtype = unsigned_below(max(layout.longest, 2**16))
        is_small = size <= _MAX_ROWS_WITH_SPARE_COLUMNS
        room = min(ceil_div(_VALUES_PER_BINNING_CALL, size), _COLUMNS_PER_CALL)
        if self._host.threads > 1 and not is_small:
            room = 1  # The threads share the columns.
        length = round_up(len(columns), _COLUMNS_PER_CALL if is_small else 1)
        bins = np.zeros((length, len(layout.binnings), size), dtype)

        def of_block(first: int) -> None:
            block = np.zeros((size, room), x.dtype)
            labels = layout.labels[first : first + room]
            block[: len(x), : len(labels)] = x[:, columns[first : first + room]]
            operands = block, padded(labels, room), cuts, self._where, np.uint32(len(labels))
            binned = _bin(*operands, dtype=dtype, mesh=self._host.mesh)  # pyright: ignore[reportArgumentType]
            bins[first : first + len(labels)] = np.asarray(binned)[: len(labels)]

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
        """Tasks that fill `results`, each with one call for up to `room` blocks or permutations."""
        if not results.size:
            return []
        items = len(results)
        grids = results.shape[-1]
        parts = min(results.size * self._size // _MIN_WORK_PER_THREAD + 1, self._host.threads)
        # All the grids share a permutation, so permutations are divided among the threads. All the
        # half-samples share a grid's order of the rows, so there the grids are divided.
        width = min(grids if program is _permute else ceil_div(grids, parts), _GRIDS_PER_CALL)
        height = min(max(ceil_div(items * ceil_div(grids, width), parts), 1), room)

        def fill(item: int, grid: int) -> None:
            tile = results[item : item + height, ..., grid : grid + width]
            of_tile = indexing.at(slice(grid, grid + width))
            part = GridIndexing(*(padded(array, _GRIDS_PER_CALL) for array in of_tile))
            counts = np.array([item, len(tile), tile.shape[-1]], np.uint32)
            computed = program(job(self._cells(part), *counts), mesh=self._host.mesh)
            tile[...] = np.asarray(computed)[: len(tile), ..., : tile.shape[-1]]

        corners = product(range(0, items, height), range(0, grids, width))
        return [partial(fill, *corner) for corner in corners]


def _room_for(needed: int, usual: int) -> int:
    """The usual size if that is enough, or else the next power of two."""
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
    columns = (row_numbers(len(labels)), labels)
    return bin_columns(x, columns, cuts, dtype, where, mesh, count=count)[0]


@compiled
def _order(y: Array, where: Array, estimator: Binned) -> tuple[Ordered, Sums, Float[Array, ""]]:
    output = order_output(y, where)
    sums = Sums.for_rows(estimator, y, where)
    return output, sums, sums.cre(output)


@compiled
def _estimate(job: _Job, *, mesh: Mesh | None) -> Float[Array, "1 2 grids"]:
    """Each grid's conditional CRE, and the typical size of its cells."""
    outputs = jax.tree.map(lambda part: part[None], job.output)
    [cres] = job.sums.conditional(job.cells, outputs, mesh, job.grids)
    return jnp.stack([cres, job.cells.typical_sizes(cres.dtype, mesh, job.grids)])[None]


@compiled
def _half_sample(job: _Job, *, size: int, mesh: Mesh | None) -> Float[Array, "blocks 2 size grids"]:
    cells = job.cells
    sampling = HalfSampling(
        cells, cells.indexing, job.sums, job.key, job.clusters, BLOCKS_PER_ROUND, size, mesh
    )
    cres = sampling.round(job.output, job.first, job.grids, job.count)
    return cres.reshape(2, BLOCKS_PER_ROUND, size, -1).swapaxes(0, 1)


@compiled
def _permute(job: _Job, *, mesh: Mesh | None) -> Float[Array, "permutations grids"]:
    seeds = permutation_seeds(job.key, _PERMUTATIONS_PER_CALL, job.first)
    return permuted_cres(
        job.cells, job.output, job.sums, seeds, job.clusters, mesh, job.count, job.grids
    )
