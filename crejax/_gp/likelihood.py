"""What learning a `Process` minimises: minus its marginal log-likelihood, under weak priors.

The parameters are one vector. For each input it holds a log rate, a roughness and a log offset;
then a common roughness, the output's log offset, and the logs of the two noises.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from crejax._gp.gaussian_process import Bend, Process
from crejax._kernels.platforms import AnyArray, namespace_of, varying_like

MOST_STEPS = 120
CLEAR_GAIN = 3.0  # in log-likelihood: woken inputs can gain less than this by fitting noise
INPUT_LEAN = -0.6  # an input is bent like its logarithm unless it clearly leans the other way
_JITTER = 1e-10


class Training(NamedTuple):
    """Rows and columns may be padded with any finite values, so that tables share a program."""

    x: Float[Any, "n d"]
    y: Float[Any, " n"]
    used: Bool[Any, " n"]
    columns: Int[Any, ""]  # how many are real
    units: Int[Any, " n"]
    is_category: Bool[Any, " d"]
    inputs: Bend  # this and the next from `Bend.start`
    output: Bend


def first_guess(d: int, columns: int) -> list[float]:
    return [*[-math.log(columns) / 2] * d, *[0.0] * d, *[1.0] * d, 0.0, 1.0, -4.0, -5.0]


def smoother_guess(found: Float[AnyArray, " parameters"]) -> Float[Any, " parameters"]:
    """A rough fit hardly feels the pull of a smooth one that is far better, so that is tried."""
    xp = namespace_of(found)
    rate, own_roughness, offsets = found[:-4].reshape(3, -1)
    last = xp.stack([xp.full_like(found[0], -7), found[-3], found[-2] - 2, found[-1] - 2])
    return xp.concatenate([rate, 0 * own_roughness, offsets, last])


def livelier_guess(found: Float[AnyArray, " parameters"]) -> Float[Any, " parameters"]:
    """A weak input with a wavy effect is dropped early and taken for noise, so it is woken."""
    xp, d = namespace_of(found), len(found) // 3 - 1
    return xp.concatenate([xp.maximum(found[:d], -1), found[d:-2], found[-2:] - 4])


def loss(parameters: Float[Array, " parameters"], table: Training) -> tuple[Array, Process]:
    """The value to minimise, and the process at these parameters."""
    rate, own_roughness, offsets = parameters[:-4].reshape(3, -1)
    roughness, offset, noise, shared = parameters[-4:]
    share = jax.nn.sigmoid(roughness + own_roughness)
    output = _standardised(table.output, offset, table.y, table.used)
    process = Process(
        inputs=_standardised(table.inputs, offsets, table.x, table.used[:, None]),
        output=output,
        is_category=table.is_category,
        rough=jnp.exp(rate) * share,
        smooth=jnp.exp(rate) * (1 - share) / 2,
        noise=_JITTER + jnp.exp(noise),
        shared=jnp.exp(shared),
        signal=jnp.ones_like(noise),
    )
    operands = (
        process,
        process.coordinates(table.x),
        jnp.where(table.used, output.apply(table.y), 0),
    )
    # The slopes come from the trace formula, far cheaper than differentiating a factorisation.
    misfit, signal, slopes = _misfit(*lax.stop_gradient(operands), table)
    varied = (process.rough, process.smooth, process.noise, process.shared, *operands[1:])
    for one, slope in zip(varied, slopes, strict=True):
        misfit += jnp.sum((one - lax.stop_gradient(one)) * slope)

    stretch = jnp.log(output.std * (output.offset + (table.y - output.edge) / output.unit))
    of_inputs = jnp.exp(rate) + (rate + 2) ** 2 / 50 + own_roughness**2 / 4 + (offsets - 3) ** 2 / 8
    penalty = (
        jnp.sum(of_inputs, where=jnp.arange(len(rate), dtype=table.columns.dtype) < table.columns)
        + (roughness**2 + (offset - 2) ** 2) / 18
        + ((noise + 6) ** 2 + (shared + 8) ** 2) / 200
    )
    return misfit + jnp.sum(stretch, where=table.used) + penalty, process._replace(signal=signal)


def _standardised(start: Bend, log_offset: Array, values: Array, used: Array) -> Bend:
    raw = start._replace(offset=start.offset + jnp.exp(log_offset))
    bent = raw.apply(values)
    variance = jnp.var(bent, axis=0, where=used)
    std = jnp.sqrt(jnp.where(variance > 1e-30, variance, 1.0))
    return raw._replace(mean=jnp.mean(bent, axis=0, where=used), std=std)


def _misfit(
    process: Process, at: Float[Array, "d n"], bent: Float[Array, " n"], table: Training
) -> tuple[Array, Array, tuple[Array, ...]]:
    """Minus the log-likelihood at the best signal variance; that variance; and the slopes."""
    both, identity = table.used[:, None] & table.used[None], jnp.eye(len(bent), dtype=bent.dtype)

    def add_column(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        linear, exponent = process.terms(j, at[j], at[j])
        return state[0] * (1 + linear), state[1] + exponent

    start = varying_like((both.astype(bent.dtype), jnp.zeros_like(identity)), at, process)
    product, total = lax.fori_loop(0, table.columns, add_column, start)
    signal = product * jnp.exp(-total)
    whole = jnp.where(both, signal + process.noise_among(table.units), identity)
    factor = lax.linalg.cholesky(whole, symmetrize_input=False)
    root, count = (
        solve_triangular(factor, identity, lower=True),
        jnp.sum(table.used, dtype=bent.dtype),
    )
    white = root @ bent
    variance, weights = white @ white / count, white @ root
    value = count / 2 * jnp.log(variance) + jnp.log(jnp.diagonal(factor)).sum()

    by_entry = jnp.where(both, root.T @ root - jnp.outer(weights, weights) / variance, 0) / 2
    by_log = lax.optimization_barrier(by_entry * signal)
    rough, smooth, is_category = process.rough, process.smooth, process.is_category

    def sum_column(j: Array, sums: Array) -> Array:
        apart = at[j][:, None] - at[j][None]
        damped = jnp.where(
            is_category[j], jnp.abs(jnp.sign(apart)), apart / (1 + rough[j] * jnp.abs(apart))
        )
        return sums.at[j].set((by_log * damped) @ jnp.ones_like(bent))

    # For each input and row, sums over the other rows of `by_log` times the distance to them.
    kinked = lax.fori_loop(0, table.columns, sum_column, varying_like(jnp.zeros_like(at), by_log))
    plain = at * by_log.sum(axis=0, keepdims=True) - at @ by_log
    unlike = kinked.sum(axis=1)
    by_rough = -rough * jnp.where(is_category, unlike / (1 + rough), 2 * (at * kinked).sum(axis=1))
    by_smooth = -2 * smooth * jnp.where(is_category, unlike, 2 * (at * plain).sum(axis=1))
    by_place = -2 * (rough[:, None] ** 2 * kinked + 2 * smooth[:, None] ** 2 * plain)
    by_shared = jnp.sum(by_entry, where=table.units[:, None] == table.units[None])
    by_place = jnp.where(is_category[:, None], 0, by_place)
    slopes = by_rough, by_smooth, jnp.trace(by_entry), by_shared, by_place, weights / variance
    return value, variance, slopes
