"""Random bits as a function of a seed and a row number.

Drawn this way, a row's bits can be recomputed in any order of the rows, so they are neither
stored nor gathered. It also compiles and runs several times faster on a CPU than `jax.random`.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

_GOLDEN_RATIO = np.uint32(0x9E3779B9)


def seeds_from(
    key: UInt32[Array, " words"], count: int, start: UInt32[Array, ""] | np.uint32
) -> UInt32[Array, "count 2"]:
    """`count` of the 64-bit seeds that a key's data stand for, from number `start` on."""
    seeds = (2 * start + jnp.arange(2 * count, dtype=jnp.uint32)) * _GOLDEN_RATIO
    for word in key:
        seeds = _mix(_mix(seeds ^ word) + _GOLDEN_RATIO)
    return seeds.reshape(count, 2)


def random_words(seed: UInt32[Array, "*#shape 2"], row: UInt32[Array, "*#shape"]) -> Array:
    """32 random bits a row. Under one seed, different rows never get the same word."""
    return _mix(_mix(row * _GOLDEN_RATIO + seed[..., 0]) ^ seed[..., 1])


def _mix(word: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """A bijection in which every bit affects every other, with MurmurHash3's constants."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)
