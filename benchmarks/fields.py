"""Smooth fields of 32 by 32 outputs, of six inputs that are uniform between 0 and 1."""

from typing import Any

import numpy as np

INPUTS = 6
GRID = np.reshape(np.meshgrid(*[np.linspace(0, 1, 32)] * 2), (2, -1))


def plume(x: np.ndarray, outputs: Any = slice(None)) -> np.ndarray:
    """A bump of uncertain height, place and width, on a slope and a ripple."""
    s, t = GRID[:, outputs]
    height, across, along, width, slope, phase = (x[:, j : j + 1] for j in range(INPUTS))
    squares = (s - 0.35 - 0.3 * across) ** 2 + (t - 0.35 - 0.3 * along) ** 2
    bump = (1 + 0.5 * height) * np.exp(-squares / (0.25 + 0.15 * width))
    return bump + 0.3 * slope * s + 0.1 * np.sin(3 * t + phase)


def rod(x: np.ndarray, outputs: Any = slice(None)) -> np.ndarray:
    """The temperature along a cooling rod, over time. The last input does not matter."""
    s, t = GRID[:, outputs]
    rate, first, second, left, right, _ = (x[:, j : j + 1] for j in range(INPUTS))
    decay = np.exp(rate) * (0.05 + t)
    modes = (1 + first) * np.sin(np.pi * s) * np.exp(-decay)
    modes += second * np.sin(2 * np.pi * s) * np.exp(-4 * decay)
    return modes + 0.4 * left * (1 - s) + 0.3 * right**2 * s


FIELDS = {"plume": plume, "rod": rod}
