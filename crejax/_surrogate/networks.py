"""Small networks, one for each fold of a table, each trained without its own fold."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from crejax._progress import track

# The cross-validation folds of a table. The fits without each give a plan its intervals.
FOLDS = 5
Features = Float[np.ndarray, "n features"]
Values = Float[np.ndarray, " n"]
Folds = Int[np.ndarray, " n"]
Loss = Callable[[Any, Any], Float[Array, "..."]]

# Small networks on small batches: a table of 50,000 rows is learnt in about ten seconds on a CPU.
_HIDDEN = (32, 32)
_BATCH = 128
# The held-out loss is checked after each round, on at most so many rows. The noise's size is far
# smoother than the mean, and needs fewer rounds.
_STEPS_PER_ROUND = 100
_MEAN_ROUNDS = 60
_SIZE_ROUNDS = 15
_CHECK_ROWS = 4096
# Adam's rate at the top of its schedule, and the weight of each step in the running mean of the
# weights, which then spans two rounds.
_PEAK_RATE = 1e-2
_SMOOTHING = 0.005
# The strengths of the priors, in log-likelihood: on each input's weights as a group, on its linear
# term, and on the other weights. They switch inert inputs off on a few thousand rows, and count for
# little on more. benchmarks/planning.py measures the plans that result.
_SPARSITY = 100.0
_LINEAR_SPARSITY = 300.0
_DECAY = 2.0
# The penalties among which held-out rows choose for the linear start.
_RIDGES = (1e-6, 1e-1, 1e0, 1e1, 1e2, 1e3)
_OPTIMISER = optax.chain(optax.clip_by_global_norm(10.0), optax.scale_by_adam(b2=0.99))


class Networks(eqx.Module):
    """Each member is a linear term plus a perceptron with two hidden layers."""

    linear: Float[Array, "members features 1"]
    weights: tuple[Float[Array, "members _ _"], ...]
    biases: tuple[Float[Array, "members 1 _"], ...]

    @eqx.filter_jit
    def __call__(
        self, features: Float[Array | np.ndarray, "... n features"]
    ) -> Float[Array, "members n"]:
        # By default a GPU would cut the factors to 10 bits, which is coarser than a good fit.
        product = partial(jnp.matmul, precision="highest")
        features = jnp.asarray(features)
        hidden = features
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            hidden = jax.nn.silu(product(hidden, weight) + bias)
        return (
            product(features, self.linear) + product(hidden, self.weights[-1]) + self.biases[-1]
        )[..., 0]

    def member(self, fold: int) -> "Networks":
        return jax.tree.map(lambda leaf: leaf[fold : fold + 1], self)

    def held_out(self, features: Features, folds: Folds) -> Values:
        """Each row's value by the member that never saw it."""
        return np.asarray(self(features), dtype=np.float64)[folds, np.arange(len(folds))]


def fit_mean(features: Features, y: Values, folds: Folds, rng: np.random.Generator) -> Networks:
    """Least squares, starting from ridge regression, which is the answer if rows are too few."""
    ridges = [_initial(_ridge(features, y, folds, ridge), rng) for ridge in _RIDGES]
    start = min(ridges, key=lambda networks: np.mean((networks.held_out(features, folds) - y) ** 2))
    return _train(start, _squares, features, y, folds, rng, rounds=_MEAN_ROUNDS)


def fit_log_size(
    features: Features, sizes: Values, folds: Folds, rng: np.random.Generator
) -> Networks:
    """The log of the mean of `sizes`, which average 1, starting from a constant."""
    start = _initial(np.zeros((FOLDS, features.shape[1] + 1)), rng)
    return _train(start, _exponential, features, sizes, folds, rng, rounds=_SIZE_ROUNDS)


# Losses are negative log-likelihoods per row, so the closer the fit, the less `_penalty` weighs.
def _squares(predicted: Any, y: Any) -> Float[Array, "..."]:
    return 0.5 * jnp.log(jnp.mean((predicted - y) ** 2, axis=-1) + 1e-12)


def _exponential(log_size: Any, sizes: Any) -> Float[Array, "..."]:
    return jnp.mean(sizes * jnp.exp(-jnp.maximum(log_size, -20)) + log_size, axis=-1)


def _penalty(networks: Networks) -> Float[Array, ""]:
    """Pulls whole inputs out of the networks, and the other weights towards zero."""
    first, *others = networks.weights
    by_input = jnp.sqrt(jnp.sum(first**2, axis=-1) + 1e-8).sum()
    squares = sum(jnp.sum(weight**2) for weight in others)
    return (
        _SPARSITY * by_input + _LINEAR_SPARSITY * jnp.abs(networks.linear).sum() + _DECAY * squares
    )


def _train(
    networks: Networks,
    loss: Loss,
    features: Features,
    y: Values,
    folds: Folds,
    rng: np.random.Generator,
    *,
    rounds: int,
) -> Networks:
    """Adam. All members stop at the same round: the one whose held-out loss is least."""
    y = y.astype(np.float32)
    own_rows = [np.flatnonzero(folds != fold) for fold in range(FOLDS)]
    check = rng.permutation(len(y))[:_CHECK_ROWS]
    progress = np.linspace(0, 1, rounds * _STEPS_PER_ROUND, dtype=np.float32).reshape(rounds, -1)
    rates = _PEAK_RATE * np.minimum(20 * progress, np.cos(progress * np.pi / 2) ** 2)

    def held_out_loss(networks: Networks) -> float:
        return float(loss(networks.held_out(features[check], folds[check]), y[check]))

    best = networks
    least = held_out_loss(networks)
    smoothed = networks  # a running mean of the weights, free of the batches' jitter
    state = _OPTIMISER.init(networks)  # pyright: ignore[reportArgumentType]
    # The penalty grows from nothing: weak inputs are learned before any is pruned, and choosing
    # a round also chooses the penalty's strength.
    priors = np.minimum(2 * progress, 1) ** 2 / len(own_rows[0])
    for turn in track(range(rounds), "Fitting the surrogate"):
        rows = np.stack([rng.choice(own, (_STEPS_PER_ROUND, _BATCH)) for own in own_rows], axis=1)
        batches = features[rows], y[rows], rates[turn], priors[turn]
        networks, smoothed, state = _round((networks, smoothed, state), loss, batches)
        if (current := held_out_loss(smoothed)) < least:
            best = smoothed
            least = current
    return best


@eqx.filter_jit
def _round(start: Any, loss: Loss, batches: Any) -> Any:
    def total(networks: Networks, features: Any, y: Any, prior: Any) -> Float[Array, ""]:
        return loss(networks(features), y).sum() + prior * _penalty(networks)

    def step(carry: Any, batch: Any) -> Any:
        networks, smoothed, state = carry
        features, y, rate, prior = batch
        moves, state = _OPTIMISER.update(jax.grad(total)(networks, features, y, prior), state)
        networks = jax.tree.map(lambda old, move: old - rate * move, networks, moves)
        return (networks, optax.incremental_update(networks, smoothed, _SMOOTHING), state), None

    return jax.lax.scan(step, start, batches)[0]


def _ridge(
    features: Features, y: Values, folds: Folds, ridge: float
) -> Float[np.ndarray, "members features+1"]:
    """Each member's coefficients, then its intercept."""
    design = np.column_stack([features, np.ones(len(y))])
    penalty = np.diag([*[ridge] * features.shape[1], 0.0])
    parts = [(design[folds != fold], y[folds != fold]) for fold in range(FOLDS)]
    return np.array([np.linalg.solve(a.T @ a + penalty, a.T @ b) for a, b in parts])


def _initial(line: Float[np.ndarray, "members features+1"], rng: np.random.Generator) -> Networks:
    """Networks that equal `line` until they are trained."""
    sizes = (line.shape[1] - 1, *_HIDDEN)
    weights = [rng.normal(0, size**-0.5, (FOLDS, size, width)) for size, width in pairwise(sizes)]
    biases = [rng.normal(0, 0.5, (FOLDS, 1, width)) for width in _HIDDEN]
    parts = (
        line[:, :-1, None],
        (*weights, np.zeros((FOLDS, _HIDDEN[-1], 1))),
        (*biases, line[:, -1:, None]),
    )
    return Networks(*jax.tree.map(lambda leaf: jnp.asarray(leaf.astype(np.float32)), parts))
