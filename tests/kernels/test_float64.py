"""A float64 computation keeps its digits under any order of transformations, with x64 off."""

from functools import reduce
from itertools import permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from crejax._kernels.float64 import packed, unpacked
from crejax._kernels.programs import as_program

OFFSET = {"offset": np.float64(1e9 + 0.25)}


def shifted_square(x, in_turn):
    """(x + 1/4)^2, by a route on which float32 would lose x altogether."""

    def compute(words, x):
        offset = unpacked(words, OFFSET)["offset"]
        return ((x.astype("float64") + offset - 1e9) ** 2).astype(x.dtype)

    return as_program(compute, packed(OFFSET), x, x64=True, in_turn=in_turn)


def derivative(function):
    return jax.grad(lambda x: function(x).sum())


def forward_derivative(function):
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize("differentiate", [derivative, forward_derivative])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_order_of_jit_vmap_and_differentiation(order, differentiate, in_turn):
    transforms = [(jax.jit, jax.vmap, differentiate)[i] for i in order]
    function = reduce(lambda f, t: t(f), transforms, jax.jit(lambda x: shifted_square(x, in_turn)))
    result = function(jnp.array([0.5, 1.0, 2.0]))
    assert result.dtype == jnp.float32
    assert np.asarray(result) == pytest.approx([1.5, 2.5, 4.5])


def test_a_second_derivative():
    assert jax.hessian(lambda x: shifted_square(x, False))(1.0) == pytest.approx(2)
