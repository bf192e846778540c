"""Learning the hyperparameters, and on a small table also without each fold of its rows."""

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from crejax._fitting.control import is_jax, scan, while_loop
from crejax._fitting.kernel import Hyperparameters, condition
from crejax._fitting.likelihood import PADDED_ROWS, LearningProblem, Parameters, objective_of
from crejax._fitting.optimiser import Optimum, minimise, minimise_each
from crejax._fitting.warping import Warping, mean_of
from crejax._kernels.hashing import random_words
from crejax._kernels.platforms import AnyArray, namespace_of

# Hyperparameters are learnt from this many rows. More cost their cube and change little.
LEARNING_ROWS = PADDED_ROWS[-1]
# Held-out errors, in standard deviations of the warped output. More rows need not lower the first.
# Above the second, hyperparameters may have been fitted to chance.
NEGLIGIBLE_ERROR = 2e-3
SMALL_ERROR = 0.05
# Hyperparameters are cross-validated with fewer clusters to an input than the first number if the
# error is not small, and with fewer rows to an input than the second number in any case.
_CLUSTERS_PER_INPUT = 25
_ROWS_PER_INPUT = 5
# Up to this many rows there are ten folds instead of five, so that each fit keeps enough rows.
_ROWS_FOR_TEN_FOLDS = 40
# An input is warped like its logarithm unless its skewness is clearly the other way.
_INPUT_SKEWNESS = -0.6

_MAX_EVALUATIONS = 140
# For the first start and the two restarts: the evaluations within which each must beat the best
# fit so far, and by how much. Reviving inputs can gain up to 3 in log-likelihood by fitting noise.
_TRIAL_EVALUATIONS = (_MAX_EVALUATIONS, 15, 35)
_REQUIRED_GAINS = (0.0, 0.0, 3.0)
# A logit or logarithm below this is as good as switched off: e^-4 is 2%.
_OFF = -4.0


class TrainingData(NamedTuple):
    """Rows in random order, the used ones first. Unused rows hold any finite values.

    Each row's cluster is the number of the cluster's first row.
    """

    x: Float[Any, "n d"]
    y: Float[Any, " n"]
    used: Bool[Any, " n"]
    clusters: Int[Any, " n"]
    is_category: Bool[Any, " d"]

    def head(self, rows: int) -> "TrainingData":
        return TrainingData(
            self.x[:rows], self.y[:rows], self.used[:rows], self.clusters[:rows], self.is_category
        )

    @property
    def starts_cluster(self) -> Bool[Any, " n"]:
        return self.used & (self.clusters == np.arange(len(self.y)))


class Learnt(NamedTuple):
    """The hyperparameters, and what cross-validation found.

    Attributes:
        stacked: The hyperparameters of all the rows, and then those without each fold.
        is_cross_validated: Whether there are folds. If not, only the first entry means anything.
        predicted: Each learning row's output, as predicted by the fit without its fold.
        optimum: The optimiser's vector for all the rows.
    """

    stacked: Hyperparameters
    is_cross_validated: Bool[Any, ""]
    predicted: Float[Any, " rows"]
    optimum: Float[Any, " 3*d+4"]

    @property
    def folds(self) -> Int[Any, " folds"]:
        """The numbers of the folds, or zeros if there was no cross-validation."""
        return np.arange(1, len(self.stacked.noise)) * self.is_cross_validated

    def hyperparameters(self, at: Any = 0) -> Hyperparameters:
        """Number 0 is from all the rows. The others keep its output warping."""
        chosen = jax.tree.map(lambda part: part[at], self.stacked)
        return chosen._replace(output=jax.tree.map(lambda part: part[0], self.stacked.output))


def learn(data: TrainingData, *, cross_validate: bool = True, learning_y: Any = None) -> Learnt:
    """`learning_y` may stand in for the output in the likelihood, though not in predictions."""
    rows = data.used.sum()
    d = data.x.shape[1]
    is_small = (rows <= LEARNING_ROWS) & (data.starts_cluster.sum() <= _CLUSTERS_PER_INPUT * d)
    whole = _problem(data, learning_y)
    data = data.head(LEARNING_ROWS)
    xp = namespace_of(data.y)
    folds, fold_count = folds_of(data)

    def without(fold: Any, wanted: Any) -> tuple[Any, tuple[Hyperparameters, Any, Any]]:
        """No row is in fold 0. The first result says whether the other folds are wanted."""
        seen = data.used & (folds != fold)
        problem = whole._replace(used=seen)
        best = _best_optimum(problem, wanted)
        hyper = _hyperparameters_at(problem, best)
        kernel = hyper.kernel_between(data.x, data.x)
        covariance = hyper.covariance(kernel, data.clusters)
        weights, residuals = condition(covariance, seen, hyper.output.apply(data.y), data.clusters)
        is_doubtful = (mean_of(residuals**2, seen) > SMALL_ERROR**2) | (rows < _ROWS_PER_INPUT * d)
        wanted = xp.where(fold == 0, cross_validate & is_small & is_doubtful, wanted)
        return wanted, (hyper, hyper.output.undo(kernel @ weights), best.vector)

    if is_jax(data):
        start = jnp.asarray(True)
        wanted, results = scan(lambda w, f: without(f, w), start, jnp.arange(1 + fold_count))
    else:
        with np.errstate(all="ignore"):
            wanted, first = without(0, True)
            others = [without(fold, True)[1] for fold in range(1, 1 + fold_count) if wanted]
        results = jax.tree.map(lambda *parts: np.stack(parts), first, *others)
    stacked, predictions, optima = results
    predicted = predictions[xp.minimum(folds, len(predictions) - 1), np.arange(len(folds))]
    return Learnt(stacked, wanted, predicted, optima[0])


def without_each_fold(
    data: TrainingData, learnt: Learnt
) -> Iterator[tuple[Bool[np.ndarray, " rows"], Hyperparameters]]:
    """The learning rows of each fold, and the hyperparameters that the other rows give.

    They are learnt now if `learn` skipped them. Starting from the optimum of all the rows
    takes a third of the time, and gave the same coverage on smooth models.
    """
    whole = _problem(data)
    folds, fold_count = folds_of(data.head(LEARNING_ROWS))
    problems = [whole._replace(used=folds != fold) for fold in range(1, 1 + fold_count)]
    # The searches are lazy, so none runs if `learn` has already cross-validated.
    optima = minimise_each(map(objective_of, problems), learnt.optimum, _MAX_EVALUATIONS)
    for fold, problem in enumerate(problems, start=1):
        if learnt.is_cross_validated:
            hyper = jax.tree.map(itemgetter(fold), learnt.stacked)
        else:
            with np.errstate(all="ignore"):
                best = next(optima)
            hyper = _hyperparameters_at(problem, best)
        yield folds == fold, hyper


def _problem(data: TrainingData, learning_y: Any = None) -> LearningProblem:
    """The learning problem on the leading rows. Its warpings cover the values of all the rows."""
    xp = namespace_of(data.y)
    table = xp.column_stack([data.x, data.y])
    skewness = np.append(np.full(data.x.shape[1], _INPUT_SKEWNESS), 0)
    strongest = Warping.strongest(table, data.used, skewness)
    table = table if learning_y is None else xp.column_stack([data.x, learning_y])
    return LearningProblem(table[:LEARNING_ROWS], *data.head(LEARNING_ROWS)[2:], strongest)


def folds_of(data: TrainingData) -> tuple[Int[Any, " n"], int]:
    """Each row's fold, from 1 up, and the number of folds. A cluster lies in one fold."""
    count = 10 if len(data.y) <= _ROWS_FOR_TEN_FOLDS else 5
    return 1 + (namespace_of(data.y).cumsum(data.starts_cluster) - 1)[data.clusters] % count, count


def _hyperparameters_at(problem: LearningProblem, optimum: Optimum) -> Hyperparameters:
    parameters = Parameters.of(optimum.vector)
    return problem.hyperparameters(parameters, problem.warping(parameters), optimum.signal)


def _best_optimum(problem: LearningProblem, wanted: Any) -> Optimum:
    """From a rough start, and from two restarts where the optimum may be a poor local one."""
    xp = namespace_of(problem.table)
    d = len(problem.is_category)
    objective = objective_of(problem)

    def restart(state: tuple[Any, Optimum]) -> tuple[Any, Optimum]:
        turn, best = state
        fitted = Parameters.of(best.vector)
        # Near a rough local optimum, the likelihood is almost flat towards a smooth kernel.
        smoother = fitted._replace(
            roughness=2 * _OFF + 1,
            own_roughness=0 * fitted.own_roughness,
            log_noise=fitted.log_noise - 2,
            log_cluster_noise=fitted.log_cluster_noise - 2,
        )
        # A weak input with a wavy effect is switched off early, and its effect is taken for noise.
        revived = fitted._replace(
            log_rates=xp.maximum(fitted.log_rates, -1),
            log_noise=fitted.log_noise + _OFF,
            log_cluster_noise=fitted.log_cluster_noise + _OFF,
        )
        noise = (xp.exp(fitted.log_noise) + xp.exp(fitted.log_cluster_noise)) * best.signal
        may_hide_input = (noise > NEGLIGIBLE_ERROR**2) & (fitted.log_rates.min() < _OFF)
        is_worthwhile = xp.asarray([True, fitted.roughness > _OFF, may_hide_input])[turn]
        start = xp.stack([best.vector, smoother.vector(), revived.vector()])[turn]
        to_beat = best.value - xp.asarray(_REQUIRED_GAINS)[turn]
        evaluations = _MAX_EVALUATIONS * (wanted & is_worthwhile)
        optimum = minimise(
            objective, start, evaluations, xp.asarray(_TRIAL_EVALUATIONS)[turn], to_beat
        )
        is_better = optimum.value < to_beat
        return turn + 1, Optimum(*map(lambda a, b: xp.where(is_better, a, b), optimum, best))

    # Together, the first length scales span about the spread of the rows.
    first = Parameters(
        log_rates=np.full(d, -math.log(d) / 2),
        own_roughness=np.zeros(d),
        log_offsets=np.ones(d + 1),
        roughness=0.0,
        log_noise=_OFF,
        log_cluster_noise=_OFF - 1,
    )
    unfitted = Optimum(*map(xp.asarray, (first.vector(), np.float64("inf"), np.float64(1))))
    state = xp.asarray(0), unfitted
    return while_loop(lambda state: state[0] < len(_REQUIRED_GAINS), restart, state)[1]


def shuffled(
    x: Float[AnyArray, "n d"], y: Float[AnyArray, " n"], used: Bool[AnyArray, " n"]
) -> Any:
    """A random order of the rows, the used ones first.

    It depends only on the used rows' values: not on their order or the columns', on any unit, or on
    the output's sign.
    """
    xp = namespace_of(y)
    table = xp.where(used[:, None], xp.column_stack([y, x]), 0)
    table = xp.where(used[:, None], table - mean_of(table, used), 0)
    table = table / (xp.abs(table).max(axis=0) + 1e-300)
    towards_long_tail = xp.where(mean_of(table[:, 0] ** 3, used) < 0, -y, y)
    # Equal outputs are told apart by a function that is the same for every column.
    tie_breaks = xp.exp(table[:, 1:]).sum(axis=1).round(9)
    by_value = xp.lexsort((tie_breaks, xp.where(used, towards_long_tail, xp.inf)))
    return by_value[random_orders(used[by_value], np.zeros((1, 2), np.uint32))[0]]


def random_orders(chosen: Bool[AnyArray, " n"], seeds: Any) -> Int[Any, "seeds n"]:
    """For each seed a permutation of the rows, the chosen ones first.

    The order of the chosen rows does not depend on how many others follow them.
    """
    xp = namespace_of(chosen)
    words = random_words(seeds[:, None], np.arange(1, 1 + len(chosen), dtype=np.uint32))
    return xp.argsort(xp.where(chosen, words >> 1, np.uint32(2**31)), axis=1, stable=True)
