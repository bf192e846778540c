"""Models whose indices are known, for the accuracy and coverage benchmarks.

The values of the paper's three cases and of the lognormal product come from quadrature and nested
quasi-Monte Carlo, and are good to 0.001. The others are closed forms.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from crejax import cases

Table = tuple[np.ndarray, np.ndarray]
Sampler = Callable[[np.random.Generator, int], Table]


class ReferenceModel(NamedTuple):
    """A way to sample `n` runs of a model, and the model's true indices."""

    sample: Sampler
    first: Sequence[float]
    closed_pairs: Sequence[float]  # in the order of `np.triu_indices(d, 1)`

    def pairs(self) -> np.ndarray:
        """The pairs' interactions: each closed index less its two first-order indices."""
        return np.array(self.closed_pairs) - list(map(sum, combinations(self.first, 2)))


def _from_paper(name: str) -> Sampler:
    case = getattr(cases, name)

    def sample(rng: np.random.Generator, n: int) -> Table:
        x = np.column_stack([marginal.ppf(rng.random(n)) for marginal in case.inputs.values()])
        return x, case.model(x)

    return sample


def _lognormal_product(rng: np.random.Generator, n: int) -> Table:
    x = rng.normal(size=(n, 4))
    return x, np.exp(x @ [1, 0.7, 0.4, 0])


def _linear_gaussian(*weights: float) -> ReferenceModel:
    """A weighted sum of normals, whose CRE is proportional to its standard deviation."""

    def sample(rng: np.random.Generator, n: int) -> Table:
        x = rng.normal(size=(n, len(weights)))
        return x, x @ weights

    shares = np.square(weights) / np.square(weights).sum()
    closed = 1 - np.sqrt(1 - np.array([*shares, *map(sum, combinations(shares, 2))]))
    return ReferenceModel(sample, closed[: len(weights)].tolist(), closed[len(weights) :].tolist())


def _first_failure(*rates: float) -> ReferenceModel:
    """The minimum of exponential lifetimes. A set's closed index is its share of the rates."""

    def sample(rng: np.random.Generator, n: int) -> Table:
        x = rng.exponential(size=(n, len(rates))) / rates
        return x, x.min(axis=1)

    shares = [rate / sum(rates) for rate in rates]
    return ReferenceModel(sample, shares, list(map(sum, combinations(shares, 2))))


# The models on which the binned estimator and its intervals were designed.
FIVE = {
    "ishigami": ReferenceModel(
        _from_paper("ishigami"), [0.3361, 0.0081, 0.3722], [0.3573, 0.9267, 0.3994]
    ),
    "fault tree": ReferenceModel(
        _from_paper("fault_tree"),
        [0.02, 0.2222, 0.0092, 0.0507, 0.1117, 0.1427, 0.0308],
        [
            *(0.2525, 0.0291, 0.0709, 0.1331, 0.1643, 0.0516),
            *(0.2332, 0.2842, 0.3542, 0.3937, 0.2559),
            *(0.0602, 0.1212, 0.1532, 0.0403),
            *(0.1663, 0.2034, 0.0825, 0.2703, 0.1497, 0.1755),
        ],
    ),
    "bearing": ReferenceModel(
        _from_paper("bearing"),
        [0.3061, 0.2049, 0.0215, 0.0474],
        [0.6406, 0.3377, 0.3781, 0.2322, 0.2667, 0.0699],
    ),
    "linear Gaussian": _linear_gaussian(3, 2, 1, 0),
    "lognormal product": ReferenceModel(
        _lognormal_product,
        [0.453, 0.2091, 0.0665, 0],
        [0.7603, 0.5399, 0.453, 0.2818, 0.2091, 0.0665],
    ),
}
# These played no part in designing the intervals.
HELD_OUT = {
    "first failure": _first_failure(5, 3, 1.5, 0.5),
    "six Gaussians": _linear_gaussian(5, 1, 1, 1, 0.5, 0.2),
}
