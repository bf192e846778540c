"""Fitted outputs as one random function. Its posterior draws are called possible models."""

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float64
from scipy.special import ndtr

from crejax._fitting.regression import Errors, Points, Posterior, Values, weighted_choice
from crejax._integration.marginals import EstimatedMarginal
from crejax._running.limits import Limit
from crejax._surrogate.column import ColumnFit, RunModel
from crejax._surrogate.model import FittedModel
from crejax._surrogate.outputs import FittedOutputs, Outputs

# A function from the outputs to what matters about each run, such as which limits it breaks.
Score = Callable[[Outputs], Float64[np.ndarray, "n scores"]]
# The limits by the position of their output.
Limits = Mapping[int, Limit]

_ANCHORS = 96  # A draw is exact at this many points, about as many as there are runs.
# The quadrature rule for averaging a run's outcome over a standard normal error.
_ERROR_LEVELS = np.arange(-3.75, 4, 0.5)
_ERROR_WEIGHTS = np.exp(-(_ERROR_LEVELS**2) / 2) / np.exp(-(_ERROR_LEVELS**2) / 2).sum()
# The normal scores at which the noise's quantiles are tabulated. None beyond them is ever drawn.
_NOISE_SCORES = np.linspace(-9, 9, 361)
# An edge's error is cut off at this many standard deviations. A classifier's normal approximation
# has tails that reach into regions which the runs have long shown to be safe.
_MAX_EDGE_SCORE = 1.5
_STEP = 1e-6  # The step of finite differences, on a scale whose spread is about 1.


class _Column:
    """A fitted column, with its noise as a function of a normal score."""

    def __init__(self, fit: ColumnFit) -> None:
        self.errors = fit.errors
        self.model = fit.run_model
        self.noise = _noise_quantiles(self.errors.noise)
        self.std = float(fit.actual.std())
        self.edge_std = 1.0
        if self.model.edge is not None:
            edge = self.model.edge.mean.warped(fit.fit.data.x)
            self.edge_std = float(edge.std())
            self.std = float(fit.fit.data.y[edge <= 0].std()) or self.std


class _Failure(NamedTuple):
    """Runs fail where `edge` plus `noise` times a normal score is above zero."""

    edge: Posterior
    edge_std: float
    noise: float
    outputs: list[int]


class _Sizes(NamedTuple):
    """The factors by which a column's true error and noise exceed their estimates.

    The logarithm of the noise's size also rises by `trend` for each unit of the warped mean. The
    trend is uncertain because additive noise is hard to tell from multiplicative noise.
    """

    error: float = 1.0
    noise: float = 1.0
    trend: float = 0.0

    @classmethod
    def drawn(cls, errors: Errors | None, rng: np.random.Generator) -> "_Sizes":
        """A random draw of the factors. An edge has no `errors`, so its factors are fixed."""
        if errors is None:
            return cls()
        freedoms = np.array([errors.error_freedom, errors.noise_freedom])
        error, noise = np.sqrt(freedoms / rng.chisquare(freedoms))
        return cls(error, noise, rng.normal() / np.sqrt(2 * errors.noise_freedom))


class PossibleModels:
    """The posterior of several outputs, each given as its fitted model and its name.

    A run depends on the inputs and on `dimensions` normal scores. Each score stands for the noise
    and the error of one fitted column or edge, or for what a basis leaves out.
    """

    def __init__(self, outputs: Sequence[tuple[FittedModel, str]]) -> None:
        self.constants = np.array([model.y(name)[0] for model, name in outputs])
        self.stds = np.array([model.y(name).std() or 1.0 for model, name in outputs])
        # For each fit, the positions of its outputs here and in the fit.
        self.fits: dict[FittedOutputs, dict[int, int]] = {}
        failures: dict[bytes, _Failure] = {}
        for i, (model, name) in enumerate(outputs):
            if (fit := model.fit_of(name)) is not None:
                self.fits.setdefault(fit, {})[i] = fit.names.index(name)
            if (region := model.failure) is not None:
                # Outputs that failed in the same runs share their region.
                key = region.inducing.points.tobytes() + region.site_shift.tobytes()
                if key not in failures:
                    edge = region.posterior()
                    edge_std = float(edge.mean.warped(region.inducing.points).std())
                    failures[key] = _Failure(edge, edge_std, region.noise, [])
                failures[key].outputs.append(i)
        self.failures = list(failures.values())
        self.columns = [_Column(column) for fit in self.fits for column in fit.columns]
        rests = sum(bool(fit.rest.any()) for fit in self.fits)
        jumps = sum(column.model.edge is not None for column in self.columns)
        self.dimensions = len(self.columns) + jumps + rests + len(self.failures)


class Latent(NamedTuple):
    """One uncertain function at fixed points. Both sides of a jump share a `source` of error.

    Attributes:
        noise: The noise of the run at each point.
        noise_std: The noise's standard deviation.
        scores: The normal score at each point, which `of_run` uses for the error.
    """

    posterior: Posterior
    x: Points
    mean: Values
    std: Values
    source: int
    is_edge: bool
    noise: Values
    noise_std: Values | float
    scores: Values

    def of_run(self) -> Values:
        """The value of a run, with the noise widened to include the variance of the error."""
        widening = np.hypot(self.std, self.noise_std) - self.noise_std
        return self.mean + self.noise + widening * self.scores

    def given(self, error: Values | float, sizes: _Sizes) -> Values:
        """The values for a given standardised error, with the error and the noise rescaled."""
        noise = self.noise * np.exp(sizes.trend * self.mean) if sizes.trend else self.noise
        return self.mean + sizes.noise * noise + sizes.error * self.std * error


class Prediction:
    """The possible models at fixed points, each of which comes with its normal `scores`.

    If only some outputs are `needed`, the other outputs are not evaluated and hold no useful
    values.

    Attributes:
        sources: For each independent error, its latent function on the likelier side of any jump.
    """

    def __init__(
        self,
        models: PossibleModels,
        x: Points,
        scores: Float64[np.ndarray, "n dimensions"],
        needed: Set[int] | None = None,
    ) -> None:
        self._models = models
        self._x = x
        self._latents: list[Latent] = []
        self._sized: dict[int, tuple[RunModel, Values]] = {}
        self._errors: list[Errors | None] = []
        self.sources: list[Latent] = []
        remaining = iter(scores.T)
        columns = iter(models.columns)
        for fit, positions in models.fits.items():
            is_needed = needed is None or not needed.isdisjoint(positions)
            for _ in fit.columns:
                self._add_column(next(columns), remaining, is_needed)
        self._rest_scores = {fit: next(remaining) for fit in models.fits if fit.rest.any()}
        for failure in models.failures:
            self._add_edge(failure.edge, next(remaining), failure.noise)

    def outputs(self, limits: Limits) -> Outputs:
        """A run at each point, with NaN if it fails.

        With `limits`, each step at an edge is replaced by a ramp that crosses the limit there.
        The same points fail as before, and a search has a gradient to follow.
        """
        return self._combined([latent.of_run() for latent in self._latents], limits)

    def gradients(self, limits: Limits, cotangent: Outputs) -> Iterator[tuple[Outputs, Points]]:
        """The two factors of the chain rule, for each latent function.

        The first is `cotangent` times the outputs' derivatives by the latent function. The second
        is that function's gradient by the inputs.
        """
        values = [latent.of_run() for latent in self._latents]
        y = self._combined(values, limits)
        for i, latent in enumerate(self._latents):
            if latent.is_edge and not limits:
                continue
            step = _STEP * (np.abs(latent.mean).mean() if latent.is_edge else 1)
            rise = self._combined([*values[:i], values[i] + step, *values[i + 1 :]], limits) - y
            rise *= cotangent
            rise[np.isnan(rise)] = 0
            yield rise / step, self._gradient(i, np.asarray(rise.any(axis=1)))

    def acquisition_values(self, score: Score, factor: float = 1.0) -> Float64[np.ndarray, "s n"]:
        """The mean squared change in each point's score from `factor` times each error."""
        axes = np.eye(len(self.sources))
        expected = score(self._given(np.zeros(len(axes))))
        values = np.zeros((len(axes), len(expected)))
        for value, axis in zip(values, axes, strict=True):
            for level, weight in zip(_ERROR_LEVELS, _ERROR_WEIGHTS, strict=True):
                change = score(self._given(factor * level * axis)) - expected
                value += weight * np.nansum(change**2, axis=1)
        return values

    def draws(
        self, weights: Values, score: Score | None, count: int, rng: np.random.Generator
    ) -> Iterator[Outputs]:
        """The outputs of `count` posterior draws.

        The draws are most accurate at the points that matter to the weighted sum of `score`.
        Without a score, those are the points with the largest weighted variance.
        """
        needs = [source.std**2 for source in self.sources]
        if score is not None:
            needs = self.acquisition_values(score)
        errors = []
        for source, need in zip(self.sources, needs, strict=True):
            anchors = source.x[weighted_choice(weights * need, _ANCHORS, rng)]
            errors.append(source.posterior.draws(source.x, anchors, count, rng))
        for i in range(count):
            sizes = [_Sizes.drawn(each, rng) for each in self._errors]
            y = self._given([error[i] for error in errors], sizes)
            # What a basis leaves out may be a systematic error.
            yield y + self._rests * rng.standard_normal() if self._rest_scores else y

    @cached_property
    def _rests(self) -> Float64[np.ndarray, " outputs"]:
        rests = np.zeros(len(self._models.constants))
        for fit, positions in self._models.fits.items():
            rests[list(positions)] = fit.rest[list(positions.values())]
        return rests

    def _add_edge(self, edge: Posterior, scores: Values, blur: float = 0.0) -> Latent:
        of_error = np.clip(scores, -_MAX_EDGE_SCORE, _MAX_EDGE_SCORE)
        shared = len(self.sources), True, blur * scores, blur, of_error
        latent = Latent(edge, self._x, *edge.moments(self._x), *shared)
        self._latents.append(latent)
        self.sources.append(latent)
        self._errors.append(None)
        return latent

    def _add_column(self, column: _Column, remaining: Iterator[Values], is_needed: bool) -> None:
        model = column.model
        is_far = (
            None if model.edge is None else self._add_edge(model.edge, next(remaining)).mean > 0
        )
        scores = next(remaining)
        root = None if model.root_size is None else model.root_size.warped(self._x)
        size = 1.0 if root is None else model.noise_size(root)
        noise = size * np.interp(scores, _NOISE_SCORES, column.noise)
        shared = len(self.sources), False, noise, size * model.noise_std, scores
        sides = []
        for x in model.sides(self._x):
            if root is not None:
                self._sized[len(self._latents)] = model, root
            mean, std = model.posterior.moments(x) if is_needed else np.zeros((2, len(x)))
            sides.append(Latent(model.posterior, x, mean, std, *shared))
            self._latents.append(sides[-1])
        likelier = sides[0]
        if is_far is not None:
            x = np.where(is_far[:, None], sides[1].x, likelier.x)
            likelier = likelier._replace(x=x, std=np.where(is_far, sides[1].std, likelier.std))
        self.sources.append(likelier)
        self._errors.append(column.errors)

    def _gradient(self, i: int, is_needed: Bool[np.ndarray, " n"]) -> Points:
        """The gradient of latent function `i`'s `of_run`.

        The posterior's part is computed only where it `is_needed`, such as near a limit.
        """
        latent = self._latents[i]
        total_std = np.hypot(latent.std, latent.noise_std)
        gradient = np.zeros(self._x.shape)
        if is_needed.any():
            std_weights = (latent.scores * latent.std / total_std)[is_needed]
            needed = latent.posterior.gradient(latent.x[is_needed], std_weights)
            gradient[is_needed] = needed[:, : self._x.shape[1]]
        if i not in self._sized:
            return gradient
        model, root = self._sized[i]
        assert model.root_size is not None
        by_std = latent.scores * (latent.noise_std / total_std - 1)
        by_log_size = latent.noise + by_std * latent.noise_std
        by_root = np.log(model.noise_size(root + _STEP) / model.noise_size(root)) / _STEP
        return gradient + (by_log_size * by_root)[:, None] * model.root_size.gradient(self._x)

    def _given(self, errors: Sequence | np.ndarray, sizes: Sequence | None = None) -> Outputs:
        """The outputs for one standardised error of each source."""
        sizes = sizes or [_Sizes()] * len(errors)
        values = [each.given(errors[each.source], sizes[each.source]) for each in self._latents]
        return self._combined(values, {})

    def _combined(self, latent_values: Sequence[Values], limits: Limits) -> Outputs:
        models = self._models
        values = iter(latent_values)
        columns = iter(models.columns)
        y = np.empty((len(self._x), len(models.constants)), order="F")
        y[:] = models.constants
        for fit, positions in models.fits.items():
            limit = limits.get(next(iter(positions)))  # Only an output's own fit can jump.
            part = fit.combined([_value(next(columns), values, limit) for _ in fit.columns])
            if fit in self._rest_scores:
                part += (fit.rest[:, None] * self._rest_scores[fit]).T
            y[:, list(positions)] = part[:, list(positions.values())]
        for failure, edge in zip(models.failures, values, strict=True):
            i = next((i for i in failure.outputs if i in limits), None)
            if i is None:
                y[np.flatnonzero(edge > 0)[:, None], failure.outputs] = np.nan
                continue
            rise = models.stds[i] * edge / failure.edge_std
            end = _nearest_end(limits[i], y[:, i])
            outwards = np.where(end == limits[i].high, 1, -1)
            y[:, i] = end + outwards * np.maximum(outwards * (y[:, i] - end), rise)
        return y


def _value(column: _Column, values: Iterator[Values], limit: Limit | None) -> Values:
    """A column in its own unit, from the next values of its latent functions."""
    if column.model.edge is None:
        return column.model.unwarped(next(values))
    edge = next(values)
    near = column.model.unwarped(next(values))
    far = column.model.unwarped(next(values))
    if limit is None:
        return np.where(edge > 0, far, near)
    rise = column.std * edge / column.edge_std * np.sign(far - near)
    bridge = _nearest_end(limit, (near + far) / 2) + rise
    return np.clip(bridge, np.minimum(near, far), np.maximum(near, far))


def _nearest_end(limit: Limit, y: Values) -> Values:
    ends = np.array([end for end in limit if end is not None])
    return ends[np.abs(y[:, None] - ends).argmin(axis=1)]


def _noise_quantiles(sample: Values) -> Values:
    """The noise's quantiles at `_NOISE_SCORES`.

    Rare failures lie beyond the sample, so normal tails are added there.
    """
    marginal = EstimatedMarginal.of(sample, np.ones(len(sample), bool))
    u = ndtr(_NOISE_SCORES)
    is_seen = np.minimum(u, 1 - u) > 0.5 / len(sample)
    seen = np.clip(_NOISE_SCORES, *_NOISE_SCORES[is_seen][[0, -1]])
    return marginal.quantiles(ndtr(seen), seen) + sample.std() * (_NOISE_SCORES - seen)
