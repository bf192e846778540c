"""Dependence between inputs as a Gaussian copula: their normal scores are jointly normal."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float64

from crejax._errors import InputError, did_you_mean, listed

Pairs = dict[tuple[str, str], float]
Matrix = Float64[np.ndarray, "d d"]

EDGE = 2.0**-53
_LEAST_VARIANCE = 1e-12
_EXAMPLE = "Give pairs of names, like {('load', 'length'): 0.6}"


def scores_of(u: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The standard normal's quantiles, finite even at 0 and 1."""
    from scipy.special import ndtri  # slow to import, and a plain table never needs it

    return ndtri(np.clip(u, EDGE, 1 - EDGE))


def probabilities_of(z: Float64[np.ndarray, "..."]) -> Float64[np.ndarray, "..."]:
    """The standard normal's CDF, never quite 0 or 1."""
    from scipy.special import ndtr

    return np.clip(ndtr(z), EDGE, 1 - EDGE)


def correlated(
    u: Float64[np.ndarray, "... d"], correlation: Matrix | None, *, undo: bool = False
) -> Float64[np.ndarray, "... d"]:
    """Independent probabilities as dependent ones, or back. Unlinked columns stay as they are."""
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


def checked_pairs(given: Any, names: Sequence[str]) -> Pairs:
    """Rank correlations by pairs in the inputs' order, from pairs, a matrix or a pandas frame."""
    if not isinstance(given, Mapping):
        given = _pairs_of_matrix(given, names)
    place = {name: i for i, name in enumerate(names)}
    pairs: Pairs = {}
    for pair, value in given.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"rank_correlation has {pair!r}, which is not two inputs. {_EXAMPLE}.")
        for name in pair:
            if name not in place:
                raise InputError(
                    f"rank_correlation names {name!r}, which is not an input. "
                    + did_you_mean(str(name), names)
                )
        first, second = sorted(pair, key=place.__getitem__)
        about = f"The rank correlation of {first!r} and {second!r}"
        number = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(number, bool) or not isinstance(number, Real) or not abs(float(number)) < 1:
            raise InputError(
                f"{about} is {number!r}. Give a number between -1 and 1. Where one input fixes "
                "the other, keep one and work out the other in the model."
            )
        if pairs.setdefault((first, second), float(number)) != number:
            raise InputError(f"{about} is given as {pairs[first, second]} and {number}. Keep one.")
    return pairs


def score_correlation(pairs: Pairs, names: Sequence[str]) -> Matrix | None:
    """The correlation of the normal scores that gives these rank correlations; None if all 0."""
    if not any(pairs.values()):
        return None
    place = {name: i for i, name in enumerate(names)}
    matrix = np.eye(len(names))
    for (first, second), rank in pairs.items():
        i, j = place[first], place[second]
        matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rank / 6)
    if not _is_possible(matrix, list(range(len(names)))):
        culprits = [repr(names[i]) for i in _fewest_impossible(matrix)]
        raise InputError(
            f"The correlations of {listed(culprits, 12)} cannot hold together, or leave one of "
            "them fixed by the others. Weaken them, or add those that are missing: a pair that "
            "is left out counts as 0."
        )
    return matrix


def _is_possible(matrix: Matrix, columns: list[int]) -> bool:
    return bool(np.linalg.eigvalsh(matrix[np.ix_(columns, columns)])[0] > _LEAST_VARIANCE)


def _fewest_impossible(matrix: Matrix) -> list[int]:
    """Columns that contradict each other, and would not without any one of them."""
    suspects = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0])).tolist()
    count = 2
    while count < len(suspects) and _is_possible(matrix, suspects[:count]):
        count *= 2
    kept = suspects[:count]
    for column in reversed(kept):
        if not _is_possible(matrix, others := [one for one in kept if one != column]):
            kept = others
    return sorted(kept)


def _pairs_of_matrix(given: Any, names: Sequence[str]) -> Pairs:
    names = list(getattr(given, "columns", names))
    try:
        matrix = np.asarray(given, dtype=np.float64)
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
    places = np.argwhere(np.triu(matrix, 1)).tolist()
    return {(names[i], names[j]): float(matrix[i, j]) for i, j in places}
