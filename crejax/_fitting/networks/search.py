"""The search for networks that explain the rows better than the Gaussian process does."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from crejax._fitting.control import is_jax, map_items
from crejax._fitting.fit import covariance_of
from crejax._fitting.kernel import Hyperparameters
from crejax._fitting.learning import LEARNING_ROWS, TrainingData, folds_of
from crejax._fitting.networks.ensemble import Encoding, Ensemble
from crejax._fitting.networks.training import Networks, Rows
from crejax._fitting.regression import Fit
from crejax._fitting.warping import STRAIGHT, Warping
from crejax._kernels.platforms import namespace_of

# Wider tables give the networks only the inputs that matter most to the process.
_MAX_FEATURES = 24
# Training time grows with the rows, so any beyond these only check the fit.
FITTED_ROWS = 4096
# The fewest independent rows, in all and per feature: a kink has a plane to fit on each side.
_MIN_ROWS = 30
_MIN_ROWS_PER_FEATURE = 3

# (Networks, training rounds) of each of two pilot fits, one on logarithms and one without. The
# search goes on only if a pilot beats the process, so a smooth or noisy output costs little.
_PILOT = (4, 6)
# (Networks, training rounds) of each stage. The best networks of a stage go on to the next.
_STAGES = ((16, 10), (8, 10), (5, 10))
# The prediction is the median of the best three networks, which one poor network cannot spoil.
# The median of all five is less accurate, so the other two only widen the error.
MEDIAN_OF = 3
# The margin by which the second-best network's log evidence must beat the process's: a Bayes
# factor of 20,000. Laplace's approximation is rough, and the best of many starts is partly luck.
_MIN_EVIDENCE_GAIN = 10.0
# A refit is annealed from at least this noise variance. That lets the networks forget a fold's
# rows, or find further kinks in a long table.
_REFIT_NOISE = 1e-2
_REFIT_ROUNDS = 6
_LONG_ROUNDS = 20
BYTES_PER_ROW = 2**16  # Room for a few copies of the Jacobians of five networks.


class Found(NamedTuple):
    """The result of a search. If `is_better` is false, the other fields mean nothing.

    Attributes:
        is_better: Whether the evidence favours the networks over the process.
        ensemble: The median of the best networks. Its `limits` are not set yet.
        stacked: The networks fitted to all the rows, and then those without each fold.
    """

    is_better: Bool[Any, ""]
    ensemble: Ensemble
    stacked: Networks

    def networks(self, fold: Any = 0) -> Networks:
        return Networks(*(part[fold] for part in self.stacked))

    def leading(self, fold: Any = 0) -> Networks:
        """The best `MEDIAN_OF` networks, whose median is the prediction."""
        return Networks(*(part[fold, :MEDIAN_OF] for part in self.stacked))


def _is_worth_a_search(process: Fit, encoding: Encoding) -> Bool[Any, ""]:
    """Whether there are enough rows, and the process is not almost exact already."""
    features = min(len(encoding.columns), _MAX_FEATURES)
    least_rows = max(_MIN_ROWS, _MIN_ROWS_PER_FEATURE * features)
    return (process.data.starts_cluster.sum() >= least_rows) & ~process.is_exact


def search(process: Fit, hyper: Hyperparameters, encoding: Encoding) -> Found | None:
    """Fit networks, and say whether the evidence prefers them to the process.

    Evidence is compared on the rows that the process's `hyper` was learnt from. With NumPy arrays a
    hopeless search returns None early. A JAX program cannot, and trains for zero rounds instead.
    """
    data = process.data
    xp = namespace_of(data.y)
    wanted = _is_worth_a_search(process, encoding)
    if not is_jax(data) and not wanted:
        return None
    head = data.head(LEARNING_ROWS)
    by_importance = xp.argsort(-process.importance[encoding.columns], stable=True)
    encoding = Encoding(*(xp.asarray(part)[by_importance[:_MAX_FEATURES]] for part in encoding))
    to_beat = _log_evidence(hyper, head)

    def pilot(takes_logs: Any) -> tuple[Any, Ensemble]:
        ensemble = _unfitted(data, encoding, takes_logs)
        rows = rows_of(ensemble, head)
        networks = Networks.started(_PILOT[0], rows).trained(rows, wanted * _PILOT[1])
        return networks.best(rows, 1)[1][0] + _log_jacobian(ensemble.output, head), ensemble

    evidence, ensembles = map_items(pilot, xp.asarray([False, True]), BYTES_PER_ROW * len(head.y))
    ensemble = jax.tree.map(lambda part: part[evidence.argmax()], ensembles)
    wanted = wanted & (evidence.max() > to_beat)
    if not is_jax(data) and not wanted:
        return None

    rows = rows_of(ensemble, head)
    networks = Networks.started(_STAGES[0][0], rows)
    for (_, rounds), (survivors, _) in zip(_STAGES, [*_STAGES[1:], _STAGES[-1]], strict=True):
        networks, evidence = networks.trained(rows, wanted * rounds).best(rows, survivors)
    gain = evidence[1] + _log_jacobian(ensemble.output, head) - to_beat
    wanted = wanted & (gain > _MIN_EVIDENCE_GAIN)
    if not is_jax(data) and not wanted:
        return None

    data = data.head(FITTED_ROWS)
    rows = rows_of(ensemble, data)
    is_long = len(data.y) > LEARNING_ROWS
    if is_long:
        networks = networks.with_noise(_REFIT_NOISE).trained(rows, wanted * _LONG_ROUNDS)
        networks = networks.best(rows, len(networks.noise))[0]
    folds, count = folds_of(data)

    def without(fold: Any) -> Networks:
        if is_long:  # Leaving out a fifth of a long table moves the weights little.
            return networks.trained(rows.only(folds != fold), 1 * wanted)
        start = networks.with_noise(_REFIT_NOISE)
        return start.trained(rows.only(folds != fold), wanted * _REFIT_ROUNDS)

    others = map_items(without, xp.arange(1, 1 + count), BYTES_PER_ROW * len(data.y))
    stacked = jax.tree.map(lambda a, b: xp.concatenate([a[None], b]), networks, others)
    return Found(wanted, ensemble._replace(weights=networks.weights[:MEDIAN_OF]), stacked)


def encoding_of(levels: list[Any]) -> Encoding:
    """The encoding, given the levels of each categorical column and None for each numeric one."""
    features = [
        (column, of_column is not None, float(level))
        for column, of_column in enumerate(levels)
        for level in ([0] if of_column is None else of_column)
    ]
    return Encoding(*map(np.array, zip(*features, strict=True)))


def rows_of(ensemble: Ensemble, data: TrainingData) -> Rows:
    return Rows(ensemble.features(data.x), ensemble.output.apply(data.y), data.used)


def _unfitted(data: TrainingData, encoding: Encoding, takes_logs: Any) -> Ensemble:
    """An ensemble with no weights yet, whose warpings standardise the columns.

    With `takes_logs`, columns of one sign are taken as logarithms. Products and ratios then become
    sums, whose kinks lie along planes.
    """
    xp = namespace_of(data.y)
    table = xp.column_stack([encoding.apply(data.x), data.y])
    table = xp.where(data.used[:, None], table, table[0])
    low = table.min(axis=0)
    high = table.max(axis=0)
    width = xp.where(high > low, high - low, 1.0)
    is_negative = high < 0
    edge = xp.where(is_negative, high, low)
    offset = xp.where(takes_logs & (is_negative | (low > 0)), xp.abs(edge) / width, STRAIGHT)
    scale = xp.where(is_negative, -width, width)
    warping = Warping(edge, scale, xp.minimum(offset, STRAIGHT), 0 * low, 0 * low + 1)
    # Extend each logarithm beyond the rows, two thirds of the way to zero.
    warping = warping.with_edge_moved(xp.where(offset < STRAIGHT, 2 / 3, 0))
    warping = warping.standardised(table, data.used)
    unused = xp.zeros(0)
    return Ensemble(encoding, warping.columns(slice(-1)), warping.columns(-1), unused, xp.zeros(2))


def _log_jacobian(output: Warping, data: TrainingData) -> Float[Any, ""]:
    xp = namespace_of(data.y)
    return data.used @ xp.log(xp.abs(output.slope(data.y)))


def _log_evidence(hyper: Hyperparameters, data: TrainingData) -> Float[Any, ""]:
    """The process's log marginal likelihood of the outputs, at its best signal variance."""
    xp = namespace_of(data.y)
    is_used = data.used[:, None] & data.used
    covariance = xp.where(is_used, covariance_of(hyper, data), np.eye(len(data.y)))
    warped = hyper.output.apply(data.y) * data.used
    count = data.used.sum()
    signal = warped @ xp.linalg.solve(covariance, warped) / count
    misfit = count * (1 + xp.log(2 * np.pi * signal)) + xp.linalg.slogdet(covariance)[1]
    return _log_jacobian(hyper.output, data) - misfit / 2
