"""The law of a table's inputs: the distributions that were given, and else the rows' own."""

import numpy as np
from jaxtyping import Bool, Float64

from crejax._dataset.copula import fitted_correlation
from crejax._dataset.dataset import Dataset
from crejax._dataset.declared import codes_of
from crejax._distributions.empirical import ATOM_PROBABILITIES, Empirical
from crejax._distributions.inputs import joint_of
from crejax._distributions.joint import JointDistribution
from crejax._gp.nested import likely_quantiles
from crejax._surrogate.emulator import Emulator

Population = JointDistribution[Empirical]


def population_of(
    rows: Dataset, emulator: Emulator, kept: Bool[np.ndarray, " n"] | None = None
) -> Population:
    """From all the emulator's rows, or as the `kept` ones alone would have it."""
    fit, names, design = emulator.fit, list(rows.inputs), rows.design
    laws = (
        {}
        if rows.distributions is None
        else {one.name: one for one in joint_of(rows.distributions).marginals}
    )
    planned = design.levels_are_exact
    every = np.ones(len(fit.y), bool) if kept is None or planned else kept
    once = every & (fit.turn == 0) if design.repeats_inputs else every
    correlation, atoms = _correlation(rows, fit.x[once]), []
    for j, name in enumerate(names):
        if name in laws:
            values = codes_of(
                laws[name], rows.inputs[name], laws[name].values_at(ATOM_PROBABILITIES)
            )
        else:
            values = np.sort(fit.x[every if j in design.within else once, j])
            if kept is None and not planned and j not in rows.labels and j not in design.within:
                values = likely_quantiles(values[:, None], ATOM_PROBABILITIES[:, None])[:, 0]
        if j in rows.labels and (correlation is None or np.count_nonzero(correlation[j]) == 1):
            # In the order of their effects, which suits even points and ignores the labels' names.
            codes, size = fit.x[:, j].astype(int), len(rows.inputs[name].labels)
            effects = np.bincount(codes, fit.bent, size) / np.maximum(
                np.bincount(codes, None, size), 1
            )
            values = values[np.argsort(effects[values.astype(int)], kind="stable")]
        atoms.append(Empirical(values, keep_order=True))
    return JointDistribution(atoms, correlation)


def has_stated_dependence(rows: Dataset) -> bool:
    return rows.distributions is not None and joint_of(rows.distributions).correlation is not None


def _correlation(rows: Dataset, x: Float64[np.ndarray, "n d"]) -> Float64[np.ndarray, "d d"] | None:
    if rows.distributions is None or joint_of(rows.distributions).correlation is None:
        return fitted_correlation(x, rows.dependent_columns) if rows.dependent_columns else None
    correlation, at = (
        np.eye(x.shape[1]),
        [list(rows.inputs).index(name) for name in rows.distributions],
    )
    correlation[np.ix_(at, at)] = joint_of(rows.distributions).correlation
    return correlation
