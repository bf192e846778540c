"""Fitting a batch of networks as statistical models.

The weights take Levenberg-Marquardt steps. The noise and the prior variances follow the evidence
updates of MacKay (1992), "A practical Bayesian framework for backpropagation networks".
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import is_jax, while_loop
from crejax._fitting.networks.layers import FIRST, SECOND, Weights
from crejax._kernels.platforms import AnyArray, namespace_of

# A round is this many steps of the weights, and then one update of the variances.
_STEPS_PER_ROUND = 10
# The noise variance starts high and falls by at most this factor in a round. That anneals the fit,
# which finds its main kinks first. Below the floor, the linear systems lose precision.
_FIRST_NOISE = 0.05
_MAX_NOISE_FALL = 2.5
_MIN_NOISE = 1e-8
# The damping at the start, and its factors after a step that succeeds and after one that fails.
_FIRST_DAMPING = 10.0
_DAMPING_FACTORS = (1 / 3, 4.0)
_DAMPING_RANGE = (1e-3, 1e12)
_VARIANCE_RANGE = (1e-6, 10.0)


class _Group(NamedTuple):
    """Weights that share a prior variance. Their initial std is `spread` times the prior's."""

    variance: float
    spread: float
    is_learnt: bool


# The weights from each input to the units form a group too, so that an inert input is switched off
# (automatic relevance determination). A network starts almost flat, with its units spread over the
# rows.
_SPREAD = 0.7
_GROUPS = {
    "biases": _Group(1.0, _SPREAD, False),
    "softness": _Group(4.0, 0.1, False),
    "between layers": _Group(1 / FIRST, _SPREAD, True),
    "to the output": _Group(0.3, 0.1, False),
    "linear terms": _Group(1.0, 0.1, True),
}


class Rows(NamedTuple):
    """Standardised rows. Unused ones hold any finite values."""

    features: Float[Any, "features n"]
    y: Float[Any, " n"]
    used: Bool[Any, " n"]

    def head(self, count: int) -> "Rows":
        return Rows(*(part[..., :count] for part in self))

    def only(self, kept: Bool[AnyArray, " n"]) -> "Rows":
        if is_jax((self, kept)):
            return self._replace(used=self.used & kept)
        return Rows(*(part.compress(kept, axis=-1) for part in self))


class Networks(NamedTuple):
    """The weights, the prior variance of each group of them, and the variance of the noise."""

    weights: Float[Any, "k weights"]
    variances: Float[Any, "k groups"]
    noise: Float[Any, " k"]
    damping: Float[Any, " k"]

    @classmethod
    def started(cls, count: int, rows: Rows) -> "Networks":
        """`count` networks with random initial weights, from a fixed seed."""
        inputs = len(rows.features) - 1
        variances, spreads, _ = _groups(inputs)
        members = _members(inputs)
        scores = np.random.default_rng(count).normal(size=(count, len(members)))
        weights = scores * (spreads * np.sqrt(variances))[members]
        settings = np.full(count, _FIRST_NOISE), np.full(count, _FIRST_DAMPING)
        start = cls(weights, np.tile(variances, (count, 1)), *settings)
        return jax.tree.map(jnp.asarray, start) if is_jax(rows) else start

    def trained(self, rows: Rows, rounds: Any) -> "Networks":
        return _repeated(
            lambda nets: nets.stepped(rows, _STEPS_PER_ROUND)._updated(rows), self, rounds
        )

    def stepped(self, rows: Rows, steps: int) -> "Networks":
        """The networks after Levenberg-Marquardt steps, with the variances held fixed."""
        return _repeated(lambda nets: nets._step(rows), self, steps)

    def with_noise(self, least: Any) -> "Networks":
        """Reset the damping and raise the noise variance to at least `least`, to anneal again."""
        xp = namespace_of(self.noise)
        return self._replace(
            noise=xp.maximum(self.noise, least), damping=0 * self.damping + _FIRST_DAMPING
        )

    def best(self, rows: Rows, count: int) -> tuple["Networks", Float[Any, " count"]]:
        """The `count` networks with the highest Laplace log evidence, and that evidence."""
        xp = namespace_of(self.noise)
        residuals, jacobian = self._linearised(rows)
        log_determinant = xp.linalg.slogdet(_gram(self._whitened(jacobian, self._prior)))[1]
        normalisation = rows.used.sum() * xp.log(2 * np.pi * self.noise)
        evidence = -(self._loss(residuals, self.weights) + log_determinant + normalisation) / 2
        order = xp.argsort(-evidence)[:count]
        return Networks(*(part[order] for part in self)), evidence[order]

    def proposed(self, rows: Rows, damping: Any = 0.0) -> tuple[Float[Any, "k weights"], Any]:
        """The weights after a damped Gauss-Newton step, and the present residuals."""
        residuals, jacobian = self._linearised(rows)
        variances = 1 / (1 / self._prior + damping)
        shrinkage = -variances * self.weights / self._prior
        targets = (residuals[:, None] - shrinkage[:, None] @ jacobian).mT
        move = _ridge(
            self._whitened(jacobian, variances), targets / self.noise[:, None, None] ** 0.5
        )
        return self.weights + shrinkage + variances**0.5 * move[..., 0], residuals

    def deviations(self, rows: Rows, count: int) -> Float[Any, "k count weights"]:
        """Draws of the weights' errors from the linearised posterior, with a fixed seed."""
        design = self._whitened(self._linearised(rows)[1], self._prior)
        rng = np.random.default_rng(0)
        of_prior, of_noise = (rng.normal(size=(len(design), n, count)) for n in design.shape[1:])
        whitened = of_prior - _ridge(design, design.mT @ of_prior + of_noise)
        return (self._prior[..., None] ** 0.5 * whitened).mT

    @property
    def _inputs(self) -> int:
        return self.variances.shape[1] - len(_GROUPS)

    @property
    def _prior(self) -> Float[Any, "k weights"]:
        return self.variances[:, _members(self._inputs)]

    def _linearised(self, rows: Rows) -> tuple[Float[Any, "k n"], Float[Any, "k weights n"]]:
        outputs, jacobian = Weights.of(self.weights).with_jacobian(rows.features)
        if is_jax(rows) or not rows.used.all():
            jacobian = jacobian * rows.used
        return (rows.y - outputs) * rows.used, jacobian

    def _whitened(self, jacobian: Any, variances: Any) -> Float[Any, "k weights n"]:
        """The Jacobian, rescaled so that the weights and the noise have unit variance."""
        return jacobian * ((variances / self.noise[:, None]) ** 0.5)[..., None]

    def _loss(self, residuals: Any, weights: Any) -> Float[Any, " k"]:
        return (residuals**2).sum(axis=1) / self.noise + (weights**2 / self._prior).sum(axis=1)

    def _step(self, rows: Rows) -> "Networks":
        xp = namespace_of(self.noise)
        weights, before = self.proposed(rows, self.damping[:, None])
        trial = Weights.of(weights)
        after = (rows.y - trial.outputs(trial.sums(rows.features))) * rows.used
        gains = self._loss(after, weights) < self._loss(before, self.weights)
        return self._replace(
            weights=xp.where(gains[:, None], weights, self.weights),
            damping=xp.clip(self.damping * xp.where(gains, *_DAMPING_FACTORS), *_DAMPING_RANGE),
        )

    def _updated(self, rows: Rows) -> "Networks":
        """Move the variances halfway to MacKay's update, since full steps oscillate."""
        xp = namespace_of(self.noise)
        residuals, jacobian = self._linearised(rows)
        determined = _determined(self._whitened(jacobian, self._prior))
        is_member = 1.0 * (_members(self._inputs)[:, None] == np.arange(self.variances.shape[1]))
        # The small constants avoid 0 / 0 for a group that the rows do not determine.
        proposed = (self.weights**2 @ is_member + 1e-6) / (determined @ is_member + 1e-3)
        variances = xp.clip(xp.sqrt(proposed * self.variances), *_VARIANCE_RANGE)
        freedom = xp.maximum(rows.used.sum() - determined.sum(axis=1), 1)
        least_noise = xp.maximum(self.noise / _MAX_NOISE_FALL, _MIN_NOISE)
        return self._replace(
            variances=xp.where(_groups(self._inputs)[2], variances, self.variances),
            noise=xp.clip((residuals**2).sum(axis=1) / freedom, least_noise, 1),
        )


def _repeated(change: Any, networks: Networks, times: Any) -> Networks:
    return while_loop(
        lambda state: state[0] < times,
        lambda state: (state[0] + 1, change(state[1])),
        (namespace_of(networks.noise).asarray(0), networks),
    )[1]


def _groups(inputs: int) -> tuple[Any, Any, Any]:
    """The fields of `_Group`, for each input and then for `_GROUPS`."""
    groups = [_Group(1 / inputs, _SPREAD, True)] * inputs + list(_GROUPS.values())
    return jax.tree.map(lambda *parts: np.array(parts), *groups)


@cache
def _members(inputs: int) -> Int[np.ndarray, " weights"]:
    """The group of each weight."""
    biases, softness, between, to_output, linear = inputs + np.arange(len(_GROUPS))
    groups = Weights(*(np.full((1, *shape), to_output) for shape in Weights.shapes(inputs + 1)))
    groups.from_inputs[0, :-1] = np.arange(inputs)[:, None]
    groups.from_inputs[0, :-1, -1] = linear
    groups.from_inputs[0, -1] = biases
    groups.log_softness[:] = softness
    groups.from_first[..., :SECOND] = between
    return groups.vectors()[0]


def _has_few_rows(design: Float[AnyArray, "k weights n"]) -> bool:
    return design.shape[2] < design.shape[1]


def _gram(design: Float[AnyArray, "k weights n"]) -> Float[Any, "k m m"]:
    """The identity plus the smaller of the two Gram matrices."""
    product = design.mT @ design if _has_few_rows(design) else design @ design.mT
    return product + np.eye(product.shape[1])


def _ridge(design: Float[AnyArray, "k weights n"], targets: Any) -> Float[Any, "k weights targets"]:
    solve = namespace_of(design).linalg.solve
    if _has_few_rows(design):
        return design @ solve(_gram(design), targets)
    return solve(_gram(design), design @ targets)


def _determined(design: Float[AnyArray, "k weights n"]) -> Float[Any, "k weights"]:
    """The share of each weight's prior variance that the rows remove."""
    xp = namespace_of(design)
    if _has_few_rows(design):
        return (design * xp.linalg.solve(_gram(design), design.mT).mT).sum(axis=2)
    return 1 - xp.diagonal(xp.linalg.inv(_gram(design)), axis1=1, axis2=2)
