"""Tuning a design parameter by gradient descent on the CRE.

An alloy is blended from two ores whose grades vary. Which blend has the least uncertain grade?
"""

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

import crejax

STD_A = 1.0
STD_B = 2.0
INPUTS = [lambda u: norm.ppf(u, 30, STD_A), lambda u: norm.ppf(u, 30, STD_B)]


def cre_of_blend(share: Float[Array, ""]) -> Float[Array, ""]:
    def grade(x: Float[Array, "n 2"]) -> Float[Array, " n"]:
        return share * x[:, 0] + (1 - share) * x[:, 1]

    # A fixed key makes the result a smooth function of the share. `first[0]` or `total[0]` could
    # be tuned in the same way.
    options = {"order": 1, "totals": False, "runs": 2**16}
    return crejax.model_indices(grade, INPUTS, key=jax.random.key(0), **options).cre


cre_and_gradient = jax.jit(jax.value_and_grad(cre_of_blend))
share = jnp.float32(0.2)
for _ in range(25):
    cre, gradient = cre_and_gradient(share)
    share -= 0.1 * gradient

# The blend is normal, so its CRE is 0.9032 times its standard deviation.
best_share = STD_B**2 / (STD_A**2 + STD_B**2)
print("         share     CRE")
print(f"found  {share:7.4f} {cre:7.4f}")
print(f"exact  {best_share:7.4f} {0.9032 * STD_A * best_share**0.5:7.4f}")
