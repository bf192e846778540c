"""The paper's price of holding an input at a relative uncertainty."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import ArrayLike

from crejax._errors import InputError

# For a normal input, sigma / mean = 0.1107 is the same spread as CRE / mean = 0.1.
_PAPER_REFERENCE = {"cre": 0.1, "variance": 0.1107}


@dataclass(frozen=True, init=False)
class Cost:
    """K(u) = base * ((reference / u) ** exponent - 1), the cost of a relative uncertainty u.

    With `measure="cre"`, u is an input's CRE over its mean, and `reference`, the uncertainty that
    costs nothing, is 0.1 unless given. With `measure="variance"`, u is the standard deviation
    over the mean, and `reference` is 0.1107 unless given, so that both versions charge the same
    for a normal input.

    The paper defines K for 0 < u <= reference. Above that the same curve goes on, below zero;
    a plan pays only differences of K, which stay positive.
    """

    base: float
    reference: float
    exponent: float
    measure: Literal["cre", "variance"]

    def __init__(
        self,
        base: float = 100.0,
        reference: float | None = None,
        exponent: float = 0.2,
        measure: Literal["cre", "variance"] = "cre",
    ) -> None:
        if measure not in _PAPER_REFERENCE:
            raise InputError(f"The cost's measure is {measure!r}. Choose 'cre' or 'variance'.")
        object.__setattr__(self, "measure", measure)
        if reference is None:
            reference = _PAPER_REFERENCE[measure]
        for name, value in {"base": base, "reference": reference, "exponent": exponent}.items():
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(
                    f"The cost's {name} is {value!r}. Give a finite number above zero, so that "
                    "the cost is increasing as an input is tightened."
                )
            object.__setattr__(self, name, float(value))

    def __call__(self, relative_uncertainty: ArrayLike | list[float]) -> Any:
        """K(u), element by element. A JAX array stays one, and may be traced."""
        u = relative_uncertainty
        if not isinstance(u, jax.Array):
            u = np.asarray(u, dtype=float)
            if (u <= 0).any():
                raise InputError(
                    f"A relative uncertainty of {u[u <= 0].flat[0]:g} has no cost. "
                    "Give the spread over the size of the mean, which is above zero."
                )
        return self.base * ((self.reference / u) ** self.exponent - 1)
