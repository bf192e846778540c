"""Indices inside a JAX program: jit, vmap over a design parameter, and a gradient.

How does damping change which tolerance drives the vibration of a mounted machine?
"""

from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from scipy import stats

import crejax

INPUTS = {
    "mass": stats.norm(1.0, 0.03),
    "stiffness": stats.norm(1.6, 0.12),
    "force": crejax.lognormal(mean=1.0, std=0.08),
}


class Mount(eqx.Module):
    """The steady amplitude of a mass on a spring and a damper, driven at one frequency."""

    damping: Float[Array, ""]
    frequency: float = 1.0

    def __call__(self, x: Float[Array, "n 3"]) -> Float[Array, " n"]:
        mass, stiffness, force = x.T
        detuning = stiffness - mass * self.frequency**2
        return force / jnp.hypot(detuning, self.damping * self.frequency)


@jax.jit
def importance(damping: Float[Array, ""], x: Float[Array, "n 3"]) -> Float[Array, " 3"]:
    return crejax.indices(x, Mount(damping)(x), order=1).first


def main() -> None:
    columns = crejax.sample(INPUTS, 8192, key=jax.random.key(0))
    x = jnp.column_stack(list(columns.values()))

    dampings = jnp.linspace(0.2, 1.4, 5)
    sweep = jax.vmap(importance, in_axes=(0, None))(dampings, x)
    print_row("", INPUTS, "")
    for damping, first in zip(dampings, sweep, strict=True):
        print_row(f"damping {damping:.1f}", first)

    damping = jnp.asarray(0.8)
    step = 0.01
    print(f"\nDerivative of each index at damping {damping:.1f}")
    print_row("gradient", jax.jacrev(importance)(damping, x))
    change = importance(damping + step, x) - importance(damping - step, x)
    print_row("finite difference", change / (2 * step))


def print_row(label: str, cells: Iterable[Any], style: str = ".4f") -> None:
    print(f"{label:18}", *(f"{cell:>10{style}}" for cell in cells))


if __name__ == "__main__":
    main()
