"""What a fit minimises: minus the marginal log-likelihood, under weak priors."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from crejax._fitting.control import is_jax
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.warping import Warping
from crejax._kernels.blas import one_blas_thread
from crejax._kernels.devices import each
from crejax._kernels.modes import host_jit, host_modes
from crejax._kernels.padding import round_up
from crejax._kernels.platforms import AnyArray, by_form, namespace_of

# The least noise. It keeps the Cholesky factorisation of a few hundred rows stable in float64.
_JITTER = 1e-10
# On the host, tables are padded to these few shapes, because each shape is compiled.
PADDED_ROWS = (64, 128, 192, 320)
_COLUMN_STEP = 16

# The mean and standard deviation of each parameter's normal prior. They are wide, and only break
# near-ties: in favour of long length scales, mild warpings and little noise. An exponential prior
# on the rates also switches inert inputs off. benchmarks/few_runs.py measures the result.
_PRIORS = {
    "log_rates": (-2.0, 5.0),
    "own_roughness": (0.0, 2**0.5),
    "log_input_offsets": (3.0, 2.0),
    "log_output_offset": (2.0, 3.0),
    "roughness": (0.0, 3.0),
    "log_noise": (-6.0, 10.0),
    "log_cluster_noise": (-8.0, 10.0),
}


class Parameters(NamedTuple):
    """The hyperparameters as unconstrained numbers, which the optimiser takes as one vector.

    Attributes:
        log_rates: Of each input: the inverse length scale, which its two kernels divide.
        own_roughness: Each input's departure from `roughness`.
        log_offsets: What is added to the least offset of each column's warping.
        roughness: The logit of the Matérn kernel's part of the rates.
        log_noise: Of a row's own noise variance.
        log_cluster_noise: Of the noise variance that a cluster's rows share.
    """

    log_rates: Float[Any, " d"]
    own_roughness: Float[Any, " d"]
    log_offsets: Float[Any, " d+1"]
    roughness: Float[Any, ""]
    log_noise: Float[Any, ""]
    log_cluster_noise: Float[Any, ""]

    @classmethod
    def of(cls, vector: Float[AnyArray, " 3*d+4"]) -> "Parameters":
        d = (len(vector) - 4) // 3
        return cls(vector[:d], vector[d : 2 * d], vector[2 * d : -3], *vector[-3:])

    def vector(self) -> Float[Any, " 3*d+4"]:
        return namespace_of(self.log_rates).hstack(self)


class LearningProblem(NamedTuple):
    """The rows from which hyperparameters are learnt. Unused rows hold any finite values.

    The output is the last column of the table, so that one piece of compiled code warps them all.
    """

    table: Float[Any, "n d+1"]
    used: Bool[Any, " n"]
    clusters: Int[Any, " n"]
    is_category: Bool[Any, " d"]
    strongest: Warping

    def warping(self, parameters: Parameters) -> Warping:
        offset = self.strongest.offset + namespace_of(self.table).exp(parameters.log_offsets)
        return replace(self.strongest, offset=offset).standardised(self.table, self.used)

    def hyperparameters(
        self, parameters: Parameters, warping: Warping, signal: Any = 1.0
    ) -> Hyperparameters:
        xp = namespace_of(parameters.log_rates)
        rates = xp.exp(parameters.log_rates)
        matern_share = (1 + xp.tanh((parameters.roughness + parameters.own_roughness) / 2)) / 2
        return Hyperparameters(
            inputs=warping.columns(slice(-1)),
            output=warping.columns(-1),
            is_category=self.is_category,
            matern=rates * matern_share,
            gaussian=rates * (1 - matern_share) / 2,
            noise=_JITTER + xp.exp(parameters.log_noise),
            cluster_noise=xp.exp(parameters.log_cluster_noise),
            signal=signal,
        )


# From the parameters' vector to the loss with the best signal variance, and the loss's gradient.
Objective = Callable[[Any], tuple[tuple[Any, Any], Any]]


def objective_of(problem: LearningProblem) -> Objective:
    """For NumPy arrays, it calls a compiled program that many tables share."""
    # JAX factorises with SciPy's BLAS, which must be loaded before its threads can be limited.
    import_module("scipy.linalg")
    n = len(problem.table)
    d = len(problem.is_category)
    if is_jax(problem):
        return lambda vector: loss_and_gradient(vector, problem, d)

    rows = np.arange(next(size for size in PADDED_ROWS if size >= n))
    columns = np.arange(round_up(d, _COLUMN_STEP))
    with_output = np.append(columns % d, d)
    padded = LearningProblem(
        table=problem.table[np.ix_(rows % n, with_output)],
        used=problem.used[rows % n] & (rows < n),
        clusters=problem.clusters[rows % n].astype(np.int64),
        is_category=problem.is_category[columns % d],
        strongest=problem.strongest.columns(with_output),
    )
    is_real = np.r_[np.tile(columns < d, 3), [True] * 4]
    with host_modes():
        on_device = jax.device_put((padded, np.int64(d)))

    def objective(vector: Float[np.ndarray, " 3*d+4"]) -> Any:
        padded_vector = np.zeros(len(is_real))
        padded_vector[is_real] = vector
        with host_modes(), one_blas_thread():
            (value, signal), gradient = _compiled_loss_and_gradient(padded_vector, *on_device)
            return (np.float64(value), np.float64(signal)), np.asarray(gradient)[is_real]

    return objective


def loss_and_gradient(
    vector: Float[AnyArray, " 3*d+4"], problem: LearningProblem, columns: Int[Array, ""] | int
) -> tuple[tuple[Array, Array], Array]:
    """The `Objective`, in which only the first `columns` inputs count."""
    parameters = Parameters.of(vector)
    d = len(problem.is_category)

    def warp(log_offsets: Array) -> tuple[tuple[Array, Array], Warping]:
        """The warped table, and minus the logarithm of the Jacobian of the output's warping."""
        warping = problem.warping(parameters._replace(log_offsets=log_offsets))
        shrinkage = problem.used.sum() * (jnp.log(warping.std * warping.offset) + warping.mean)
        return (
            warping.apply(problem.table),
            jnp.where(np.arange(d + 1) == d, shrinkage, 0),
        ), warping

    # Each column depends on its own offset alone, so one forward pass gives every derivative.
    (warped, shrinkage), (warped_slopes, shrinkage_slopes), warping = jax.jvp(
        warp, (parameters.log_offsets,), (jnp.ones(d + 1),), has_aux=True
    )
    hyper = problem.hyperparameters(parameters, warping)
    at = jnp.where(problem.is_category, problem.table[:, :-1], warped[:, :-1]).T
    output = jnp.where(problem.used, warped[:, -1], 0)
    misfit, signal, by = _misfit(hyper, at, output, problem, columns)

    # The chain rule through `LearningProblem.hyperparameters`.
    rates = jnp.exp(parameters.log_rates)
    by_roughness = (2 * by.matern - by.gaussian) * hyper.matern * hyper.gaussian / rates
    gradient = Parameters(
        log_rates=by.matern * hyper.matern + by.gaussian * hyper.gaussian + rates,
        own_roughness=by_roughness,
        log_offsets=jnp.einsum("jn,nj->j", by.warped, warped_slopes) + shrinkage_slopes,
        roughness=by_roughness.sum(),
        log_noise=by.noise * (hyper.noise - _JITTER),
        log_cluster_noise=by.cluster_noise * hyper.cluster_noise,
    )
    means, stds = np.repeat(list(_PRIORS.values()), [d, d, d, 1, 1, 1, 1], axis=0).T
    is_real = np.r_[np.tile(np.arange(d), 3), [0] * 4] < columns
    penalties = ((vector - means) / stds) ** 2 / 2 + jnp.pad(rates, (0, 2 * d + 4))
    value = misfit + shrinkage[-1] + jnp.sum(penalties, where=is_real)
    return (value, signal), gradient.vector() + (vector - means) / stds**2


_compiled_loss_and_gradient = host_jit(loss_and_gradient)


class _Gradients(NamedTuple):
    """The gradients of the misfit with respect to each hyperparameter and to the warped table."""

    matern: Float[Array, " d"]
    gaussian: Float[Array, " d"]
    noise: Float[Array, ""]
    cluster_noise: Float[Array, ""]
    warped: Float[Array, "d+1 n"]


def _misfit(
    hyper: Hyperparameters,
    at: Float[Array, "d n"],
    warped: Float[Array, " n"],
    problem: LearningProblem,
    columns: Int[Array, ""] | int,
) -> tuple[Array, Array, _Gradients]:
    """Minus the log-likelihood at the best signal variance; that variance; and the gradients.

    They come from the trace formula, far cheaper than differentiating a factorisation.
    """
    both_used = problem.used[:, None] & problem.used
    identity = jnp.eye(len(warped), dtype=warped.dtype)

    kernel = jnp.where(both_used, _kernel(hyper, at, columns), 0)
    covariance = jnp.where(both_used, hyper.covariance(kernel, problem.clusters), identity)
    factor = lax.linalg.cholesky(covariance, symmetrize_input=False)
    whitening = solve_triangular(factor, identity, lower=True)
    count = jnp.sum(problem.used, dtype=warped.dtype)
    white = whitening @ warped
    signal = white @ white / count
    weights = white @ whitening
    value = count / 2 * jnp.log(signal) + jnp.log(jnp.diagonal(factor)).sum()

    # The gradient with respect to each entry of the covariance, and to the entry's logarithm.
    by_entry = whitening.T @ whitening - jnp.outer(weights, weights) / signal
    by_entry = jnp.where(both_used, by_entry, 0) / 2
    by_log = lax.optimization_barrier(by_entry * kernel)
    _, _, is_category, matern, gaussian, *_ = hyper

    # For each input and row, sums over the other rows of `by_log` times the distance to them.
    is_real = jnp.arange(len(at))[:, None] < columns
    damped = jnp.where(is_real, _damped_sums(hyper, at, by_log, columns), 0)
    plain = jnp.where(is_real, at * by_log.sum(axis=0) - at @ by_log, 0)
    unlike = damped.sum(axis=1)
    by_matern = -matern * jnp.where(is_category, unlike / (1 + matern), 2 * (at * damped).sum(1))
    by_gaussian = -2 * gaussian * jnp.where(is_category, unlike, 2 * (at * plain).sum(axis=1))
    by_coordinate = -2 * (matern[:, None] ** 2 * damped + 2 * gaussian[:, None] ** 2 * plain)
    by_coordinate = jnp.where(is_category[:, None], 0, by_coordinate)
    by_noise = jnp.trace(by_entry)
    by_cluster_noise = jnp.sum(by_entry, where=problem.clusters[:, None] == problem.clusters)
    by_warped = jnp.vstack([by_coordinate, weights / signal])
    return value, signal, _Gradients(by_matern, by_gaussian, by_noise, by_cluster_noise, by_warped)


def _kernel(
    hyper: Hyperparameters, at: Float[Array, "d n"], columns: Int[Array, ""] | int
) -> Float[Array, "n n"]:
    """Of the first `columns` inputs. A CPU takes them in turn, and skips the others."""

    def add_column(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        linear, exponent = hyper.terms(j, at[j], at[j])
        return state[0] * (1 + linear), state[1] + exponent

    def in_turn() -> tuple[Array, Array]:
        zeros = jnp.zeros((at.shape[1], at.shape[1]), at.dtype)
        return lax.fori_loop(0, columns, add_column, (zeros + 1, zeros))

    def at_once() -> tuple[Array, Array]:
        linear, exponent = hyper.terms(slice(None), at, at)
        is_real = jnp.arange(len(at))[:, None, None] < columns
        return jnp.prod(1 + linear, axis=0, where=is_real), exponent.sum(axis=0, where=is_real)

    product, total = by_form(in_turn, at_once)
    return product * jnp.exp(-total)


def _damped_sums(
    hyper: Hyperparameters,
    at: Float[Array, "d n"],
    weights: Float[Array, "n n"],
    columns: Int[Array, ""] | int,
) -> Float[Array, "d n"]:
    """Weighted sums of distances. The Matérn kernel's is damped, and a category's is 0 or 1."""

    def of_column(column: tuple[Array, Array, Array]) -> Array:
        values, matern, is_category = column
        apart = values[:, None] - values
        damped = apart / (1 + matern * jnp.abs(apart))
        damped = jnp.where(is_category, jnp.abs(jnp.sign(apart)), damped)
        return (weights * damped) @ jnp.ones_like(values)

    count = None if isinstance(columns, int) else columns.astype("uint32")
    return each(None, of_column, (at, hyper.matern, hyper.is_category), weights.nbytes, count)
