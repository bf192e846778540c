"""Every pure function as a function of one small table, whose programs the tests share."""

import jax
import numpy as np

import crejax
from crejax import PlugIn

N = 200
KEY = jax.random.key(0)
PURE = {
    "cre": lambda x, y: crejax.cre(y),
    "conditional_cre": crejax.conditional_cre,
    "closed_index": lambda x, y: crejax.closed_index(x, y, (0, 2)),
    "interaction": lambda x, y: crejax.interaction(x, y, (0, 1, 2), estimator=PlugIn()),
    "indices": crejax.indices,
    "bootstrap": lambda x, y: crejax.bootstrap(x, y, key=KEY, order=2, replicates=64),
    "sobol": crejax.sobol,
    "delta": crejax.delta,
    "mutual_information": crejax.mutual_information,
    "pawn": crejax.pawn,
    "differential_entropy": lambda x, y: crejax.differential_entropy(y),
}


def table(seed, decimals=7):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(N, 3))
    y = x @ [3, 2, 0] + rng.normal(size=N)
    return x.round(decimals).astype("f4"), y.round(decimals).astype("f4")


def flat(tree):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def rounds_products(lowered_text):
    """Whether a GPU may round the factors of a float32 matrix product to three digits."""
    products = [line for line in lowered_text.splitlines() if "dot_general" in line]
    return any("xf32>" in line and "HIGHEST" not in line for line in products)
