"""The estimator for few runs: a Gaussian process, corrected by bins."""

from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Real

from crejax._errors import InputError
from crejax._gp import likelihood
from crejax._gp.gaussian_process import Bend, Process, condition, is_exact, limits_of
from crejax._gp.nested import (
    MIXES,
    Nested,
    bins_can_correct,
    correction,
    even_points,
    likely_quantiles,
    mix_sizes,
    quantiles_of,
)
from crejax._kernels.cells import Categories
from crejax._kernels.hashing import random_words
from crejax._kernels.platforms import Where, row_numbers, varying_like
from crejax._measures.arguments import float_type
from crejax._measures.discrete import equal_mass_cre
from crejax._measures.estimators.base import Estimator, Sets
from crejax._measures.estimators.debiased import Debiased

_MOST_ROWS, _LEARNING_ROWS = 2048, 320
_OUTER, _INNER = 128, 512
_SETTLED = 0.02  # a step's gain in log-likelihood, on average over the last few


class Emulated(Estimator):
    """For 30 to 2,000 rows, where on a smooth model it has about a fifth of the error of bins.

    A Gaussian process is fitted to the rows, in float64, and its indices are integrated over the
    inputs' distributions in the table. Bins then correct them for what the fit gets wrong. It
    takes the inputs as independent and the rows as separate draws, uses a random 2,048 of a longer
    table, and does not say whether the fit is good: `analyze` sees to all of that. It has no
    gradient.
    """

    def _estimate(
        self,
        x: Real[Array, "n d"],
        y: Real[Array, "n ..."],
        sets: Sets,
        categories: Categories,
        where: Where,
        mesh: Mesh | None,
    ) -> tuple[Float[Array, "..."], Float[Array, "... sets"]]:
        used = jnp.ones(len(y), bool) if where is None else where

        # JAX would batch the traced program under the caller's precision, so it is run in turn.
        @jax.custom_jvp
        @jax.custom_batching.sequential_vmap
        def of_table(x: Array, y: Array, used: Array) -> tuple[Array, Array]:
            dtype = float_type(y)
            with jax.enable_x64(True):
                of_output = partial(_of_output, x.astype("float64"), used, sets, categories)
                cre, left = lax.map(of_output, y.astype("float64").reshape(len(y), -1).T)
                return cre.astype(dtype), left.astype(dtype)

        of_table.defjvp(_no_gradient)
        cre, left = of_table(x, y, used)
        return cre.reshape(y.shape[1:]), left.reshape(*y.shape[1:], len(sets))


def _no_gradient(*_: object) -> NoReturn:
    raise InputError("Emulated() has no gradient. Differentiate the default estimator instead.")


def _of_output(
    x: Float[Array, "n d"],
    used: Bool[Array, " n"],
    sets: Sets,
    categories: Categories,
    y: Float[Array, " n"],
) -> tuple[Float[Array, ""], Float[Array, " sets"]]:
    finite = jnp.all(jnp.isfinite(x).all(axis=1) & jnp.isfinite(y), where=used)
    varies = jnp.min(y, where=used, initial=jnp.inf) < jnp.max(y, where=used, initial=-jnp.inf)
    # Shuffled by the output's rank, so that neither the rows' order nor unused rows play a part.
    by_value = jnp.argsort(jnp.where(used, y, jnp.inf))
    order = by_value[_shuffle(used[by_value], 0)][:_MOST_ROWS]
    x, y, used = x[order], y[order], used[order]
    x = jnp.where(used[:, None] & finite, x, jnp.nan_to_num(x[0]))
    y = jnp.where(finite & varies, jnp.where(used, y, y[0]), jnp.arange(len(y)) * used)
    cre, closed = _corrected(x, y, used, sets, categories)
    cre = jnp.where(finite, jnp.where(varies, cre, 0), jnp.nan)
    return cre, cre * (1 - closed)


def _corrected(
    x: Float[Array, "n d"],
    y: Float[Array, " n"],
    used: Bool[Array, " n"],
    sets: Sets,
    categories: Categories,
) -> tuple[Float[Array, ""], Float[Array, " sets"]]:
    n, d = x.shape
    is_category = np.isin(np.arange(d), [column for column, _ in categories])
    known_x, known_y = jnp.where(used[:, None], x, jnp.nan), jnp.where(used, y, jnp.nan)
    # Repeats are held out together. Here `argmax` would be lowered at the caller's precision.
    units = jnp.where((x[:, None] == x).all(axis=-1), jnp.arange(n), n).min(axis=1)
    some = slice(_LEARNING_ROWS)
    bends = Bend.start(known_x, likelihood.INPUT_LEAN), Bend.start(known_y)
    table = likelihood.Training(
        x[some], y[some], used[some], jnp.asarray(d), units[some], jnp.asarray(is_category), *bends
    )
    process = _learn(table)

    at, bent = process.coordinates(x), jnp.where(used, process.output.apply(y), 0)
    whole = process.covariance(at, at) + process.noise_among(units)
    weights, residuals = condition(jnp.where(used[:, None] & used, whole, jnp.eye(n)), bent, units)
    known = [jnp.where(used, one, jnp.nan) for one in (bent, residuals)]
    limits, noise_share = limits_of(*known), process.noise_share(known[1])

    def undo(bent: Array) -> Array:
        """Less the edge and over the unit's size, which the indices ignore."""
        output = process.output._replace(edge=0, unit=jnp.sign(process.output.unit))
        return output.undo(jnp.clip(bent, *limits))

    rates = jnp.append(process.rough + 2 * process.smooth, 0)
    coordinates = jnp.argsort(jnp.argsort(-rates.round(4)))
    outer, inner = (
        jnp.asarray(even_points(count, d + 1))[:, coordinates] for count in (_OUTER, _INNER)
    )
    points = (
        jnp.where(is_category, quantiles_of(known_x, u[:, :d]), likely_quantiles(known_x, u[:, :d]))
        for u in (outer, inner)
    )
    nested = Nested.at(process, x, *points)
    noise = quantiles_of(jnp.where(used, noise_share * residuals, jnp.nan)[:, None], inner[:, d:]).T

    def of_set(known: Bool[Array, " d"]) -> tuple[Array, Array]:
        values = undo(nested.values(weights, known) + noise)
        whole = equal_mass_cre(values.ravel())
        return whole, 1 - equal_mass_cre(values).mean() / whole

    wholes, closed = lax.map(of_set, np.array([np.isin(np.arange(d), one) for one in sets]))
    cre = wholes.mean() * jnp.abs(process.output.unit)
    places = np.array([i for i, one in enumerate(sets) if bins_can_correct(len(one), n)], int)
    if not len(places):
        return cre, closed
    mixed = residuals[lax.map(partial(_shuffle, used), row_numbers(MIXES) + 1)]
    mixed = undo(bent - residuals + mix_sizes(noise_share)[:, None] * mixed)
    ys = jnp.column_stack([undo(bent), mixed.T])
    cres, left = Debiased()._estimate(x, ys, tuple(sets[i] for i in places), categories, used, None)
    found = jnp.column_stack([cres / cres[0], 1 - left / cres[:, None]])
    change = jnp.where(is_exact(known[1]), 0, correction(found)[0])
    return cre * (1 + change[0]), closed.at[places].add(change[1:])


def _shuffle(used: Bool[Array, " n"], turn: Array | int) -> Array:
    """Of the used rows, which come first; the same however many others follow them."""
    seed = jnp.stack([jnp.asarray(turn, jnp.uint32) * 7919, jnp.asarray(turn, jnp.uint32) + 1])
    return jnp.lexsort((random_words(seed, row_numbers(len(used))), ~used))


def _learn(table: likelihood.Training) -> Process:
    """By L-BFGS from a rough start, then a smoother one, then a livelier one."""
    import optax

    optimiser = optax.lbfgs(memory_size=30)

    def loss(parameters: Array) -> Array:
        return likelihood.loss(parameters, table)[0]

    def step(state: tuple) -> tuple:
        count, pace, least, parameters, memory = state
        value, slope = optax.value_and_grad_from_state(loss)(parameters, state=memory)
        move, memory = optimiser.update(
            slope, memory, parameters, value=value, grad=slope, value_fn=loss
        )
        reached = optax.tree.get(memory, "value")
        better = reached < value  # false for NaN too
        pace = jnp.where(better, 0.7 * jnp.minimum(pace, 10.0) + 0.3 * (value - reached), 0)
        return (
            count + 1,
            pace,
            jnp.where(better, reached, value),
            jnp.where(better, parameters + move, parameters),
            memory,
        )

    def descend(best: tuple[Array, Array], turn: Array) -> tuple[tuple[Array, Array], None]:
        guesses = best[1], likelihood.smoother_guess(best[1]), likelihood.livelier_guess(best[1])
        start = jnp.stack(guesses)[turn]
        state = (0, jnp.float64(10), jnp.float64(jnp.inf), start, optimiser.init(start))
        _, _, least, found, _ = lax.while_loop(
            lambda state: (state[0] < likelihood.MOST_STEPS) & (state[1] > _SETTLED),
            step,
            varying_like(state, table),
        )
        better = least < best[0] - jnp.where(turn == 2, likelihood.CLEAR_GAIN, 0)
        return (jnp.where(better, least, best[0]), jnp.where(better, found, best[1])), None

    d = table.x.shape[1]
    first = varying_like((jnp.float64(jnp.inf), jnp.array(likelihood.first_guess(d, d))), table)
    return likelihood.loss(lax.scan(descend, first, jnp.arange(3))[0][1], table)[1]
