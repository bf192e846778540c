"""Which tests and better parts cut the uncertainty in a fault tree's top event most, for 300?

It prints the plan, and writes runaway.html in the current folder.
"""

from pathlib import Path

import jax

import crejax

HERE = Path(__file__).parent


def top_event(p: dict[str, jax.Array]) -> dict[str, jax.Array]:
    """Runaways a year, in the rare-event approximation: an OR gate adds, and an AND multiplies."""
    no_cooling = p["power_cut"] * p["generator"] + p["pump_trip"] * p["spare_pump"]
    no_shutdown = p["sensor"] * p["operator"] + p["quench"]
    return {"runaway": (no_cooling + p["overcharge"]) * no_shutdown * p["relief"]}


def main() -> None:
    plan = crejax.plan(
        top_event,
        HERE / "events.toml",
        prices=HERE / "prices.csv",
        budget=300,
        named=True,
        key=jax.random.key(0),
    )
    print(plan)
    plan.report("runaway.html")


if __name__ == "__main__":
    main()
