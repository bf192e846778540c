"""Splitting an input, which may be an array, into scalar columns with names such as k[0]."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float64

from crejax._distributions.custom import Constant, DistributionArray, by_component, elementwise
from crejax._distributions.marginals import class_names, declared_discrete, inverse_cdf_of
from crejax._errors import Finding, InputError

# A larger array of plain numbers is more likely to be data, or a sample, than constant inputs.
_MAX_CONSTANT_ELEMENTS = 100
# A vector with more distinct numbers than this may be a sample, and gets a notice.
_MAX_QUIET_ELEMENTS = 5
_ELEMENT = re.compile(r"(.+)\[(\d+(?:,\d+)*)\]", re.DOTALL)


class Components(NamedTuple):
    """The scalar distributions of one input's elements, in the shape of that input."""

    distributions: DistributionArray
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
    blocks = []
    start = 0
    for stem, group in itertools.groupby(names, key=_stem):
        elements = list(group)
        last = _ELEMENT.fullmatch(elements[-1])
        shape = tuple(int(index) + 1 for index in last[2].split(",")) if last else ()
        # The count is checked first, so that a name like k[999999999] builds no long list.
        may_be_array = stem not in names and math.prod(shape) == len(elements)
        if may_be_array and element_names(stem, shape) == elements:
            blocks.append(Block(stem, start, shape))
        else:
            blocks += [Block(name, start + i, ()) for i, name in enumerate(elements)]
        start += len(elements)
    return blocks


def _stem(name: str) -> str:
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def components_of(value: Any) -> Components:
    """Split a number, a distribution of a number or of an array, or a list of those."""
    if "Distribution" in class_names(value, "numpyro"):
        from crejax._distributions.from_numpyro import from_numpyro

        return _with_covariance(*from_numpyro(value))
    if "multivariate_normal_frozen" in class_names(value, "scipy"):
        from scipy import stats

        normals = elementwise(stats.norm, value.mean, np.diag(value.cov) ** 0.5)
        return _with_covariance(normals, value.cov)
    if isinstance(value, Real | np.ndarray | np.generic | jax.Array):
        return Components(_constants(np.asarray(value)))
    if "rv_frozen" in class_names(value, "scipy"):
        return Components(_split_scipy(value))
    inverse_cdf = inverse_cdf_of(value)
    if inverse_cdf is None and isinstance(value, list | tuple):
        return Components(_stacked(value))
    if inverse_cdf is not None and (shape := _batch_shape(inverse_cdf)):
        return Components(by_component(inverse_cdf, shape, declared_discrete(value)))
    return Components(_scalar(value))


def array_notices(inputs: Mapping[Any, Any]) -> Iterator[Finding]:
    """Say how a vector of numbers is read, since it may have been meant as measurements."""
    for name, value in inputs.items():
        is_array = isinstance(name, str) and isinstance(value, np.ndarray | jax.Array)
        if is_array and value.squeeze().ndim == 1 and len(np.unique(value)) > _MAX_QUIET_ELEMENTS:
            sentence = (
                f"Input {name!r} is an array, so it is taken as {value.size} constant inputs. If "
                "these are measurements of one quantity, give a distribution that is fitted to "
                "them, such as scipy.stats.norm(values.mean(), values.std(ddof=1))."
            )
            yield Finding("constant_array", (name,), sentence)


def _scalar(distribution: Any) -> DistributionArray:
    """An array of shape (). `np.array` would unpack a distribution that is also a sequence."""
    array = np.empty((), dtype=object)
    array[()] = distribution
    return array


def _with_covariance(
    distributions: DistributionArray, covariance: Float64[np.ndarray, "... k k"] | None
) -> Components:
    """The covariance is along the last axis. Elements that differ in another are independent."""
    if covariance is None:
        return Components(distributions)
    from scipy.linalg import block_diag

    k = distributions.shape[-1]
    blocks = np.broadcast_to(covariance, (*distributions.shape, k)).reshape(-1, k, k)
    matrix = np.asarray(block_diag(*blocks))
    std = np.sqrt(np.diag(matrix))
    if not (std > 0).all():
        raise InputError("Its covariance has a variance of 0. Give that input as a plain number.")
    return Components(distributions, matrix / np.outer(std, std))


def _stacked(items: Iterable[Any]) -> DistributionArray:
    if all(isinstance(item, Real) for item in items):
        raise InputError(
            "It is a list of numbers. For bounds, give scipy.stats.uniform(low, high - low); "
            "for a constant vector, give an array."
        )
    parts = [components_of(item) for item in items]
    shapes = {part.distributions.shape for part in parts}
    if len(shapes) > 1 or any(part.correlation is not None for part in parts):
        raise InputError(
            "Its list holds multivariate distributions, or ones of different shapes. "
            "Give each of them its own name."
        )
    return np.stack([part.distributions for part in parts])


def _constants(values: np.ndarray) -> DistributionArray:
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError("It is not a finite number. Give one, or a distribution.")
    if values.size > _MAX_CONSTANT_ELEMENTS:
        raise InputError(
            f"It is an array of {values.size:,} numbers, each of which would be a constant input. "
            "Keep such data inside the model; if they are a sample, give its distribution."
        )
    return elementwise(lambda value: Constant(float(value)), values)


def _split_scipy(frozen: Any) -> DistributionArray:
    """Split a frozen SciPy distribution whose parameters may be arrays."""
    parameters = [*frozen.args, *frozen.kwds.values()]
    # The Poisson binomial is one scalar distribution although its parameter is a vector.
    if not any(map(np.ndim, parameters)) or frozen.dist.name == "poisson_binom":
        return _scalar(frozen)

    def build(*scalars: float) -> Any:
        keywords = dict(zip(frozen.kwds, scalars[len(frozen.args) :], strict=True))
        return frozen.dist(*scalars[: len(frozen.args)], **keywords)

    return elementwise(build, *parameters)


def _batch_shape(inverse_cdf: Any) -> tuple[int, ...]:
    """The shape of the array that an inverse CDF describes; () for a single number."""
    try:
        median = inverse_cdf(np.array(0.5))
    except Exception:  # If the distribution is at fault, `Marginal` will say how.
        return ()
    return np.shape(median) if np.size(median) > 1 else ()
