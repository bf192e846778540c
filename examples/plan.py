"""Spend a budget on the paper's bearing, and compare that with fixing one input outright."""

import jax

import crejax


def main() -> None:
    bearing = crejax.cases.bearing
    key = jax.random.key(0)

    print("The paper's cost, a budget of 30:\n")
    print(crejax.plan(bearing.model, bearing.inputs, budget=30, key=key, frontier=True))

    print(
        "\nShort life is the danger, the load cannot be changed, and e_c can be halved at most:\n"
    )
    terms = {"tail": "lower", "locked": ["P"], "floor": {"e_c": 0.5}}
    print(crejax.plan(bearing.model, bearing.inputs, target=0.5, key=key, **terms))

    print("\nWhat if e_c were fixed at its mean?\n")
    print(crejax.what_if(bearing.model, bearing.inputs, scale={"e_c": 0}, key=key))


if __name__ == "__main__":
    main()
