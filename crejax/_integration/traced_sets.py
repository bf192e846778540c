"""The blocks of `conditional.py` for every input and pair, as loops inside one JAX program."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from crejax._fitting.control import map_items, when
from crejax._integration.conditional import NEGLIGIBLE_TOTAL, Function, Sizes
from crejax._integration.proposal import Proposal, normal_points
from crejax._kernels.platforms import varying_like
from crejax._measures.decomposition import Decomposition

# Beyond so many points in the long list, runs go to the short one, which a rough model needs.
_ENOUGH_LONG = 2**10
_POINTS_FOR_PAIR = 64  # With fewer in a block, a pair's bias shows.
# The model's own working memory is unknown. This allows for a network of a few hundred units.
_VALUES_PER_RUN = 256


def nested_cres(
    function: Function,
    proposal: Proposal,
    shifts: UInt32[Array, "1+blocks d+1"],
    runs: int,
    decomposition: Decomposition,
    totals: bool,
) -> Float[Array, "3 outputs sets"]:
    """The CRE, that given each set and, for single inputs' totals, that given all the others.

    A first pass takes the single inputs, whose totals choose the pairs of the second.
    """
    d = len(decomposition.factors)
    blocks = len(shifts) - 1
    of_singles, of_pairs = (
        Sizes.of(runs, blocks, is_line=True, least_short=max(runs // blocks // _ENOUGH_LONG, least))
        for least in (0, _POINTS_FOR_PAIR)
    )
    in_sets = np.array([np.isin(np.arange(d), columns) for columns in decomposition.sets])
    of_sets = partial(_cres_of_sets, function, proposal, shifts)
    if not decomposition.pairs:
        return of_sets(of_singles, in_sets, jnp.ones(d, bool), totals)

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


def pairs_matter(
    totals: Float[Array, "... d"], decomposition: Decomposition
) -> Bool[Array, "... pairs"]:
    i, j = np.array(decomposition.pairs).T
    return jnp.minimum(totals[..., i], totals[..., j]) > NEGLIGIBLE_TOTAL


def _cres_of_sets(
    function: Function,
    proposal: Proposal,
    shifts: UInt32[Array, "1+blocks d+1"],
    sizes: Sizes,
    in_sets: Bool[np.ndarray, "sets d"],
    is_needed: Bool[Array, " sets"],
    totals: bool,
) -> Float[Array, "3 outputs sets"]:
    """As `nested_cres`, with zeros for a set that is not needed."""
    sets, d = in_sets.shape
    short_lists = sizes.short_lists(shifts[0])
    long_lists = jax.vmap(partial(normal_points, sizes.long))(shifts[1:])
    like_y = jax.eval_shape(function.outputs_at, short_lists[0, :, :d])
    outputs = like_y.shape[1]
    bytes_per_column = short_lists.dtype.itemsize * sizes.short * sizes.long

    def of_block(in_set: Bool[Array, " d"], number: Array) -> Float[Array, "outputs 3"]:
        block = function.block(proposal, in_set, short_lists[number], long_lists[number])

        def of_output(y: Float[Array, "short long"]) -> Float[Array, " 3"]:
            own = block._replace(y=y)
            whole = own.whole()
            given_rest = when(totals and in_set.sum() == 1, own.transposed.given_row, whole)
            return jnp.stack([whole, own.given_row(), given_rest])[:, 0]

        if outputs == 1:
            return of_output(block.y[0])[None]
        return map_items(of_output, block.y, 32 * bytes_per_column)

    def if_needed(item: tuple[Array, Array, Array]) -> Float[Array, "outputs 3"]:
        # Unlike a plain condition, this also saves the work under `vmap`, if no item needs it.
        zeros = jnp.zeros((outputs, 3), like_y.dtype)
        cres = when(unvmap_any(item[0]), lambda: of_block(*item[1:]), zeros)
        return jnp.where(item[0], cres, 0)

    by_set = (jnp.repeat(each, sizes.blocks, axis=0) for each in (is_needed, in_sets))
    items = *by_set, jnp.tile(jnp.arange(sizes.blocks), sets)
    cres = map_items(if_needed, items, (_VALUES_PER_RUN + d + 2 * outputs) * bytes_per_column)
    return cres.reshape(sets, sizes.blocks, outputs, 3).mean(axis=1).T
