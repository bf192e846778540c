"""`indices` under `jit` and `vmap`: one compiled call for a batch of data sets."""

import jax
import jax.numpy as jnp

import crejax

# Five data sets of Y = w Z1 + Z2, in which the first input weighs more and more.
weights = jnp.array([0.0, 0.5, 1.0, 2.0, 4.0])
x = jax.random.normal(jax.random.key(0), (len(weights), 20_000, 2))
y = weights[:, None] * x[..., 0] + x[..., 1]

result = jax.jit(jax.vmap(crejax.indices))(x, y)

exact = 1 - 1 / jnp.sqrt(1 + weights**2)
print("weight  index  exact")
for weight, estimate, true in zip(weights, result.first[:, 0], exact, strict=True):
    print(f"{weight:6.1f} {estimate:6.3f} {true:6.3f}")
