"""Test functions from the literature on computer experiments, and their true indices.

The truth comes from a plain nested sample of the function itself, which shares no code with
crejax, and is good to about 0.001.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special, stats

from crejax import cases


class AnalyticModel(NamedTuple):
    """A test function and the distributions of its independent inputs."""

    kind: Literal["smooth", "rough", "paper", "held out"]
    distributions: list[Any]
    # It takes one array for each input, and last a standard normal array for its noise.
    function: Callable[..., np.ndarray]

    @property
    def inputs(self) -> dict[str, Any]:
        return {f"x{i + 1}": marginal for i, marginal in enumerate(self.distributions)}

    def at(self, u: np.ndarray) -> np.ndarray:
        """The inputs at the quantiles `u`. Further columns of `u` are ignored."""
        return np.column_stack(
            [marginal.ppf(u[:, j]) for j, marginal in enumerate(self.distributions)]
        )

    def runs(self, u: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the output at the quantiles `u`."""
        x = self.at(u)
        return x, self.function(*x.T, rng.normal(size=len(x)))

    def table(self, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the output of `n` random runs."""
        rng = np.random.default_rng(seed)
        return self.runs(rng.random((n, len(self.distributions))), rng)


def _uniforms(*ends: float) -> list[Any]:
    """Uniform distributions, from the low and high end of each in turn."""
    return [stats.uniform(low, high - low) for low, high in zip(ends[::2], ends[1::2], strict=True)]


def _borehole(*x: np.ndarray) -> np.ndarray:
    """The flow of water through a borehole. `upper` and `lower` are transmissivities."""
    bore, influence, upper, upper_head, lower, lower_head, length, conductivity, _ = x
    log_ratio = np.log(influence / bore)
    resistance = log_ratio * (1 + upper / lower) + 2 * length * upper / (bore**2 * conductivity)
    return 2 * np.pi * upper * (upper_head - lower_head) / resistance


def _wing(*x: np.ndarray) -> np.ndarray:
    """The weight of a light aircraft's wing."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint, _ = x
    cos_sweep = np.cos(np.pi / 180 * sweep)
    shape = aspect**0.6 * cos_sweep**-0.9 * taper**0.04 * (100 * thickness) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * weight) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def _circuit(*x: np.ndarray) -> np.ndarray:
    """The midpoint voltage of a push-pull circuit, from five resistances and a current gain."""
    upper, lower, feedback, first, second, gain, _ = x
    load = gain * (second + 9)
    share = load / (load + feedback)
    base_voltage = 12 * lower / (upper + lower)
    return share * (base_voltage + 0.74 + 0.74 * feedback / first) + 11.35 * (1 - share)


def _g_function(*x: np.ndarray) -> np.ndarray:
    y = 1.0
    for column, a in zip(x, (0, 1, 4.5, 9, 99, 99), strict=False):
        y = y * (abs(4 * column - 2) + a) / (a + 1)
    return y


def _friedman(*x: np.ndarray) -> np.ndarray:
    """Friedman's function of five inputs, with two inert inputs and noise."""
    return (
        10 * np.sin(np.pi * x[0] * x[1]) + 5 * (2 * x[2] - 1) ** 2 + 10 * x[3] + 5 * x[4] + 2 * x[7]
    )


def _from_paper(name: str) -> AnalyticModel:
    case = getattr(cases, name)
    return AnalyticModel(
        "paper",
        list(case.inputs.values()),
        lambda *x: case.model(np.stack(np.broadcast_arrays(*x[:-1]), -1)),
    )


def _piston(*x: np.ndarray) -> np.ndarray:
    """The cycle time of a piston."""
    mass, area, volume, spring, pressure, ambient, gas, _ = x
    force = pressure * area + 19.62 * mass - spring * volume / area
    heat = pressure * volume * ambient / gas
    gas_volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heat) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * heat / gas_volume**2))


def _duct(*x: np.ndarray) -> np.ndarray:
    """A duct's pressure drop by Swamee and Jain's friction factor, from a solver with 4% noise."""
    flow, diameter, roughness, length, density, fittings, noise = x
    speed = flow / (np.pi / 4 * diameter**2)
    reynolds = speed * diameter * density / 1.8e-5
    friction = (2 * np.log10(roughness / (3700 * diameter) + 5.74 * reynolds**-0.9)) ** -2
    return density / 2 * speed**2 * (fittings + friction * length / diameter) * np.exp(0.04 * noise)


_UNIFORM = stats.uniform()
_BOREHOLE = (0.05, 0.15, 100, 5e4, 63070, 115600, 990, 1110, 63.1, 116, 700, 820, 1120, 1680)
_WING = (150, 200, 220, 300, 6, 10, -10, 10, 16, 45, 0.5, 1, 0.08, 0.18, 2.5, 6, 1700, 2500)
_PISTON = (30, 60, 0.005, 0.02, 0.002, 0.01, 1e3, 5e3, 9e4, 1.1e5, 290, 296, 340, 360)
MODELS = {
    "borehole": AnalyticModel("smooth", _uniforms(*_BOREHOLE, 9855, 12045), _borehole),
    "wing": AnalyticModel("smooth", _uniforms(*_WING, 0.025, 0.08), _wing),
    "circuit": AnalyticModel(
        "smooth", _uniforms(50, 150, 25, 70, 0.5, 3, 1.2, 2.5, 0.25, 1.2, 50, 300), _circuit
    ),
    "g-function": AnalyticModel("rough", [_UNIFORM] * 6, _g_function),
    "first failure": AnalyticModel(
        "rough",
        [stats.expon(0, 1 / rate) for rate in (1, 2, 3, 4)],
        lambda a, b, c, d, _: np.minimum(np.minimum(a, b), np.minimum(c, d)),
    ),
    "switch": AnalyticModel(
        "rough", [_UNIFORM] * 4, lambda a, b, c, *_: np.where(a > 0.6, 3 + 2 * b, c)
    ),
    "noisy Friedman": AnalyticModel("rough", [_UNIFORM] * 7, _friedman),
    **{name.replace("_", " "): _from_paper(name) for name in ("ishigami", "fault_tree", "bearing")},
    # These played no part in the design of the estimator. Their inputs are not all uniform.
    "piston": AnalyticModel(
        "held out",
        [stats.beta(1.5, 1.3, *uniform.args) for uniform in _uniforms(*_PISTON)],
        _piston,
    ),
    "duct": AnalyticModel(
        "held out",
        [
            stats.norm(1, 0.06),
            stats.norm(0.3, 0.005),
            stats.lognorm(0.6, scale=0.15),
            stats.norm(30, 0.3),
            stats.norm(1.2, 0.03),
            stats.uniform(1.5, 1),
        ],
        _duct,
    ),
    "overflow": AnalyticModel(
        "held out",
        [stats.gumbel_r(), stats.triang(0.3), stats.poisson(2), _UNIFORM, _UNIFORM],
        lambda rain, wall, pumps, gauge, _, noise: (
            np.maximum(rain + 2 - 3 * wall - 0.3 * pumps, 0) + 0.4 * gauge * noise
        ),
    ),
}


class Truth(NamedTuple):
    """A model's CRE indices and Sobol indices."""

    first: np.ndarray
    closed_pairs: np.ndarray  # in the order of `combinations`
    total: np.ndarray
    sobol: np.ndarray
    sobol_total: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        return self.closed_pairs - [a + b for a, b in combinations(self.first, 2)]


def cre(y: np.ndarray) -> np.ndarray:
    """The CRE of the empirical distribution along the last axis."""
    survival = np.arange(y.shape[-1] - 1, 0, -1) / y.shape[-1]
    return np.diff(np.sort(y), axis=-1) @ -special.xlogy(survival, survival)


@cache
def truth(name: str, stepped: int = 0, levels: int = 0) -> Truth:
    """The indices of a model, by nested quasi-Monte Carlo.

    With `levels`, the input numbered `stepped` takes only so many evenly spaced quantiles.
    """
    model = MODELS[name]
    d = len(model.distributions)

    def points(count: int) -> np.ndarray:
        u = (np.floor(stats.qmc.Sobol(d + 1, rng=count).random(count) * count) + 0.5) / count
        if levels:
            u[:, stepped] = (np.floor(u[:, stepped] * levels) + 0.5) / levels
        return np.column_stack([model.at(u), special.ndtri(u[:, d])])

    few = points(512)
    many = points(8192)

    def closed(fixed: tuple[int, ...]) -> tuple[float, float]:
        """The closed CRE and Sobol indices of a set. The side with more inputs gets more points."""
        outer, inner = (many, few) if 2 * len(fixed) > d else (few, many)
        x = (outer[:, [j]] if j in fixed else inner[:, j] for j in range(d + 1))
        y = np.broadcast_to(model.function(*x), (len(outer), len(inner)))
        return 1 - cre(y).mean() / cre(y.ravel()), y.mean(axis=1).var() / y.var()

    first, sobol = np.transpose([closed((j,)) for j in range(d)])
    total, sobol_total = 1 - np.transpose([closed(tuple(set(range(d)) - {j})) for j in range(d)])
    pairs = np.array([closed(pair)[0] for pair in combinations(range(d), 2)])
    return Truth(first, pairs, total, sobol, sobol_total)
