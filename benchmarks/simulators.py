"""Test functions from the literature on computer experiments, and their true indices.

The truth comes from a plain nested sample of the function itself, which shares no code with
crejax, and is good to about 0.001.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from crejax import cases


class Simulator(NamedTuple):
    kind: str
    laws: list[Any]
    function: Callable[..., np.ndarray]  # of one array for each input, and a standard normal

    @property
    def inputs(self) -> dict[str, Any]:
        return {f"x{i + 1}": law for i, law in enumerate(self.distributions)}

    def at(self, u: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [law.ppf(one) for law, one in zip(self.distributions, u.T, strict=False)]
        )

    def runs(self, u: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        x = self.at(u)
        return x, self.function(*x.T, rng.normal(size=len(x)))

    def table(self, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng(seed)
        return self.runs(rng.random((n, len(self.distributions))), rng)


def _between(*ends: float) -> list[Any]:
    return [stats.uniform(low, high - low) for low, high in zip(ends[::2], ends[1::2], strict=True)]


def _borehole(*x: np.ndarray) -> np.ndarray:
    bore, reach, upper, head, lower, foot, length, conductivity, _ = x
    spread = np.log(reach / bore)
    resistance = spread * (1 + upper / lower) + 2 * length * upper / (bore**2 * conductivity)
    return 2 * np.pi * upper * (head - foot) / resistance


def _wing(*x: np.ndarray) -> np.ndarray:
    area, fuel, aspect, sweep, pressure, taper, thickness, load, weight, paint, _ = x
    slant = np.cos(np.pi / 180 * sweep)
    shape = aspect**0.6 * slant**-0.9 * taper**0.04 * (100 * thickness) ** -0.3
    duty = fuel**0.0035 * pressure**0.006 * (load * weight) ** 0.49
    return 0.036 * area**0.758 * shape * duty + area * paint


def _circuit(*x: np.ndarray) -> np.ndarray:
    upper, lower, feedback, first, second, gain, _ = x
    load = gain * (second + 9)
    share = load / (load + feedback)
    return share * (12 * lower / (upper + lower) + 0.74 + 0.74 * feedback / first) + 11.35 * (
        1 - share
    )


def _g_function(*x: np.ndarray) -> np.ndarray:
    y = 1.0
    for one, a in zip(x, (0, 1, 4.5, 9, 99, 99), strict=False):
        y = y * (abs(4 * one - 2) + a) / (a + 1)
    return y


def _friedman(*x: np.ndarray) -> np.ndarray:
    return (
        10 * np.sin(np.pi * x[0] * x[1]) + 5 * (2 * x[2] - 1) ** 2 + 10 * x[3] + 5 * x[4] + 2 * x[7]
    )


def _from_paper(name: str) -> Simulator:
    case = getattr(cases, name)
    return Simulator(
        "paper",
        list(case.inputs.values()),
        lambda *x: case.model(np.stack(np.broadcast_arrays(*x[:-1]), -1)),
    )


def _piston(*x: np.ndarray) -> np.ndarray:
    mass, face, volume, spring, pressure, ambient, gas, _ = x
    force, heat = (
        pressure * face + 19.62 * mass - spring * volume / face,
        pressure * volume * ambient / gas,
    )
    filled = face / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heat) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + face**2 * heat / filled**2))


_UNIT = stats.uniform()
_BOREHOLE = (0.05, 0.15, 100, 5e4, 63070, 115600, 990, 1110, 63.1, 116, 700, 820, 1120, 1680)
_WING = (150, 200, 220, 300, 6, 10, -10, 10, 16, 45, 0.5, 1, 0.08, 0.18, 2.5, 6, 1700, 2500)
_PISTON = (30, 60, 0.005, 0.02, 0.002, 0.01, 1e3, 5e3, 9e4, 1.1e5, 290, 296, 340, 360)
SIMULATORS = {
    "borehole": Simulator("smooth", _between(*_BOREHOLE, 9855, 12045), _borehole),
    "wing": Simulator("smooth", _between(*_WING, 0.025, 0.08), _wing),
    "circuit": Simulator(
        "smooth", _between(50, 150, 25, 70, 0.5, 3, 1.2, 2.5, 0.25, 1.2, 50, 300), _circuit
    ),
    "g-function": Simulator("rough", [_UNIT] * 6, _g_function),
    "first failure": Simulator(
        "rough",
        [stats.expon(0, 1 / rate) for rate in (1, 2, 3, 4)],
        lambda a, b, c, d, _: np.minimum(np.minimum(a, b), np.minimum(c, d)),
    ),
    "switch": Simulator("rough", [_UNIT] * 4, lambda a, b, c, *_: np.where(a > 0.6, 3 + 2 * b, c)),
    "noisy Friedman": Simulator("rough", [_UNIT] * 7, _friedman),
    **{name.replace("_", " "): _from_paper(name) for name in ("ishigami", "fault_tree", "bearing")},
    # These played no part in the design of the estimator. Their laws are nearly, but not, uniform.
    "piston": Simulator(
        "held out", [stats.beta(1.5, 1.3, *one.args) for one in _between(*_PISTON)], _piston
    ),
    "overflow": Simulator(
        "held out",
        [stats.gumbel_r(), stats.triang(0.3), stats.poisson(2), _UNIT, _UNIT],
        lambda rain, wall, pumps, gauge, _, e: (
            np.maximum(rain + 2 - 3 * wall - 0.3 * pumps, 0) + 0.4 * gauge * e
        ),
    ),
}


class Truth(NamedTuple):
    first: np.ndarray
    closed_pairs: np.ndarray  # in the order of `combinations`
    total: np.ndarray
    sobol: np.ndarray
    sobol_total: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        return self.closed_pairs - [a + b for a, b in combinations(self.first, 2)]


def cre(y: np.ndarray) -> np.ndarray:
    survival = np.arange(y.shape[-1] - 1, 0, -1) / y.shape[-1]
    return np.diff(np.sort(y), axis=-1) @ -special.xlogy(survival, survival)


@cache
def truth(name: str, stepped: int = 0, levels: int = 0) -> Truth:
    """With `levels`, the input numbered `stepped` takes only so many evenly spaced quantiles."""
    simulator = SIMULATORS[name]
    d = len(simulator.distributions)

    def points(count: int) -> np.ndarray:
        u = (np.floor(stats.qmc.Sobol(d + 1, rng=count).random(count) * count) + 0.5) / count
        if levels:
            u[:, stepped] = (np.floor(u[:, stepped] * levels) + 0.5) / levels
        return np.column_stack([simulator.at(u), special.ndtri(u[:, d])])

    few, many = points(512), points(8192)

    def closed(known: tuple[int, ...]) -> tuple[float, float]:
        outer, inner = (many, few) if 2 * len(known) > d else (few, many)
        x = (outer[:, [j]] if j in known else inner[:, j] for j in range(d + 1))
        y = np.broadcast_to(simulator.function(*x), (len(outer), len(inner)))
        return 1 - cre(y).mean() / cre(y.ravel()), y.mean(axis=1).var() / y.var()

    first, sobol = np.transpose([closed((j,)) for j in range(d)])
    total, sobol_total = 1 - np.transpose([closed(tuple(set(range(d)) - {j})) for j in range(d)])
    pairs = np.array([closed(pair)[0] for pair in combinations(range(d), 2)])
    return Truth(first, pairs, total, sobol, sobol_total)
