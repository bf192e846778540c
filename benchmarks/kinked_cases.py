"""Engineering models with kinks across the inputs' axes, and a limit that a few percent break."""

import numpy as np
from choosing_cases import Case, normals
from scipy import stats

TARGET = 1e-3


def bracket(x: np.ndarray) -> np.ndarray:
    """The lesser safety factor of a weld and of a friction joint, which seldom governs."""
    load, throat, strength, preload, friction, length = x.T
    weld = strength * throat * length / 1000
    return np.minimum(weld, 2 * friction * preload) / load


def shell(x: np.ndarray) -> np.ndarray:
    """A cylinder's safety against buckling, lowered for an imperfection by Koiter's formula."""
    modulus, wall, radius, actual_radius, load, poisson = x.T
    root = np.sqrt(3 - 3 * poisson**2)
    half = 0.75 * root * np.abs(actual_radius - radius) / wall
    knock_down = 1 + half - np.sqrt(half * (2 + half))
    return knock_down * 2 * np.pi * modulus * wall**2 / (root * load)


def endplay(x: np.ndarray) -> np.ndarray:
    """The axial clearance of a shaft, in mm. The longer of two parts bears, on a skewed face."""
    housing, gasket, first_bearing, second_bearing, gear, spacer, sleeve, shim, face, heat = x.T
    room = housing + gasket + (heat - 60) / 1000
    parts = first_bearing + second_bearing + gear + shim + np.maximum(spacer, sleeve)
    return room - parts - np.pi / 6 * np.abs(face - 90)


def timing(x: np.ndarray) -> np.ndarray:
    """The shortest clock period, in ns: the slowest of three paths, plus the clock's skew."""
    adder, shifter, memory, wire, supply, launch, capture = x.T
    slowest = np.maximum.reduce([adder + wire, shifter + 2 * wire, memory])
    return slowest * (1.1 / supply) ** 1.3 + np.abs(launch - capture)


def column(x: np.ndarray) -> np.ndarray:
    """A column's utilisation: by an axial load and two opposed moments, or else by shear."""
    axial, wind, crane, depth, strength = x.T
    normal_stress = axial / (20 * depth) + 6e3 * np.abs(wind - crane) / (20 * depth**2)
    return np.maximum(normal_stress, 2.4 * wind / depth) * 1000 / strength


def hot_spot(x: np.ndarray) -> np.ndarray:
    """The temperature of the hottest of three chips, in °C, under a fan that saturates."""
    first, second, third, paste, flow, ambient = x.T
    resistance = paste + 1.2 / np.sqrt(np.minimum(flow, 2.1))
    return ambient + resistance * np.maximum.reduce(
        [first, 0.8 * second + 0.2 * first, 1.5 * third]
    )


def wall(x: np.ndarray) -> np.ndarray:
    """A retaining wall's lesser safety factor, against sliding or overturning, with groundwater."""
    soil, angle, height, water, weight, friction = x.T
    earth = soil * height**2 / 2 * np.tan(np.radians(45 - angle / 2)) ** 2
    depth = np.maximum(water, 0)
    pressure = 9.81 * depth**2 / 2
    sliding = friction * weight / (earth + pressure)
    overturning = 0.7 * weight / ((earth * height + pressure * depth) / 3)
    return np.minimum(sliding, overturning)


def _uniform(low: float, high: float) -> object:
    return stats.uniform(low, high - low)


KINKED = {
    "bracket": Case(
        normals(load=(20, 1), throat=(4, 0.15), strength=(200, 8), preload=(90, 9))
        | {"friction": stats.lognorm(0.22, scale=0.25), "length": stats.norm(40, 0.5)},
        bracket,
        np.inf,
        low=1.25,
    ),
    "shell": Case(
        normals(modulus=(70, 2), wall=(1, 0.03), radius=(250, 0.03), actual_radius=(250.04, 0.12))
        | {"load": stats.gumbel_r(80, 6), "poisson": _uniform(0.31, 0.35)},
        shell,
        np.inf,
        low=1.28,
    ),
    "endplay": Case(
        {"housing": stats.norm(100, 0.04), "gasket": _uniform(0.45, 0.55)}
        | normals(first_bearing=(18, 0.015), second_bearing=(18, 0.015), gear=(40, 0.02))
        | normals(spacer=(22, 0.04), sleeve=(22, 0.03))
        | {"shim": _uniform(2.18, 2.22)}
        | normals(face=(90, 0.08), heat=(60, 12)),
        endplay,
        0.42,
        low=0.08,
    ),
    # The rest played no part in the design of the networks. `timing` and `hot spot` did in that of
    # a plan's search and interval.
    "timing": Case(
        normals(adder=(3, 0.15), shifter=(2.5, 0.12), memory=(3.4, 0.2))
        | {"wire": stats.lognorm(0.15, scale=0.5)}
        | normals(supply=(1.1, 0.025), launch=(1, 0.08), capture=(1, 0.08)),
        timing,
        4.15,
    ),
    "column": Case(
        {"axial": stats.norm(500, 40), "wind": stats.gumbel_r(14, 2.5)}
        | normals(crane=(15, 2.5), depth=(200, 4), strength=(300, 15)),
        column,
        0.95,
    ),
    "hot spot": Case(
        normals(first=(40, 2), second=(40, 2.5), third=(26, 1.8))
        | {"paste": stats.lognorm(0.12, scale=0.3)}
        | normals(flow=(2, 0.2), ambient=(35, 2)),
        hot_spot,
        92.0,
    ),
    "wall": Case(
        normals(soil=(18, 0.8), angle=(32, 2), height=(4, 0.1), water=(0.4, 0.4), weight=(160, 6))
        | {"friction": stats.lognorm(0.08, scale=0.55)},
        wall,
        np.inf,
        low=1.42,
    ),
}
KINKED = {name: case._replace(target=TARGET) for name, case in KINKED.items()}
