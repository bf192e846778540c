"""Designs: points in the unit cube, mapped through the inputs' inverse CDFs."""

from numbers import Integral
from typing import Any

import jax
import numpy as np
from jaxtyping import Float64, PRNGKeyArray

from crejax._designs.default_design import balanced_points, in_strata, ranks_of
from crejax._designs.extension import further_points, misfit_notices, runs_made
from crejax._distributions.copula import EDGE, correlated
from crejax._distributions.inputs import Inputs, InputsLike, as_inputs, joint_of
from crejax._errors import Finding, InputError, did_you_mean, warn_all

METHODS = ("sobol", "lhs", "random")
_SOBOL_BITS = 32


def sample(
    inputs: InputsLike,
    samples: int,
    *,
    key: PRNGKeyArray,
    sampling: str = "sobol",
    extend: Any = None,
) -> dict[str, Float64[np.ndarray, " samples"]]:
    """A design to run elsewhere, as `{name: column}`: add the outputs and give it to `analyze`.

    Args:
        inputs: `{name: distribution}`, an `Inputs` or the path of an inputs file.
        samples: the rows to draw.
        key: the same key gives the same rows.
        sampling: "sobol" (short runs of scrambled Sobol points, freed of chance correlation),
            "lhs" (Latin hypercube) or "random".
        extend: a frame or dict of the runs already made. The rows that are returned fill the
            gaps among them, so that both together follow the inputs.
    """
    columns, notices = sampled_columns(as_inputs(inputs), samples, key, sampling, extend)
    warn_all(notice.sentence for notice in notices)
    return columns


def sampled_columns(
    inputs: Inputs, n: int, key: PRNGKeyArray, method: str, extend: Any
) -> tuple[dict[str, Float64[np.ndarray, " n"]], list[Finding]]:
    notices = list(joint_of(inputs).notices)
    if extend is None:
        x = design(inputs, n, key=key, method=method)
    else:
        _check_request(n, method)
        made = runs_made(inputs, extend, generator(key))
        # The runs may come from this very key, whose numbers would then repeat them.
        rng = generator(jax.random.fold_in(key, len(made)))
        further = further_points(made, int(n), joint_of(inputs).correlation, rng, method=method)
        notices += misfit_notices(np.concatenate([made, further]), inputs)
        x = joint_of(inputs).quantiles(further)
    return dict(zip(inputs, np.ascontiguousarray(x.T), strict=True)), notices


def design(inputs: Inputs, n: int, *, key: PRNGKeyArray, method: str) -> Float64[np.ndarray, "n d"]:
    """`n` rows, for estimating indices from cells of rows."""
    _check_request(n, method)
    rng = generator(key)
    if method == "sobol":
        u = balanced_points(int(n), len(inputs), rng)
    else:
        u = unit_points(n, len(inputs), key=key, method=method)
    if joint_of(inputs).correlation is None or method == "random":
        return joint_of(inputs).at(u)
    # Correlating upsets the strata, so the rows take them again by rank.
    return joint_of(inputs).quantiles(
        in_strata(ranks_of(correlated(u, joint_of(inputs).correlation).T), n, rng).T
    )


def draw(
    inputs: Inputs, n: int, *, key: PRNGKeyArray, method: str = "sobol"
) -> Float64[np.ndarray, "n d"]:
    """`n` rows, for averages over all rows: "sobol" is one sequence."""
    return joint_of(inputs).at(unit_points(n, len(inputs), key=key, method=method))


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
    return np.clip(u, EDGE, 1 - EDGE)


def generator(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by a typed or a legacy JAX key."""
    try:
        words = np.asarray(jax.random.key_data(key))
    except (TypeError, ValueError):
        words = None
    if words is None or words.ndim != 1:
        raise InputError("key must be one JAX random key, like jax.random.key(0), outside jit.")
    return np.random.default_rng(words)


def check_count(name: str, count: object, *, least: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < least:
        raise InputError(f"{name} is {count!r}. Give a whole number, {least} or more.")


def _check_request(n: int, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"Unknown sampling {method!r}. {did_you_mean(str(method), METHODS)}")
    check_count("samples", n, least=1)
    if n > 2**_SOBOL_BITS:
        raise InputError(f"samples is {n:,}. Give at most {2**_SOBOL_BITS:,}.")
