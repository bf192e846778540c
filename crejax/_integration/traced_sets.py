"""The blocks of `conditional.py` for every input and pair, as loops inside one JAX program."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, UInt32

from crejax._fitting.control import map_items, when
from crejax._integration.conditional import NEGLIGIBLE_TOTAL, Function, Sizes, trial_runs
from crejax._integration.proposal import ROUNDS, Proposal, normal_points
from crejax._kernels.padding import power_of_two_below
from crejax._kernels.platforms import varying_like
from crejax._kernels.programs import as_program
from crejax._measures.decomposition import Decomposition, closed_from

# The model is called on blocks of runs, whose largest size bounds the memory. Each block draws its
# own outer and inner points, which lowers the error. So the runs are split into at least `_BLOCKS`
# blocks, unless those would fall below the smallest size.
_MAX_BLOCK_RUNS = 2**17
_MIN_BLOCK_RUNS = 2**12
_BLOCKS = 8
# The long list needs no more points than this. Further runs lengthen the short list, which helps on
# a rough model.
_ENOUGH_LONG = 2**10
_POINTS_FOR_PAIR = 64  # With a shorter short list, a pair's index is visibly biased.
# The temporary floats that computing an output's CREs needs for each run.
_VALUES_PER_RUN = 16


class Design(NamedTuple):
    """The static settings of a nested sample. `runs` is per set, before rounding."""

    d: int
    order: int
    runs: int
    totals: bool
    is_correlated: bool
    mesh: Mesh | None

    @property
    def decomposition(self) -> Decomposition:
        return Decomposition.up_to(self.order, self.d)

    @property
    def trial_runs(self) -> int:
        return trial_runs(self.d, self.runs // ROUNDS)

    @property
    def blocks(self) -> int:
        return max(self._rounded // _MAX_BLOCK_RUNS, min(self._rounded // _MIN_BLOCK_RUNS, _BLOCKS))

    @property
    def sizes(self) -> list[Sizes]:
        """The block sizes for single inputs, and for pairs."""
        enough = self._rounded // self.blocks // _ENOUGH_LONG
        return [
            Sizes.of(self._rounded, self.blocks, is_line=True, least_short=max(enough, least))
            for least in (0, _POINTS_FOR_PAIR)
        ]

    @property
    def rows_of_model(self) -> list[int]:
        """Each number of rows with which the model is called."""
        return sorted({self.trial_runs, self._rounded // self.blocks})

    @property
    def rows_of_inputs(self) -> list[int]:
        """Each number of rows with which the inverse CDFs are called.

        Independent inputs need them only along the two lists.
        """
        if self.is_correlated:
            return self.rows_of_model
        return sorted({self.trial_runs, *(sizes.short + sizes.long for sizes in self.sizes)})

    @property
    def _rounded(self) -> int:
        return power_of_two_below(self.runs)


def nested_cres(
    function: Function,
    shifts: UInt32[Array, "rounds+1+blocks d+1"],
    design: Design,
    model_bytes: int,
) -> Float[Array, "3 outputs sets"]:
    """Three CREs per set: unconditional, given the set, and given the other inputs (for totals).

    A first pass takes the single inputs, whose totals choose the pairs of the second.
    `model_bytes` is the model's working memory for each run.
    """
    d = design.d
    decomposition = design.decomposition
    of_singles, of_pairs = design.sizes
    in_sets = np.array([np.isin(np.arange(d), columns) for columns in decomposition.sets])
    # Each step is a program of its own, so that a gradient repeats as little work as possible.
    parts = function.inputs_at, function.outputs_at, function.correlation

    def learn(parts: tuple[Any, ...], shifts: Array) -> Proposal:
        return Function(*parts).proposal(shifts, design.trial_runs)

    proposal = as_program(learn, lax.stop_gradient(parts), shifts[:ROUNDS], sees_mesh=True)

    def of_sets(sizes: Sizes, in_sets: Any, is_needed: Array, totals: bool, **known: Any) -> Array:
        def program(
            parts: tuple[Any, ...], proposal: Proposal, shifts: Array, is_needed: Array
        ) -> Array:
            fixed = sizes, in_sets, totals, design.mesh, model_bytes
            return _cres_of_sets(Function(*parts), proposal, shifts, is_needed, *fixed, **known)

        return as_program(program, parts, proposal, shifts[ROUNDS:], is_needed, sees_mesh=True)

    if design.is_correlated:
        return _correlated_cres(partial(of_sets, of_pairs), in_sets, design.totals)
    if not decomposition.pairs:
        return of_sets(of_singles, in_sets, jnp.ones(d, bool), design.totals)

    def needed_pairs(cres: Float[Array, "3 outputs sets"]) -> Bool[Array, " pairs"]:
        whole, _, given_rest = lax.stop_gradient(cres[..., :d])
        return pairs_matter(given_rest / whole, decomposition).any(axis=0)

    if of_singles != of_pairs:
        first = of_sets(of_singles, in_sets[:d], jnp.ones(d, bool), True)
        second = of_sets(of_pairs, in_sets[d:], needed_pairs(first), False)
        return jnp.concatenate([first, second], axis=-1)

    # With blocks of one shape the passes can be a loop, which is compiled once.
    def one_pass(is_needed: Bool[Array, " sets"], _: None) -> tuple[Array, Array]:
        cres = of_sets(of_singles, in_sets, is_needed, True)
        return jnp.concatenate([jnp.zeros(d, bool), needed_pairs(cres)]), cres

    singles = varying_like(jnp.arange(len(in_sets)) < d, proposal)
    return lax.scan(one_pass, singles, length=2)[1].sum(axis=0)


def _correlated_cres(
    of_sets: Callable[..., Array], in_sets: Bool[np.ndarray, "sets d"], totals: bool
) -> Float[Array, "3 outputs sets"]:
    """`nested_cres` for correlated inputs.

    Each total effect needs a block of its own, in which the other inputs are drawn first. Totals
    cannot rule out pairs: an input that the model does not read may be correlated with one it does.
    """
    sets, d = in_sets.shape
    in_blocks = np.vstack([in_sets, in_sets[: d * totals]])
    is_known = np.arange(len(in_blocks)) < sets
    cres = of_sets(in_blocks, jnp.ones(len(in_blocks), bool), totals, is_known=is_known)
    if not totals:
        return cres
    whole, _, given_rest = cres[..., sets:]
    share = 1 - closed_from(whole, given_rest[..., None])[..., 0]
    return cres[..., :sets].at[2, :, :d].set(cres[0, :, :d] * share)


def pairs_matter(
    totals: Float[Array, "... d"], decomposition: Decomposition
) -> Bool[Array, "... pairs"]:
    i, j = np.array(decomposition.pairs).T
    return jnp.minimum(totals[..., i], totals[..., j]) > NEGLIGIBLE_TOTAL


def _cres_of_sets(
    function: Function,
    proposal: Proposal,
    shifts: UInt32[Array, "1+blocks d+1"],
    is_needed: Bool[Array, " sets"],
    sizes: Sizes,
    in_sets: Bool[np.ndarray, "sets d"],
    totals: bool,
    mesh: Mesh | None,
    model_bytes: int,
    is_known: Bool[np.ndarray, " sets"] | None = None,
) -> Float[Array, "3 outputs sets"]:
    """As `nested_cres`, with zeros for sets that are not needed.

    `is_known` holds each set's `is_short_known` for `Function.block`.
    """
    sets, d = in_sets.shape
    short_lists = sizes.short_lists(shifts[0])
    long_lists = jax.vmap(partial(normal_points, sizes.long))(shifts[1:])
    runs = sizes.short * sizes.long
    like_x = varying_like(jnp.zeros((runs, d), short_lists.dtype), shifts)
    like_y = jax.eval_shape(function.outputs_at, like_x)
    outputs = like_y.shape[1]
    bytes_per_column = short_lists.dtype.itemsize * runs

    def of_block(
        in_set: Bool[Array, " d"], number: Array, is_known: Any
    ) -> Float[Array, "outputs 3"]:
        lists = short_lists[number], long_lists[number]
        block = function.block(proposal, in_set, *lists, is_short_known=is_known)

        def of_output(y: Float[Array, "short long"]) -> Float[Array, " 3"]:
            own = block._replace(y=y)
            whole = own.whole()
            given_rest = when(totals and in_set.sum() == 1, own.transposed.given_row, whole)
            return jnp.stack([whole, own.given_row(), given_rest])[:, 0]

        if outputs == 1:
            return of_output(block.y[0])[None]
        return map_items(of_output, block.y, _VALUES_PER_RUN * bytes_per_column)

    def if_needed(item: tuple[Array, ...]) -> Float[Array, "outputs 3"]:
        # Unlike a plain condition, this also saves the work under `vmap`, if no item needs it.
        zeros = varying_like(jnp.zeros((outputs, 3), like_y.dtype), shifts)
        cres = when(unvmap_any(item[0]), lambda: of_block(*item[1:]), zeros)
        return jnp.where(item[0], cres, 0)

    by_set = (jnp.repeat(each, sizes.blocks, axis=0) for each in (is_needed, in_sets))
    items = *by_set, jnp.tile(jnp.arange(sizes.blocks), sets)
    items += (None if is_known is None else jnp.repeat(is_known, sizes.blocks),)
    footprint = (_VALUES_PER_RUN + 2 * d + 2 * outputs) * bytes_per_column + model_bytes * runs
    cres = map_items(if_needed, items, footprint, mesh)
    return cres.reshape(sets, sizes.blocks, outputs, 3).mean(axis=1).T
