"""A short way from arrays to a dataset, and rows that follow each other."""

import numpy as np
import pandas as pd

from crejax._dataset.dataset import column_of, datasets_of
from crejax._dataset.declared import Declared
from crejax._reading.selection.select import Selection


def dataset_of(x, y=None, names=None, **declared):
    names = names or [f"x{j}" for j in range(x.shape[1])]
    inputs = {name: column_of(column) for name, column in zip(names, 1.0 * x.T, strict=True)}
    selection = Selection(inputs, {"y": column_of(1.0 * x.sum(axis=1) if y is None else y)}, [])
    groups = {name: (j,) for j, name in enumerate(names)}
    return next(datasets_of(selection, groups, Declared(**declared)))


def metropolis(rng, n, d, step):
    """A random-walk Metropolis chain of independent standard normals."""
    x = np.empty((n, d))
    state = rng.normal(size=d)
    for row in x:
        proposal = state + step * rng.normal(size=d)
        if 2 * np.log(rng.random()) < state @ state - proposal @ proposal:
            state = proposal
        row[:] = state
    return x


def search(rng, generations=12, size=20):
    """The points and losses of the cross-entropy method. Only two of four inputs matter."""
    points = []
    losses = []
    mean = np.zeros(4)
    std = np.ones(4)
    for _ in range(generations):
        points.append(rng.normal(mean, std, (size, 4)))
        losses.append((points[-1][:, :2] - 0.5) ** 2 @ [3, 1])
        best = points[-1][np.argsort(losses[-1])[: size // 3]]
        mean = best.mean(axis=0)
        std = (std + best.std(axis=0)) / 2
    return np.vstack(points), np.concatenate(losses)


def population_search(rng, optimum, generations=12, size=40):
    """The points and losses of differential evolution. Only two of five inputs matter."""

    def loss(x):
        return (x[:, :2] - optimum) ** 2 @ [3, 1]

    parents = rng.random((size, 5))
    points = [parents]
    for _ in range(generations - 1):
        a, b, c = (rng.permutation(parents) for _ in range(3))
        mutants = 1 - np.abs(1 - np.abs(a + 0.6 * (b - c)))  # Reflected into the unit cube.
        points.append(np.where(rng.random((size, 5)) < 0.8, mutants, parents))
        parents = np.where((loss(points[-1]) < loss(parents))[:, None], points[-1], parents)
    return np.vstack(points), loss(np.vstack(points))


def write_csv(folder, columns):
    pd.DataFrame(columns).to_csv(folder / "runs.csv", index=False)
    return folder / "runs.csv"
