"""Draw the pictures in docs/images."""

from pathlib import Path

import jax
import numpy as np
from matplotlib import pyplot

import crejax

EXAMPLES = Path(__file__).parent
IMAGES = EXAMPLES.parent / "docs" / "images"


def oscillator() -> crejax.Analysis:
    """A damped spring's position at 200 times."""
    x = np.random.default_rng(0).normal([1, 0.3, 1], [0.1, 0.05, 0.03], (5000, 3))
    amplitude, damping, frequency = x.T[..., None]
    times = np.linspace(0.05, 10, 200)
    y = amplitude * np.exp(-damping * times) * np.cos(frequency * times)
    names = ["amplitude", "damping", "frequency"]
    return crejax.analyze(x, y, names=names, output_names=[f"x({t:.2f} s)" for t in times], order=1)


def main() -> None:
    IMAGES.mkdir(parents=True, exist_ok=True)
    result = crejax.analyze(EXAMPLES / "bearing.csv", "a_iso", compare=True, convergence=True)
    result.plot()
    pyplot.savefig(IMAGES / "bearing.png", dpi=130)

    figure, axes = pyplot.subplots(3, 2, figsize=(13, 10), layout="constrained")
    kinds = ("shares", "pairs", "given", "convergence", "compare")
    for kind, ax in zip(kinds, axes.flat, strict=False):
        result.plot(kind, ax=ax)
    oscillator().plot("along", ax=axes[-1, -1]).set_xlabel("Time (s)")
    figure.savefig(IMAGES / "analysis.png", dpi=90)

    bearing, key = crejax.cases.bearing, jax.random.key(0)
    plan = crejax.plan(bearing.model, bearing.inputs, budget=30, key=key, frontier=True)
    figure, axes = pyplot.subplots(2, 2, figsize=(13, 7), layout="constrained")
    for kind, ax in zip(("plan", "cost", "frontier", "distribution"), axes.flat, strict=True):
        plan.plot(kind, ax=ax)
    figure.savefig(IMAGES / "plan.png", dpi=90)


if __name__ == "__main__":
    main()
