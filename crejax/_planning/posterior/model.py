"""The outputs of a model as the runs so far predict them, for any value of the errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64
from scipy.special import ndtr

from crejax._dataset.dataset import Dataset, column_of
from crejax._fitting.warping import Warping
from crejax._planning.posterior.latent import Latent, Points, Values
from crejax._planning.posterior.regions import jump_labels, region_of
from crejax._running.limits import Limit
from crejax._surrogate.process_fit import ProcessFit

Outputs = Float64[np.ndarray, "n outputs"]
# From outputs to what matters about each run, such as which limits it breaks.
Score = Callable[[Outputs], Float64[np.ndarray, "n scores"]]
ColumnLabels = Sequence[Sequence[str] | None]

# Leave-one-out errors do not show that the hyperparameters were fitted to the same runs. Their
# variance is raised by this many times the inputs over the runs. benchmarks/choosing.py checks it.
_OVERFITTING = 8.0
_MAX_WARPED = 12.0  # In standard deviations. Undoing a logarithm further out could overflow.
_SMOOTH_R2 = 0.9995  # A fit this close has no jump to look for.
_JUMP_GAIN = 10.0  # The factor by which a jump must lower the held-out squared error.
_MIN_JUMP_LOG_ODDS = -2.0  # One or two runs beyond a jump cannot yet show that they form a region.
_MAX_RUNS_FOR_JUMP = 400  # The search for one takes the fourth power of the runs at worst.
_MAX_EDGE_SCORE = 8.0  # Further from an edge, a normal tail would underflow.
_ANCHORS = 96  # The points at which a draw is exact. About as many as there are runs.
# The standardised errors at which a run's outcome is tried, with a normal's weights.
_ERROR_LEVELS = np.arange(-3.75, 4, 0.5)
_ERROR_WEIGHTS = np.exp(-(_ERROR_LEVELS**2) / 2) / np.exp(-(_ERROR_LEVELS**2) / 2).sum()


class Training(NamedTuple):
    """The runs of one output, with NaN for those that failed."""

    x: Points
    y: Values


class OutputFit(NamedTuple):
    """One output. If it jumps, the side of the jump is a further input of `warped`.

    Attributes:
        warped: The process, on the scale of `warping`.
        warping: From the output to that scale.
        r2: The share of the output's variance that is explained on held-out runs.
        spread: The standard deviation of the output in the runs, apart from its jump.
        jump: Above zero on the far side of the output's jump, if it has one.
    """

    warped: Latent
    warping: Warping
    r2: float
    spread: float
    jump: Latent | None = None

    def unwarped(self, warped: Values) -> Values:
        return self.warping.undo(np.clip(warped, -_MAX_WARPED, _MAX_WARPED))


class RunsPosterior:
    """A Gaussian process for each output, and a classifier for each jump and for failed runs.

    Attributes:
        names: Of the outputs.
        fits: One for each output.
        failure: Above zero where runs fail. None if none has, or if they seem to fail by chance.
        is_edge: Which processes are classifiers. Each process has an error of its own.
    """

    def __init__(self, training: Mapping[str, Training], labels: ColumnLabels) -> None:
        self.training = training
        self.names = list(training)
        self.fits = [
            _output_fit(x[np.isfinite(y)], y[np.isfinite(y)], labels) for x, y in training.values()
        ]
        self.failure = None
        x = training[self.names[0]].x
        failed = np.any([np.isnan(y) for _, y in training.values() if len(y) == len(x)], axis=0)
        if failed.any():
            region = region_of(x, failed, _is_category(labels))
            self.failure = region.edge if region.log_odds > 0 else None
        is_edge = []
        for fit in self.fits:
            is_edge += [False] if fit.jump is None else [True, False]
        self.is_edge = np.array(is_edge + [True] * (self.failure is not None))


class Prediction:
    """The posterior at fixed points.

    Attributes:
        latents: Each process, with the points as it takes them. The errors have this order.
    """

    def __init__(self, posterior: RunsPosterior, x: Points) -> None:
        self.latents: list[tuple[Latent, Points]] = []
        self._posterior = posterior
        self._moments: list[tuple[Values, Values]] = []
        for fit in posterior.fits:
            if fit.jump is None:
                self._add(fit.warped, x)
                continue
            is_beyond = self._add(fit.jump, x) > 0
            self.latents.append((fit.warped, np.column_stack([x, is_beyond])))
            for side in (0.0, 1.0):
                self._moments.append(fit.warped.moments(np.insert(x, x.shape[1], side, axis=1)))
        if posterior.failure is not None:
            self._add(posterior.failure, x)

    def outputs(
        self, errors: Float64[np.ndarray, "latents *n"], limits: Mapping[str, Limit] | None = None
    ) -> Outputs:
        """The outputs if the processes have these standardised errors. NaN is a failed run.

        With `limits`, every edge is bridged by a slope that meets the limit at the edge itself.
        The same points fail as before, and a search has a gradient to follow.
        """
        posterior = self._posterior
        limits = limits or {}
        moments = iter(self._moments)
        remaining = iter(errors)

        def realised(error: Values) -> Values:
            mean, std = next(moments)
            return mean + std * error

        columns = []
        for name, fit in zip(posterior.names, posterior.fits, strict=True):
            if fit.jump is None:
                columns.append(fit.unwarped(realised(next(remaining))))
                continue
            edge = realised(next(remaining))
            error = next(remaining)
            near = fit.unwarped(realised(error))
            far = fit.unwarped(realised(error))
            if name in limits:
                rise = fit.spread * edge / fit.jump.spread * np.sign(far - near)
                bridge = _nearest_end(limits[name], (near + far) / 2) + rise
                columns.append(np.clip(bridge, np.minimum(near, far), np.maximum(near, far)))
            else:
                columns.append(np.where(edge > 0, far, near))
        y = np.column_stack(columns)
        if posterior.failure is None:
            return y
        edge = realised(next(remaining))
        if not limits:
            y[edge > 0] = np.nan
            return y
        name, limit = next(iter(limits.items()))
        i = posterior.names.index(name)
        rise = posterior.fits[i].spread * edge / posterior.failure.spread
        end = _nearest_end(limit, y[:, i])
        outwards = np.where(end == limit.high, 1, -1)
        y[:, i] = end + outwards * np.maximum(outwards * (y[:, i] - end), rise)
        return y

    def doubts(self, score: Score, factor: float = 1.0) -> Float64[np.ndarray, "latents n"]:
        """The mean squared change in each point's score from `factor` times each error."""
        axes = np.eye(len(self.latents))
        expected = score(self.outputs(0 * axes[0]))
        doubts = np.zeros((len(axes), len(expected)))
        for doubt, axis in zip(doubts, axes, strict=True):
            for level, weight in zip(_ERROR_LEVELS, _ERROR_WEIGHTS, strict=True):
                change = score(self.outputs(factor * level * axis)) - expected
                doubt += weight * np.nansum(change**2, axis=1)
        return doubts

    def efficiencies(self) -> Float64[np.ndarray, "latents n"]:
        """The share of each process's variance at a point that a run there would remove.

        A classifier learns only the sign, which says little where it is as good as known.
        """
        efficiencies = np.ones((len(self.latents), len(self.latents[0][1])))
        for i in np.flatnonzero(self._posterior.is_edge):
            edge, x = self.latents[i]
            z = np.clip(np.divide(*edge.moments(x)), -_MAX_EDGE_SCORE, _MAX_EDGE_SCORE)
            efficiencies[i] = np.exp(-(z**2)) / (2 * np.pi * ndtr(z) * ndtr(-z))
        return efficiencies

    def draws(
        self, weights: Values, score: Score, count: int, rng: np.random.Generator
    ) -> Iterator[Outputs]:
        """The outputs of `count` models that agree with the runs, for a weighted sum of scores."""
        errors = []
        for (latent, x), doubt in zip(self.latents, self.doubts(score), strict=True):
            anchors = x[weighted_choice(weights * doubt, _ANCHORS, rng)]
            errors.append(latent.joint_scores(x, anchors, count, rng))
        return map(self.outputs, np.stack(errors, axis=1))

    def _add(self, latent: Latent, x: Points) -> Values:
        self.latents.append((latent, x))
        self._moments.append(latent.moments(x))
        return self._moments[-1][0]


def weighted_choice(weights: Values, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` positions without replacement. Those with no weight come last."""
    keys = np.log(weights + 1e-300) + rng.gumbel(size=len(weights))
    return np.argsort(-keys)[:count]


def _nearest_end(limit: Limit, y: Values) -> Values:
    ends = np.array([end for end in limit if end is not None])
    return ends[np.abs(y[:, None] - ends).argmin(axis=1)]


def _output_fit(x: Points, y: Values, labels: ColumnLabels) -> OutputFit:
    if np.ptp(y) == 0:
        # Any process will do, under a warping that takes all its values to the constant.
        some = _process_fit(x, np.arange(len(y), dtype=float), labels)[0]
        return OutputFit(some.warped, Warping(y[0], 0.0, 1.0, 0.0, 1.0, form="linear"), 1.0, 1.0)
    fit, errors = _process_fit(x, y, labels)
    if fit.r2 > _SMOOTH_R2 or len(y) > _MAX_RUNS_FOR_JUMP:
        return fit
    is_beyond = jump_labels(x, y, _is_category(labels))
    if is_beyond is None:
        return fit
    region = region_of(x, is_beyond, _is_category(labels))
    if region.log_odds <= _MIN_JUMP_LOG_ODDS:
        return fit
    sided_labels = [*labels, ("near", "far")]
    two_sided, new_errors = _process_fit(np.column_stack([x, is_beyond]), y, sided_labels)
    # A lone run beyond the jump cannot be predicted from the others, so only the near side counts.
    near = ~is_beyond
    if _JUMP_GAIN * np.sum(new_errors[near] ** 2) >= np.sum(errors[near] ** 2):
        return fit
    return two_sided._replace(jump=region.edge, spread=float(y[near].std()) or fit.spread)


def _process_fit(x: Points, y: Values, labels: ColumnLabels) -> tuple[OutputFit, Values]:
    """The fit, and each run's held-out error in standard deviations."""
    inputs = {str(i): column_of(values, labels[i]) for i, values in enumerate(x.T)}
    dataset = Dataset(inputs, {}, np.ones(len(y), bool), {})
    process = ProcessFit(dataset, y, cross_validate=False)
    fit = process.fit
    hyper = fit.mean.hyperparameters
    rows = fit.mean.rows
    noise = float(hyper.noise + hyper.cluster_noise)
    warped = Latent(hyper, rows, fit.covariance, fit.warped[: len(rows)], noise)
    calibration = float(np.mean(warped.held_out_scores() ** 2))
    inflation = 1 + _OVERFITTING * x.shape[1] / len(y)
    warped.signal = calibration * inflation
    warped.noise /= inflation  # The noise is no more uncertain for that.
    errors = np.zeros(len(y))
    errors[process.rows] = (y[process.rows] - process.mean.undo(process.held_out)) / y.std()
    return OutputFit(warped, hyper.output, process.r2, float(y.std())), errors


def _is_category(labels: ColumnLabels) -> np.ndarray:
    return np.array([column is not None for column in labels])
