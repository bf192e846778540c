"""Total effects and Shapley shares from further runs of the model itself."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._analysis.by_surrogate import put_shares, put_totals
from crejax._designs.sampling import generator
from crejax._distributions.inputs import Inputs, joint_of
from crejax._inference.bounds import quantile_for
from crejax._methods.conditional import Run, cre_left, steepest_direction
from crejax._methods.runs.total_effects import total_effects
from crejax._methods.shapley import MOST_ENUMERATED, shapley_weights
from crejax._records.analysis import OutputRecord, finite

Factors = Mapping[str, tuple[int, ...]]

BATCHES = 8  # independent ones, whose spread gives the intervals
RUNS_A_SAMPLE = 64  # for Shapley shares
_RESOLUTION = 5e-4  # what the batches have in common, such as their reach into the tails
_FEWEST_RUNS = 256  # for one set in one batch


def add_totals(
    outputs: Sequence[OutputRecord],
    run: Run,
    inputs: Inputs,
    groups: Factors,
    samples: int,
    key: PRNGKeyArray,
    level: float,
) -> None:
    """Of each input, and of the `groups` too."""
    names = list(inputs)
    if joint_of(inputs).correlation is None and not groups:
        effects = total_effects(run, inputs, samples, key=key)
        value, stderr, sobol = (
            np.transpose([getattr(one, field) for one in effects.values()])
            for field in ("cre", "stderr", "sobol")
        )
        margin = quantile_for(level, 30) * stderr
        for output, of_variance in zip(outputs, sobol, strict=True):
            totals = dict(zip(names, map(finite, of_variance), strict=True))
            output["measures"] = {**output.get("measures", {}), "sobol_total": totals}
    else:
        factors = {name: (j,) for j, name in enumerate(names)} | dict(groups)
        others = [tuple(j for j in range(len(names)) if j not in one) for one in factors.values()]
        closed = _Closed(run, inputs, generator(key))
        batches = [1 - closed(others, samples // BATCHES) for _ in range(BATCHES)]
        names, (value, margin) = list(factors), _mean_and_margin(batches, level)
    for output, one, reach in zip(outputs, value, margin, strict=True):
        put_totals(output, names, one, one - reach, one + reach)


def add_shares(
    outputs: Sequence[OutputRecord],
    run: Run,
    inputs: Inputs,
    factors: Factors,
    samples: int,
    key: PRNGKeyArray,
    level: float,
    show: Callable[[float], None],
) -> int | None:
    """Gives the number of orders that were sampled, or None if all were taken."""
    rng, count, batches = generator(key), len(factors), []
    closed, runs = _Closed(run, inputs, rng), RUNS_A_SAMPLE * samples // BATCHES
    orders = 2 * int(np.clip(runs / (2 * count * 2048), 1, 16))
    for done in range(BATCHES):
        sets, weights = shapley_weights(list(factors.values()), orders, rng)
        batches.append(closed(sets, runs // len(sets)) @ weights)
        show((done + 1) / BATCHES)
    for output, value, margin in zip(outputs, *_mean_and_margin(batches, level), strict=True):
        put_shares(output, list(factors), value, value - margin, value + margin)
    return None if count <= MOST_ENUMERATED else orders * BATCHES


class _Closed:
    """Closed indices of sets of inputs, from new points at every call."""

    def __init__(self, run: Run, inputs: Inputs, rng: np.random.Generator) -> None:
        self._run, self._law, self._rng = run, joint_of(inputs), rng
        self._direction = steepest_direction(run, self._law, rng)

    def __call__(self, sets: Sequence[tuple[int, ...]], runs: int) -> Float64[np.ndarray, "k sets"]:
        def left(known: tuple[int, ...], runs: int) -> np.ndarray:
            return cre_left(self._run, self._law, known, self._direction, runs, self._rng)

        runs = max(runs, _FEWEST_RUNS)
        whole = left((), min(runs * len(sets) // 4 + runs, 2**16))
        with np.errstate(invalid="ignore", divide="ignore"):
            return 1 - np.transpose([left(one, runs) for one in sets]) / whole[:, None]


def _mean_and_margin(batches: Sequence[np.ndarray], level: float) -> tuple[np.ndarray, np.ndarray]:
    stderr = np.std(batches, axis=0, ddof=1) / len(batches) ** 0.5
    return np.mean(batches, axis=0), quantile_for(level, len(batches) - 1) * stderr + _RESOLUTION
