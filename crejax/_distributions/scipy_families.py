"""The family and parameters of a SciPy distribution."""

from typing import Any

import numpy as np

from crejax._distributions.marginals import class_names


def parameter_names(family: Any) -> list[str]:
    """The parameters of a family in `scipy.stats`, in the order that it takes them."""
    from scipy import stats  # It is slow to import.

    shapes = str(family.shapes or "").replace(",", " ").split()
    return shapes + (["loc", "scale"] if isinstance(family, stats.rv_continuous) else ["loc"])


def scipy_parameters(distribution: Any) -> tuple[Any, dict[str, float]] | None:
    """The family of a SciPy distribution and all its parameters, or None for any other."""
    from scipy import stats

    if "Normal" in class_names(distribution, "scipy"):
        distribution = stats.norm(distribution.mu, distribution.sigma)
    elif "Uniform" in class_names(distribution, "scipy"):
        distribution = stats.uniform(distribution.a, distribution.b - distribution.a)
    family = getattr(distribution, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return None
    names = parameter_names(family)
    positional = dict(zip(names, distribution.args, strict=False))
    parameters = {"loc": 0, "scale": 1} | positional | distribution.kwds
    if any(np.ndim(parameters[name]) for name in names):
        return None
    return family, {name: float(parameters[name]) for name in names}
