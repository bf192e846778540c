"""Indices over time: a diffrax epidemic with NumPyro priors. It writes epidemic.png.

Which prior drives the number of infectious people, and when?
"""

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float
from numpyro import distributions

import crejax

DAYS = jnp.arange(0.0, 121, 4)
PRIORS = {
    "reproduction": distributions.Gamma(100, 40),
    "days_infectious": distributions.Weibull(7.5, 9),
    "reduction": distributions.Beta(6, 14),  # the share of contacts avoided from day 40
    "first_cases": distributions.Poisson(20),
    "population": 100_000,
}


def outbreak(x: dict[str, Float[Array, ""]]) -> dict[str, Float[Array, " days"]]:
    """One run of a susceptible-infectious-recovered model."""

    def rates(day: Array, state: tuple[Array, Array], _: None) -> tuple[Array, Array]:
        susceptible, infectious = state
        contacts = x["reproduction"] * (1 - x["reduction"] * jax.nn.sigmoid(day - 40))
        recoveries = infectious / x["days_infectious"]
        infections = contacts * recoveries * susceptible / x["population"]
        return -infections, infections - recoveries

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rates),
        diffrax.Tsit5(),
        t0=0,
        t1=120,
        dt0=1.0,
        y0=(x["population"] - x["first_cases"], x["first_cases"]),
        saveat=diffrax.SaveAt(ts=DAYS),
    )
    return {"infectious": solution.ys[1]}


def analysis() -> crejax.Analysis:
    model = jax.jit(jax.vmap(outbreak))
    key = jax.random.key(0)
    return crejax.analyze_model(
        model, PRIORS, key=key, named=True, samples=4096, order=1, totals=False, sizes=False
    )


if __name__ == "__main__":
    result = analysis()
    print(result)
    axes = result.plot("along", positions=DAYS, top=4)
    axes.set_xlabel("Day")
    axes.figure.savefig("epidemic.png", dpi=130)
