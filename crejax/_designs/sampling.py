"""Designs: points in the unit cube, mapped through the inputs' inverse CDFs."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.default_design import balanced_points, in_strata, ranks_of
from crejax._designs.extension import existing_points, further_points, misfit_notices
from crejax._distributions.copula import MIN_PROBABILITY, correlated
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import Finding, InputError, check_count, did_you_mean, warn_all

METHODS = ("sobol", "lhs", "random")
# The precision of a Sobol point. It also limits a sequence to 2^32 rows, more than memory holds.
_SOBOL_BITS = 32


def sample(
    inputs: InputsLike,
    samples: int,
    *,
    key: PRNGKeyArray,
    sampling: str = "sobol",
    extend: Any = None,
) -> dict[str, Float64[np.ndarray, " samples"]]:
    """Draw a design: the rows of input values at which to run a model.

    Run the model on them, add its outputs as columns, and give the table to `analyze`.

    Args:
        inputs: `{name: distribution}`, an `Inputs` or the path of an inputs file.
        samples: The number of rows to draw.
        key: A JAX random key. The same key gives the same rows.
        sampling: "sobol" for blocks of scrambled Sobol points with their chance correlations
            removed, "lhs" for a Latin hypercube, or "random" for independent rows.
        extend: A frame or dict of the runs already made. The new rows then fill the gaps among
            them, so that old and new together follow the distributions.

    Returns:
        `{name: column}` in the order of the inputs, as float64 NumPy arrays. With `extend` it
        holds only the new rows. A category's column holds the positions of its labels.

    Example:
        The default design puts one row in each of `samples` equally likely ranges of an input.

        >>> import crejax
        >>> import jax
        >>> from scipy import stats
        >>> inputs = {"load": stats.uniform(0, 4), "length": stats.norm(2, 0.05)}
        >>> runs = crejax.sample(inputs, 4, key=jax.random.key(0))
        >>> sorted(int(load) for load in runs["load"])
        [0, 1, 2, 3]
        >>> further = crejax.sample(inputs, 6, key=jax.random.key(0), extend=runs)
        >>> further["load"].shape
        (6,)
    """
    columns, notices = sampled_columns(as_inputs(inputs), samples, key, sampling, extend)
    warn_all(notice.sentence for notice in notices)
    return columns


def sampled_columns(
    inputs: Inputs, n: int, key: PRNGKeyArray, method: str, extend: Any
) -> tuple[dict[str, Float64[np.ndarray, " n"]], list[Finding]]:
    """What `sample` returns, and its warnings, for a caller that shows them in its own way."""
    joint = joint_of(inputs)
    notices = list(joint.notices)
    if extend is None:
        x = design(inputs, n, key=key, method=method)
    else:
        _check_request(n, method)
        existing = existing_points(joint.marginals, extend, generator(key))
        # The existing runs may have come from this same key, which would then repeat them.
        rng = generator(jax.random.fold_in(key, len(existing)))
        further = further_points(existing, int(n), joint.correlation, rng, method=method)
        notices += misfit_notices(np.concatenate([existing, further]), joint)
        x = joint.quantiles(further)
    return dict(zip(inputs, np.ascontiguousarray(x.T), strict=True)), notices


def design(inputs: Inputs, n: int, *, key: PRNGKeyArray, method: str) -> Float64[np.ndarray, "n d"]:
    """`n` rows that suit the binned estimators. Here "sobol" means the default design."""
    _check_request(n, method)
    rng = generator(key)
    if method == "sobol":
        u = balanced_points(int(n), len(inputs), rng)
    else:
        u = unit_points(n, len(inputs), key=key, method=method)
    joint = joint_of(inputs)
    if joint.correlation is None or method == "random":
        return joint.at(u)
    # Correlating the columns spoils their stratification, so restore it from their ranks.
    ranks = ranks_of(correlated(u, joint.correlation).T)
    return joint.quantiles(in_strata(ranks, n, rng).T)


def unit_points(
    n: int, d: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """Points strictly inside the unit cube, where every inverse CDF is finite."""
    from scipy.stats import qmc

    _check_request(n, method)
    rng = generator(key)
    if method == "sobol":
        points = qmc.Sobol(d, bits=_SOBOL_BITS, rng=rng).random_base2((int(n) - 1).bit_length())
        return points[:n] + 0.5 / 2**_SOBOL_BITS
    u = qmc.LatinHypercube(d, rng=rng).random(n) if method == "lhs" else rng.random((n, d))
    return np.clip(u, MIN_PROBABILITY, 1 - MIN_PROBABILITY)


def generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by a typed or a legacy JAX key."""
    try:
        words = np.asarray(jax.random.key_data(key))
    except (TypeError, ValueError):
        words = None
    if words is None or words.ndim != 1:
        raise InputError("key must be one JAX random key, like jax.random.key(0), outside jit.")
    return np.random.default_rng(words)


def _check_request(n: int, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"Unknown sampling {method!r}. {did_you_mean(str(method), METHODS)}")
    check_count("samples", n, minimum=1)
    if n > 2**_SOBOL_BITS:
        raise InputError(f"samples is {n:,}. Give at most {2**_SOBOL_BITS:,}.")
