"""The CRE of a discrete distribution, such as the points of a quadrature rule.

A random sample needs an estimator's weights instead, which `entropy.py` applies.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from crejax._kernels.platforms import AnyArray, namespace_of


def cre_from_survival(
    gaps: Float[AnyArray, "*rows m"], survival: Float[AnyArray, "*#rows m"]
) -> Float[Any, "*rows"]:
    """The integral of -S ln S, for a survival function S that is constant on each gap."""
    xp = namespace_of(gaps)
    log_survival = xp.log(xp.maximum(survival, np.finfo(survival.dtype).tiny))
    return -xp.einsum("...m,...m->...", gaps, (survival * log_survival).astype(gaps.dtype))


def equal_mass_cre(values: Float[AnyArray, "*rows m"]) -> Float[Any, "*rows"]:
    """The CRE of equal masses on the values along the last axis."""
    xp = namespace_of(values)
    count = values.shape[-1]
    survival = xp.arange(count - 1, 0, -1, dtype=values.dtype) / count
    return cre_from_survival(xp.diff(xp.sort(values, axis=-1), axis=-1), survival)
