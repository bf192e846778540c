"""From noisy runs, through an ensemble of Equinox networks, to indices with intervals in one jit.

Which tolerance drives the vibration of a mounted machine?
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

import crejax

NAMES = ("mass", "stiffness", "force")
MEMBERS = 12


def amplitude(x: Float[Array, "n 3"]) -> Float[Array, " n"]:
    """It stands for a slow simulator. Each input runs from -1 to 1 across its tolerance."""
    mass = 1 + 0.05 * x[:, 0]
    stiffness = 1.6 + 0.2 * x[:, 1]
    force = 1 + 0.15 * x[:, 2]
    return force / jnp.hypot(stiffness - mass, 0.4)


def trained(x: Float[Array, "n 3"], y: Float[Array, " n"], key: PRNGKeyArray) -> eqx.nn.MLP:
    """A network with its own starting weights, fitted to its own resample of the runs."""
    start_key, rows_key = jax.random.split(key)
    rows = jax.random.choice(rows_key, len(x), (len(x),))
    network = eqx.nn.MLP(3, "scalar", 8, 1, jnp.tanh, key=start_key)
    weights, structure = eqx.partition(network, eqx.is_array)
    optimiser = optax.adam(0.02)

    def loss(weights: eqx.nn.MLP) -> Float[Array, ""]:
        predictions = jax.vmap(eqx.combine(weights, structure))(x[rows])
        return jnp.mean((predictions - y[rows]) ** 2)

    def step(_: int, carry: tuple) -> tuple:
        weights, state = carry
        updates, state = optimiser.update(jax.grad(loss)(weights), state)
        return eqx.apply_updates(weights, updates), state

    weights, _ = jax.lax.fori_loop(0, 500, step, (weights, optimiser.init(weights)))
    return eqx.combine(weights, structure)


@jax.jit
def importance(
    x: Float[Array, "n 3"], y: Float[Array, " n"], key: PRNGKeyArray
) -> tuple[Float[Array, " 3"], Float[Array, " 3"]]:
    """The first-order indices, and the half-widths of their intervals."""
    training_key, points_key = jax.random.split(key)
    ensemble = eqx.filter_vmap(lambda key: trained(x, y, key))(
        jax.random.split(training_key, MEMBERS)
    )

    # All members use the same points, so their spread is that of the fits.
    @eqx.filter_vmap
    def first_order(network: eqx.nn.MLP) -> Float[Array, " 3"]:
        inputs = [lambda u: 2 * u - 1] * 3
        options = {"order": 1, "totals": False, "runs": 2**15}
        return crejax.model_indices(jax.vmap(network), inputs, key=points_key, **options).first

    first = first_order(ensemble)
    # Student's 97.5% point for 12 members. An error that all of them share is not in the interval.
    return first.mean(axis=0), 2.2 * first.std(axis=0, ddof=1)


input_key, noise_key, ensemble_key = jax.random.split(jax.random.key(0), 3)
x = jax.random.uniform(input_key, (200, 3), minval=-1)
y = amplitude(x) + 0.03 * jax.random.normal(noise_key, (200,))

print("input       index     low    high")
for name, index, margin in zip(NAMES, *importance(x, y, ensemble_key), strict=True):
    print(f"{name:9} {index:7.3f} {index - margin:7.3f} {index + margin:7.3f}")
