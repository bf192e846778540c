"""Dependence between inputs as a Gaussian copula: their normal scores are jointly normal."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float64

from crejax._errors import InputError, did_you_mean, listed

Pairs = dict[tuple[str, str], float]
Matrix = Float64[np.ndarray, "d d"]

# Probabilities stay this far from 0 and 1, where quantiles may be infinite.
# 1 - MIN_PROBABILITY is the last float64 below 1.
MIN_PROBABILITY = 2.0**-53
# A correlation matrix with a smaller eigenvalue is singular to within rounding.
_MIN_EIGENVALUE = 1e-12
_EXAMPLE = "Give pairs of names, like {('load', 'length'): 0.6}"


def scores_of(u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The standard normal's quantiles, finite even at 0 and 1."""
    from scipy.special import ndtri  # It is slow to import, and a plain table never needs it.

    return ndtri(np.clip(u, MIN_PROBABILITY, 1 - MIN_PROBABILITY))


def probabilities_of(z: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The standard normal's CDF, never quite 0 or 1."""
    from scipy.special import ndtr

    return np.clip(ndtr(z), MIN_PROBABILITY, 1 - MIN_PROBABILITY)


def correlated(
    u: Float64[np.ndarray, "... d"], correlation: Matrix | None, *, undo: bool = False
) -> Float64[np.ndarray, "... d"]:
    """Give independent uniform numbers the copula's dependence, or remove it with `undo`.

    A column that is correlated with no other is returned exactly as it came.
    """
    if correlation is None:
        return u
    linked = np.flatnonzero(np.count_nonzero(correlation, axis=0) > 1)
    factor = np.linalg.cholesky(correlation[np.ix_(linked, linked)])
    mixing = np.linalg.inv(factor) if undo else factor
    u = u.copy()
    u[..., linked] = probabilities_of(scores_of(u[..., linked]) @ mixing.T)
    return u


def rank_pairs(correlation: Matrix, names: Sequence[str]) -> Pairs:
    """The Spearman correlations that go with this correlation of the normal scores."""
    return _pairs_in(6 / np.pi * np.arcsin(np.clip(correlation, -1, 1) / 2), names)


def checked_pairs(correlations: Any, names: Sequence[str]) -> Pairs:
    """Check rank correlations given as pairs, a matrix or a pandas frame.

    In the result, the two names of a pair are in the order of `names`.
    """
    if not isinstance(correlations, Mapping):
        correlations = _pairs_of_matrix(correlations, names)
    position = {name: i for i, name in enumerate(names)}
    pairs: Pairs = {}
    for pair, value in correlations.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"rank_correlation has {pair!r}, which is not two inputs. {_EXAMPLE}.")
        for name in pair:
            if name not in position:
                raise InputError(
                    f"rank_correlation names {name!r}, which is not an input. "
                    + did_you_mean(str(name), names)
                )
        first, second = sorted(pair, key=position.__getitem__)
        about = f"The rank correlation of {first!r} and {second!r}"
        number = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(number, bool) or not isinstance(number, Real) or not abs(float(number)) < 1:
            raise InputError(
                f"{about} is {number!r}. Give a number between -1 and 1. If one input determines "
                "the other, keep one and compute the other in the model."
            )
        if pairs.setdefault((first, second), float(number)) != number:
            raise InputError(f"{about} is given as {pairs[first, second]} and {number}. Keep one.")
    return pairs


def score_correlation(pairs: Pairs, names: Sequence[str]) -> Matrix | None:
    """The correlation of the normal scores that gives these rank correlations; None if all 0."""
    if not any(pairs.values()):
        return None
    position = {name: i for i, name in enumerate(names)}
    matrix = np.eye(len(names))
    for pair, rank in pairs.items():
        i, j = (position[name] for name in pair)
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rank / 6)
    if not _is_positive_definite(matrix, list(range(len(names)))):
        at_fault = [repr(names[i]) for i in _conflicting_columns(matrix)]
        raise InputError(
            f"The correlations of {listed(at_fault, 12)} cannot hold together, or they make one "
            "input a function of the others. Weaken them, or add those that are missing: a pair "
            "that is left out counts as 0."
        )
    return matrix


def _is_positive_definite(matrix: Matrix, columns: list[int]) -> bool:
    return bool(np.linalg.eigvalsh(matrix[np.ix_(columns, columns)])[0] > _MIN_EIGENVALUE)


def _conflicting_columns(matrix: Matrix) -> list[int]:
    """A minimal set of columns whose correlations contradict each other."""
    # Take the columns by their weight in the lowest eigenvector until they conflict. Then drop
    # each one that the conflict does not need.
    suspects = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0])).tolist()
    count = 2
    while count < len(suspects) and _is_positive_definite(matrix, suspects[:count]):
        count *= 2
    kept = suspects[:count]
    for column in reversed(kept):
        others = [other for other in kept if other != column]
        if not _is_positive_definite(matrix, others):
            kept = others
    return sorted(kept)


def _pairs_of_matrix(table: Any, names: Sequence[str]) -> Pairs:
    """A frame brings its own column names, so it may cover only some of the inputs."""
    names = list(getattr(table, "columns", names))
    try:
        matrix = np.asarray(table, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if (
        matrix.shape != (len(names), len(names))
        or not np.allclose(matrix, matrix.T, atol=1e-6, equal_nan=True)
        or not np.allclose(np.diag(matrix), 1)
    ):
        raise InputError(
            f"rank_correlation is not understood. {_EXAMPLE}, or a symmetric {len(names)} by "
            f"{len(names)} matrix with ones on its diagonal."
        )
    return _pairs_in(matrix, names)


def _pairs_in(matrix: Matrix, names: Sequence[str]) -> Pairs:
    nonzero = np.argwhere(np.triu(matrix, 1)).tolist()
    return {(names[i], names[j]): float(matrix[i, j]) for i, j in nonzero}
