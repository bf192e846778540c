"""`bootstrap`: intervals for the indices of a skewed output."""

import jax
import jax.numpy as jnp

import crejax

data_key, key = jax.random.split(jax.random.key(0))
x = jax.random.normal(data_key, (10_000, 4))
y = jnp.exp(x @ jnp.array([1.0, 0.7, 0.4, 0.0]))

intervals = crejax.bootstrap(x, y, key=key)

print("input  index    low   high")
for column, index in enumerate(intervals.estimate.first):
    low = intervals.low.first[column]
    high = intervals.high.first[column]
    print(f"{column:5} {index:6.3f} {low:6.3f} {high:6.3f}")
