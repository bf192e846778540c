"""Models with a limit, whose true risk and least cost are computed without crejax."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats
from scipy.stats import qmc

TARGET = 1e-4
# In six dimensions, 2^13 directions leave an error of several percent, more than an interval.
_DIRECTIONS = 2**18
_SEARCH_DIRECTIONS = 2**12
_RADII = np.linspace(0, 7.2, 19)
_BISECTIONS = 14


class Case(NamedTuple):
    """A run fails if the model's output is above `high` or below `low`."""

    inputs: dict[str, Any]
    model: Callable[[np.ndarray], np.ndarray]
    high: float
    runs: int = 80
    magnitude: float | None = None
    low: float = -np.inf
    target: float = TARGET

    @property
    def limits(self) -> tuple[float | None, ...]:
        return tuple(end if np.isfinite(end) else None for end in (self.low, self.high))

    def risk(self, scale: Any = 1.0, directions: int = _DIRECTIONS) -> float:
        """Directional sampling: each ray's failing stretches are found, and integrated exactly."""
        d = len(self.inputs)
        rays = _rays(d, directions)
        means = np.array([marginal.mean() for marginal in self.inputs.values()])

        def fails(z: np.ndarray) -> np.ndarray:
            pairs = zip(self.inputs.values(), z.T, strict=True)
            x = np.column_stack([_at_scores(marginal, scores) for marginal, scores in pairs])
            with np.errstate(invalid="ignore"):
                y = self.model(means + scale * (x - means))
            return ~((self.low <= y) & (y <= self.high))

        states = np.array([fails(radius * rays) for radius in _RADII])
        step, ray = np.nonzero(states[1:] != states[:-1])
        inner = _RADII[step]
        outer = _RADII[step + 1]
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            is_before = fails(middle[:, None] * rays[ray]) == states[step, ray]
            inner = np.where(is_before, middle, inner)
            outer = np.where(is_before, outer, middle)
        signs = np.where(states[step, ray], -1, 1)
        return float(states[0].mean() + signs @ special.chdtrc(d, outer**2) / len(rays))

    def cost(self, scale: np.ndarray) -> float:
        """Under the default cost curve, 100 ((0.1 / u)^0.2 - 1)."""
        return float(100 * (0.1 / self._uncertainties()) ** 0.2 @ (scale**-0.2 - 1))

    def least_cost(self) -> float:
        """Of a plan that meets the target."""
        d = len(self.inputs)
        prices = 100 * (0.1 / self._uncertainties()) ** 0.2

        def rough_risk(t: np.ndarray) -> float:
            return self.risk(np.exp(-t), _SEARCH_DIRECTIONS) + 1e-300

        def cheapest(start: np.ndarray, target: float) -> np.ndarray:
            return optimize.minimize(
                lambda t: prices @ np.expm1(0.2 * t) / 100,
                start,
                method="SLSQP",
                bounds=[(0, 3)] * d,
                constraints={"type": "ineq", "fun": lambda t: np.log(target / rough_risk(t))},
                options={"eps": 3e-3, "ftol": 1e-4, "maxiter": 25},
            ).x

        # The second search corrects for the error of the few directions, as measured at the first.
        first = cheapest(np.full(d, 0.5), self.target)
        bias = rough_risk(first) / self.risk(np.exp(-first))
        return self.cost(np.exp(-cheapest(first, bias * self.target)))

    def _uncertainties(self) -> np.ndarray:
        """Each input's CRE over its mean."""
        uncertainties = []
        for marginal in self.inputs.values():
            x = np.linspace(marginal.ppf(1e-12), marginal.isf(1e-12), 20_001)
            cre = np.trapezoid(special.entr(marginal.sf(x)), x)
            uncertainties.append(cre / (self.magnitude or abs(marginal.mean())))
        return np.array(uncertainties)


@functools.cache
def _rays(d: int, count: int) -> np.ndarray:
    z = special.ndtri(qmc.Sobol(d, rng=np.random.default_rng(0)).random(count))
    return z / np.linalg.norm(z, axis=1, keepdims=True)


def _at_scores(marginal: Any, z: np.ndarray) -> np.ndarray:
    return np.interp(z, *_quantile_table(marginal))


@functools.cache
def _quantile_table(marginal: Any) -> tuple[np.ndarray, np.ndarray]:
    z = np.linspace(-8, 8, 801)
    return z, np.where(z < 0, marginal.ppf(special.ndtr(z)), marginal.isf(special.ndtr(-z)))


def normals(**moments: tuple[float, float]) -> dict[str, Any]:
    return {name: stats.norm(mean, std) for name, (mean, std) in moments.items()}


def lognormal(mean: float, std: float) -> Any:
    variance = np.log1p((std / mean) ** 2)
    return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))


def four_branches(x: np.ndarray) -> np.ndarray:
    """A series system with two curved and two straight failure regions."""
    along = np.abs(x[:, 0] + x[:, 1]) / np.sqrt(2)
    across = np.abs(x[:, 0] - x[:, 1])
    return np.maximum(along - 3 - across**2 / 10, across - 3 * np.sqrt(2))


def resonance(x: np.ndarray) -> np.ndarray:
    """The amplitude, in mm, of a damped mass that is driven a little below its resonance."""
    stiffness, mass, damping, force = x.T
    squared_ratio = 70**2 * mass / stiffness
    gain = ((1 - squared_ratio) ** 2 + 4 * damping**2 * squared_ratio) ** -0.5
    return 1000 * gain * force / stiffness


def yield_or_buckle(x: np.ndarray) -> np.ndarray:
    """The load on a strut 40 mm wide, over the lower of its two capacities."""
    load, modulus, thickness, strength, length = x.T
    yielding = load / (40 * thickness * strength)
    buckling = load * length**2 * 12 / (9.87 * modulus * 40 * thickness**3)
    return np.maximum(yielding, buckling)


def oscillator(x: np.ndarray) -> np.ndarray:
    """An undamped mass on two springs, after a rectangular pulse."""
    mass, first_spring, second_spring, reach, force, duration = x.T
    stiffness = first_spring + second_spring
    phase = duration * np.sqrt(stiffness / mass)
    return 2 * np.abs(force * np.sin(phase / 2) / stiffness) - 3 * reach


def snap(x: np.ndarray) -> np.ndarray:
    """A plane with a step of 4."""
    return x @ [1, 0.5, 0, 0.3] + 4 * (x @ [0, 0.5, 1, 0] > 17.3)


def heat_sink(x: np.ndarray) -> np.ndarray:
    """A chip's temperature above a finned sink, with skewed and bounded inputs."""
    power, convection, conductivity, thickness, contact, ambient = x.T
    fin = 0.04 * np.sqrt(2 * convection / (conductivity * thickness))
    return ambient + power * (contact + fin / (np.tanh(fin) * convection * 0.05))


CASES = {
    "four branches": Case(normals(a=(0, 1.3), b=(0, 1.3)), four_branches, 0.0, magnitude=1.0),
    "resonance": Case(
        normals(stiffness=(1e4, 900), mass=(1.4, 0.09), damping=(0.05, 0.006), force=(10, 1)),
        resonance,
        6.8389,
    ),
    "yield or buckle": Case(
        normals(
            load=(3e4, 3e3),
            modulus=(2e5, 1e4),
            thickness=(5, 0.25),
            strength=(250, 15),
            length=(120, 2),
        ),
        yield_or_buckle,
        0.78159,
    ),
    "oscillator": Case(
        normals(
            mass=(1, 0.05),
            first_spring=(1, 0.1),
            second_spring=(0.1, 0.01),
            reach=(0.5, 0.05),
            force=(1, 0.15),
            duration=(1, 0.15),
        ),
        oscillator,
        0.0,
    ),
    "heat sink": Case(
        {
            "power": stats.gumbel_r(40, 2.5),
            "convection": lognormal(30, 3),
            "conductivity": stats.norm(180, 12),
            "thickness": stats.uniform(0.8e-3, 0.4e-3),
            "contact": lognormal(0.3, 0.03),
            "ambient": stats.triang(0.5, 20, 12),
        },
        heat_sink,
        88.0,
    ),
    "snap": Case(normals(a=(10, 1), b=(10, 1), c=(10, 1), d=(10, 1)), snap, 20.627, runs=120),
}

# Standard problems of structural reliability, for today's probability of failure.
_OSCILLATOR = CASES["oscillator"]
STANDARD_CASES = {
    "four branches": Case(normals(a=(0, 1), b=(0, 1)), four_branches, 0.0),
    "oscillator": _OSCILLATOR._replace(
        inputs=_OSCILLATOR.inputs | normals(force=(1, 0.2), duration=(1, 0.2))
    ),
    "cantilever": Case(
        normals(load=(1000, 200), depth=(250, 37.5)),
        lambda x: 1.5 * x[:, 0] * 1e-6 * 6000**4 / (26_000 * np.maximum(x[:, 1], 1) ** 3),
        6000 / 325,
    ),
    "axial bar": Case(
        {"strength": lognormal(3e6, 3e5), "load": stats.norm(750, 50)},
        lambda x: x[:, 1] / (np.pi * 1e-4) - x[:, 0],
        0.0,
    ),
}
