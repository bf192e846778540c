"""Whatever is given for an input, as scalar distributions with a name each, such as k[0]."""

import itertools
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64

from crejax._distributions.custom import Constant, Laws, by_component, each
from crejax._distributions.marginals import class_names, declared_discrete, inverse_cdf_of
from crejax._errors import InputError

_MOST_CONSTANTS = 100
_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]", re.DOTALL)


class Components(NamedTuple):
    distributions: Laws
    correlation: Float64[np.ndarray, "size size"] | None = None  # of their normal scores


class Block(NamedTuple):
    """Neighbouring columns that are the elements of one array, or one column with shape ()."""

    name: str
    start: int
    shape: tuple[int, ...]


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """k for a scalar; k[0], k[1] for a vector; k[0,0], k[0,1] and so on for more axes."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def blocks_of(names: Sequence[str]) -> list[Block]:
    """Undo `element_names`. Elements that do not make up a whole array stay single."""
    blocks, start = [], 0
    for stem, group in itertools.groupby(names, key=_stem):
        run = list(group)
        last = _ELEMENT.fullmatch(run[-1])
        shape = tuple(int(index) + 1 for index in last[2].split(",")) if last else ()
        whole = stem not in names and np.prod(shape, dtype=object) == len(run)
        if whole and element_names(stem, shape) == run:
            blocks.append(Block(stem, start, shape))
        else:
            blocks += [Block(name, start + i, ()) for i, name in enumerate(run)]
        start += len(run)
    return blocks


def _stem(name: str) -> str:
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def components_of(given: Any) -> Components:
    """Of a number, a distribution of one number or of an array, or a list of those."""
    if "Distribution" in class_names(given, "numpyro"):
        from crejax._distributions.from_numpyro import from_numpyro

        return _with_covariance(*from_numpyro(given))
    if "multivariate_normal_frozen" in class_names(given, "scipy"):
        from scipy import stats

        return _with_covariance(each(stats.norm, given.mean, np.diag(given.cov) ** 0.5), given.cov)
    if isinstance(given, Real | np.ndarray | np.generic | jax.Array):
        return Components(_constants(np.asarray(given)))
    if "rv_frozen" in class_names(given, "scipy"):
        return Components(_of_frozen(given))
    inverse_cdf = inverse_cdf_of(given)
    if inverse_cdf is None and isinstance(given, list | tuple):
        return Components(_stacked(given))
    if inverse_cdf is not None and (shape := _batch_shape(inverse_cdf)):
        return Components(by_component(inverse_cdf, shape, declared_discrete(given)))
    return Components(_alone(given))


def _alone(law: Any) -> Laws:
    laws = np.empty((), dtype=object)
    laws[()] = law
    return laws


def _with_covariance(laws: Laws, covariance: Float64[np.ndarray, "... k k"] | None) -> Components:
    if covariance is None:
        return Components(laws)
    from scipy.linalg import block_diag

    k = laws.shape[-1]
    blocks = np.broadcast_to(covariance, (*laws.shape, k)).reshape(-1, k, k)
    whole = np.asarray(block_diag(*blocks))
    std = np.sqrt(np.diag(whole))
    if not (std > 0).all():
        raise InputError("Its covariance has a variance of 0. Give that input as a plain number.")
    return Components(laws, whole / np.outer(std, std))


def _stacked(items: Iterable[Any]) -> Laws:
    if all(isinstance(item, Real) for item in items):
        raise InputError(
            "It is a list of numbers. For bounds, give scipy.stats.uniform(low, high - low); "
            "for a constant vector, give an array."
        )
    parts = [components_of(item) for item in items]
    if any(
        one.distributions.shape != parts[0].distributions.shape or one.correlation is not None
        for one in parts
    ):
        raise InputError("Its list holds unlike or multivariate distributions. Name each of them.")
    return np.stack([part.distributions for part in parts])


def _constants(values: np.ndarray) -> Laws:
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError("It is not a finite number. Give one, or a distribution.")
    if values.size > _MOST_CONSTANTS:
        raise InputError(
            f"It is an array of {values.size:,} numbers, each of which would be a constant input. "
            "Keep such data inside the model; if they are draws, give their distribution."
        )
    return each(lambda value: Constant(float(value)), values)


def _of_frozen(law: Any) -> Laws:
    """A SciPy distribution whose parameters may be arrays."""
    parameters, count = [*law.args, *law.kwds.values()], len(law.args)
    if not any(np.ndim(one) for one in parameters) or law.dist.name == "poisson_binom":
        return _alone(law)
    return each(
        lambda *one: law.dist(*one[:count], **dict(zip(law.kwds, one[count:], strict=True))),
        *parameters,
    )


def _batch_shape(inverse_cdf: Any) -> tuple[int, ...]:
    try:
        median = inverse_cdf(np.array(0.5))
    except Exception:  # `Marginal` says what is wrong, if anything is
        return ()
    return np.shape(median) if np.size(median) > 1 else ()
