"""Random bits as a hash of a seed and a row number.

A row's bits can be recomputed in any order of the rows, so they need not be stored or gathered.
On a CPU the hash also compiles and runs several times faster than `jax.random`.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt32

BITS_PER_WORD = 32
_GOLDEN_RATIO = np.uint32(0x9E3779B9)  # 2^32 over the golden ratio spreads counters evenly.


def seeds_from(
    key: UInt32[Array, " words"], count: int, start: UInt32[Array, ""] | np.uint32
) -> UInt32[Array, "count 2"]:
    """`count` seeds of 64 bits from the sequence that a key defines, from number `start` on."""
    seeds = (2 * start + jnp.arange(2 * count, dtype=jnp.uint32)) * _GOLDEN_RATIO
    for word in key:
        seeds = _mix(_mix(seeds ^ word) + _GOLDEN_RATIO)
    return seeds.reshape(count, 2)


def random_words(seed: UInt32[Any, "*#shape 2"], row: UInt32[Any, "*#shape"]) -> Array:
    """32 random bits for each row. Under one seed, different rows never get the same word."""
    return _mix(_mix(row * _GOLDEN_RATIO + seed[..., 0]) ^ seed[..., 1])


def unpack_bits(words: UInt32[Array, "*shape"]) -> Bool[Array, "*shape 32"]:
    return words[..., None] & (1 << np.arange(BITS_PER_WORD)).astype(np.uint32) != 0


def _mix(word: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """A bijection in which every bit affects every other, with MurmurHash3's constants."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)
