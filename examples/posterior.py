"""Shapley shares of a forecast from a NumPyro posterior.

A line is fitted far from the origin, so its slope and intercept are strongly correlated. Either
one alone then says little about a forecast, though both together settle it.
"""

import jax
import numpy as np
import numpyro
from jaxtyping import Float
from numpyro import distributions, infer

import crejax

TEMPERATURES = np.linspace(20, 60, 25)
NOISE = 2.0
FORECAST_AT = 55.0


def calibration(wear: Float[np.ndarray, " 25"]) -> None:
    intercept = numpyro.sample("intercept", distributions.Normal(0, 100))
    slope = numpyro.sample("slope", distributions.Normal(0, 10))
    numpyro.sample("wear", distributions.Normal(intercept + slope * TEMPERATURES, NOISE), obs=wear)


def analysis() -> crejax.Analysis:
    rng = np.random.default_rng(0)
    sampler = infer.NUTS(calibration, dense_mass=True)
    chain = infer.MCMC(sampler, num_warmup=500, num_samples=4000, thinning=2, progress_bar=False)
    chain.run(jax.random.key(0), rng.normal(3 + 0.5 * TEMPERATURES, NOISE))

    samples = {name: np.asarray(values, float) for name, values in chain.get_samples().items()}
    samples["temperature"] = rng.normal(FORECAST_AT, 0.5, 2000)
    samples["forecast"] = samples["intercept"] + samples["slope"] * samples["temperature"]
    return crejax.analyze(samples, "forecast", shapley=True, order=1)


if __name__ == "__main__":
    print(analysis())
