"""The law of a table's inputs: the distributions that were given, and else the rows' own."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float64

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._gp.nested import likely_quantiles
from crejax._surrogate.emulator import Emulator
from crejax._surrogate.process import Column

ATOMS = (np.arange(8192) + 0.5) / 8192


@dataclass(frozen=True)
class Population:
    """Equally likely values of each input, ascending, and their normal scores' correlation."""

    atoms: list[Column]
    correlation: Float64[np.ndarray, "d d"] | None
    stated: bool = False  # whether the correlation was given, and not fitted

    def at(self, u: Float64[np.ndarray, "m d"]) -> Float64[np.ndarray, "m d"]:
        columns = zip(self.atoms, u.T, strict=True)
        return np.column_stack(
            [one.take((at * len(one)).astype(int), mode="clip") for one, at in columns]
        )


def population_of(
    rows: Dataset, emulator: Emulator, kept: Bool[np.ndarray, " n"] | None = None
) -> Population:
    """From all the emulator's rows, or as the `kept` ones alone would have it."""
    fit, names, design = emulator.fit, list(rows.inputs), rows.design
    laws = (
        {}
        if rows.distributions is None
        else {one.name: one for one in rows.distributions._marginals}
    )
    planned = "factorial" in design.name  # its levels are the population, not a sample of it
    every = np.ones(len(fit.y), bool) if kept is None or planned else kept
    once = every & (fit.turn == 0) if design.name == "repeated draws" else every
    correlation, atoms = _correlation(rows, fit.x[once]), []
    for j, name in enumerate(names):
        if name in laws:
            values = codes_of(laws[name], rows.inputs[name], laws[name].values_at(ATOMS))
        else:
            values = np.sort(fit.x[every if j in design.within else once, j])
            if kept is None and not planned and j not in rows.labels and j not in design.within:
                values = likely_quantiles(values[:, None], ATOMS[:, None])[:, 0]
        if j in rows.labels and (correlation is None or np.count_nonzero(correlation[j]) == 1):
            # In the order of their effects, which suits even points and ignores the labels' names.
            codes, size = fit.x[:, j].astype(int), len(rows.inputs[name].labels)
            effects = np.bincount(codes, fit.bent, size) / np.maximum(
                np.bincount(codes, None, size), 1
            )
            values = values[np.argsort(effects[values.astype(int)], kind="stable")]
        atoms.append(values)
    return Population(atoms, correlation, has_stated_dependence(rows))


def has_stated_dependence(rows: Dataset) -> bool:
    return rows.distributions is not None and rows.distributions._correlation is not None


def _correlation(rows: Dataset, x: Float64[np.ndarray, "n d"]) -> Float64[np.ndarray, "d d"] | None:
    if rows.distributions is None or rows.distributions._correlation is None:
        return fitted_correlation(x, rows.linked) if rows.linked else None
    correlation, at = (
        np.eye(x.shape[1]),
        [list(rows.inputs).index(name) for name in rows.distributions],
    )
    correlation[np.ix_(at, at)] = rows.distributions._correlation
    return correlation
