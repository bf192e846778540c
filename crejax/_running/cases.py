"""The three cases of Chen and Li (2026), as models with input distributions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from scipy import stats

from crejax._distributions.families import lognormal
from crejax._running.evaluator import Model

# The fault tree: the means of its basic events, and its minimal cut sets, numbered from 1.
_BASIC_EVENT_MEANS = (2, 3, 0.001, 0.002, 0.004, 0.005, 0.003)
_CUT_SETS = (
    (1, 3, 5), (1, 3, 6), (1, 4, 5), (1, 4, 6), (2, 3, 4),
    (2, 3, 5), (2, 4, 5), (2, 5, 6), (2, 4, 7), (2, 6, 7),
)  # fmt: skip


@dataclass(frozen=True)
class Case:
    """A model with the distributions of its inputs.

    Attributes:
        model: A function from an (n, d) NumPy or JAX array to the n outputs.
        inputs: Each input's distribution by name, in the order of the model's columns.
        output: The output's name.
    """

    model: Model
    inputs: Mapping[str, Any]
    output: str


def _ishigami(x: Any) -> Any:
    """The Ishigami function, with a = 5 and b = 1."""
    sin = x.__array_namespace__().sin
    return sin(x[..., 0]) * (1 + x[..., 2] ** 4) + 5 * sin(x[..., 1]) ** 2


def _top_event(x: Any) -> Any:
    """The frequency of the top event, as the sum over the cut sets."""
    return sum(math.prod(x[..., event - 1] for event in cut_set) for cut_set in _CUT_SETS)


def _life_factor(x: Any) -> Any:
    """The life modification factor of a ball bearing."""
    where = x.__array_namespace__().where
    viscosity_ratio, contamination, fatigue_limit, load = (x[..., i] for i in range(4))
    c = where(viscosity_ratio < 0.4, 2.2649, 1.9987)
    p = where(viscosity_ratio < 0.4, 0.054381, where(viscosity_ratio < 1, 0.19087, 0.071739))
    lubrication = (2.5671 - c / viscosity_ratio**p) ** 0.83
    return 0.1 * (1 - lubrication * (contamination * fatigue_limit / load) ** (1 / 3)) ** -9.3


ishigami = Case(
    _ishigami,
    {f"x{i}": stats.uniform(-math.pi, 2 * math.pi) for i in (1, 2, 3)},
    "y",
)
fault_tree = Case(
    _top_event,
    {
        f"X{i}": lognormal(mean=mean, error_factor=2)
        for i, mean in enumerate(_BASIC_EVENT_MEANS, start=1)
    },
    "Y",
)
bearing = Case(
    _life_factor,
    {
        "k0": stats.norm(0.39, 0.015),
        "e_c": stats.norm(0.75, 0.08),
        "C_u": stats.norm(0.28, 0.01),
        "P": stats.norm(11.5, 0.6),
    },
    "a_iso",
)
CASES = {"ishigami": ishigami, "fault_tree": fault_tree, "bearing": bearing}
